/* SPDX-License-Identifier: GPL-2.0 WITH Linux-syscall-note */
/*
 * The whole ABI of altmmap. Nothing here ever changes its meaning.
 *
 * Every struct has one layout for 32- and 64-bit callers and may grow at its
 * end. The kernel takes the caller's idea of its size from the ioctl number:
 * less than the first published size is EINVAL, and input beyond what the
 * kernel knows must be zero (E2BIG), so zero a struct before filling it in.
 * Output that the kernel does not know is zero, and a new output field will
 * always use zero for "not known". Unknown flags and non-zero padding are
 * EINVAL. Offsets, lengths and sizes are in bytes. New descriptors are
 * close-on-exec.
 */
#ifndef _UAPI_ALTMMAP_H
#define _UAPI_ALTMMAP_H

#include <linux/ioctl.h>
#include <linux/types.h>

/* Of the release that this header came with: the module, the tool and the packages. */
#define ALTMMAP_VERSION		"1.2.0"

#define ALTMMAP_CONTROL_PATH	"/dev/altmmap-control"
#define ALTMMAP_NODE_PREFIX	"/dev/altmmap"
#define ALTMMAP_SUPER_MAGIC	0x616c746d	/* statfs f_type, "altm" */

#define ALTMMAP_MAX_SIZE	(1ULL << 50)
#define ALTMMAP_MAX_NODES	1024
#define ALTMMAP_MAX_USER_NODES	64	/* per user without CAP_SYS_RESOURCE */
#define ALTMMAP_MAX_TRACKERS	64	/* per object */
#define ALTMMAP_MAX_SNAPSHOTS	64	/* per object */
#define ALTMMAP_MAX_CLONES	4096	/* per object */
#define ALTMMAP_MAX_CLONE_DEPTH	256	/* no limit: a chain may be deeper */
#define ALTMMAP_MAX_RULES	64	/* per object, and per mount */
#define ALTMMAP_MAX_ARMED_DIRS	64	/* per mount */
#define ALTMMAP_MAX_DELAY_MS	60000
#define ALTMMAP_MIN_RESIDENT_PAGES 16

/* What an object is. Each call says which of these it takes. */
#define ALTMMAP_HUGE		(1U << 0)
#define ALTMMAP_UNTRACKED	(1U << 1)
#define ALTMMAP_READONLY	(1U << 2)
#define ALTMMAP_SNAPSHOT	(1U << 3)
#define ALTMMAP_BACKED		(1U << 4)
#define ALTMMAP_TRANSACTIONAL	(1U << 5)
#define ALTMMAP_CLONE		(1U << 6)

/**
 * struct altmmap_create - a new, empty object
 * @size: its size
 * @flags: ALTMMAP_HUGE, ALTMMAP_UNTRACKED
 * @pad: zero
 */
struct altmmap_create {
	__aligned_u64 size;
	__u32 flags;
	__u32 pad;
};

/* Accept a journal that names another file. It must still fit this one's contents. */
#define ALTMMAP_ATTACH_ADOPT	(1U << 31)

/**
 * struct altmmap_attach - a new object over a regular file
 * @max_resident: most memory to hold the file's pages in; 0 for no bound
 * @file_fd: the file
 * @journal_fd: its journal; may be -1 with ALTMMAP_READONLY
 * @flags: ALTMMAP_READONLY, ALTMMAP_TRANSACTIONAL, ALTMMAP_ATTACH_ADOPT
 * @pad: zero
 */
struct altmmap_attach {
	__aligned_u64 max_resident;
	__s32 file_fd;
	__s32 journal_fd;
	__u32 flags;
	__u32 pad;
};

/*
 * The extended attribute of a file that is in the middle of a commit: its journal's
 * number as eight hexadecimal digits and, if there is room, a space and the journal's path.
 */
#define ALTMMAP_MARK_XATTR	"user.altmmap"

/* Destroy a backed node even though its changes cannot be committed. */
#define ALTMMAP_DESTROY_FORCE	(1U << 0)
/* Return what forcing has cost, as a sum of the two values below, instead of 0. */
#define ALTMMAP_DESTROY_REPORT	(1U << 1)

#define ALTMMAP_LEFT_DROPPED	1	/* changes were given up */
#define ALTMMAP_LEFT_TORN	2	/* the file needs its journal, and another attach */

/**
 * struct altmmap_destroy - remove a node
 * @node: the N of /dev/altmmapN
 * @flags: ALTMMAP_DESTROY_FORCE, ALTMMAP_DESTROY_REPORT
 */
struct altmmap_destroy {
	__u32 node;
	__u32 flags;
};

/*
 * The caller promises that nothing stores to the object during the rollback. Up to
 * ALTMMAP_MAX_IDLE_PAGES restored pages then stay writable, and keep their saved copies.
 */
#define ALTMMAP_ROLLBACK_IDLE	(1U << 0)
#define ALTMMAP_MAX_IDLE_PAGES	(1 << 20)

/**
 * struct altmmap_snapshot_fd - names a snapshot, or for CREATE_CLONE any object
 * @fd: a descriptor of it, or of its node
 * @flags: zero; for ROLLBACK, ALTMMAP_ROLLBACK_IDLE
 */
struct altmmap_snapshot_fd {
	__s32 fd;
	__u32 flags;
};

/**
 * struct altmmap_flags - the argument of a call that has only options
 * @flags: zero unless the call names some
 * @pad: zero
 */
struct altmmap_flags {
	__u32 flags;
	__u32 pad;
};

/**
 * struct altmmap_info - an object's size and counters
 * @size: its size
 * @resident_pages: base pages it holds; for a snapshot, those that no object has any more
 * @mappings: memory areas that map it now
 * @faults: accesses to a page that the mapping did not have
 * @write_faults: faults that made a shared page writable
 * @sigbus: faults refused
 * @huge_pages: PMD-sized folios among the resident pages
 * @huge_fallbacks: times a PMD-sized range had to start with a base page
 * @max_resident: as attached, rounded down to pages
 * @commits: commits that reached the backing file
 * @evictions: clean pages given up
 * @flags: ALTMMAP_HUGE to ALTMMAP_CLONE
 * @page_size: the size of a base page
 * @trackers: open trackers
 * @snapshots: snapshots of it that exist
 */
struct altmmap_info {
	__aligned_u64 size;
	__aligned_u64 resident_pages;
	__aligned_u64 mappings;
	__aligned_u64 faults;
	__aligned_u64 write_faults;
	__aligned_u64 sigbus;
	__aligned_u64 huge_pages;
	__aligned_u64 huge_fallbacks;
	__aligned_u64 max_resident;
	__aligned_u64 commits;
	__aligned_u64 evictions;
	__u32 flags;
	__u32 page_size;
	__u32 trackers;
	__u32 snapshots;
};

/**
 * struct altmmap_resize - set the size
 * @size: the new size
 * @flags: zero
 * @pad: zero
 */
struct altmmap_resize {
	__aligned_u64 size;
	__u32 flags;
	__u32 pad;
};

/**
 * struct altmmap_extent - the bytes to reserve or to punch
 * @offset: the first
 * @length: how many; not zero
 * @flags: zero
 * @pad: zero
 */
struct altmmap_extent {
	__aligned_u64 offset;
	__aligned_u64 length;
	__u32 flags;
	__u32 pad;
};

/* One collected range. As an array element, it alone never grows. */
struct altmmap_range {
	__aligned_u64 offset;
	__aligned_u64 length;
};

/**
 * struct altmmap_collect - take a tracker's changed ranges
 * @ranges: address of an array of struct altmmap_range
 * @size: out: the object's size at that instant
 * @capacity: elements in the array
 * @count: out: elements filled, ascending and never adjacent
 * @remaining: out: ranges that did not fit, kept for the next call
 * @flags: zero
 */
struct altmmap_collect {
	__aligned_u64 ranges;
	__aligned_u64 size;
	__u32 capacity;
	__u32 count;
	__u32 remaining;
	__u32 flags;
};

#define ALTMMAP_ON_READ		1
#define ALTMMAP_ON_WRITE	2
#define ALTMMAP_ON_SYNC		3

#define ALTMMAP_ALWAYS		1000000	/* a probability of one */

/* A sync that the rule fails leaves its pages clean and unwritten, as Linux does. */
#define ALTMMAP_RULE_LOSE	(1U << 0)
/*
 * Name the rule by its id: RULE_ADD returns the id, and RULE_INFO takes one. The ids of an
 * object or a mount count from 1 to ALTMMAP_MAX_RULE_ID, and then again, but for those in use.
 */
#define ALTMMAP_RULE_ID		(1U << 1)
#define ALTMMAP_MAX_RULE_ID	0x7fffffff

/**
 * struct altmmap_rule - when to fail or delay an access
 * @offset: start of the bytes it covers
 * @length: how many; 0 for all from @offset on
 * @skip: hits to let through first
 * @times: how often to fire; 0 for no bound
 * @seed: fixes which hits fire when @probability is below one
 * @on: ALTMMAP_ON_READ, ALTMMAP_ON_WRITE or ALTMMAP_ON_SYNC
 * @probability: of firing, in millionths: 1 to ALTMMAP_ALWAYS
 * @error: fail with this positive errno, at most 511; or zero
 * @delay_ms: delay by this much; exactly one of @error and this is set
 * @flags: ALTMMAP_RULE_LOSE, with ALTMMAP_ON_SYNC and @error only; ALTMMAP_RULE_ID
 * @pad: zero
 */
struct altmmap_rule {
	__aligned_u64 offset;
	__aligned_u64 length;
	__aligned_u64 skip;
	__aligned_u64 times;
	__aligned_u64 seed;
	__u32 on;
	__u32 probability;
	__u32 error;
	__u32 delay_ms;
	__u32 flags;
	__u32 pad;
};

/**
 * struct altmmap_rule_info - read a rule back
 * @index: which, from 0 in the order added; ENOENT past the last. With ALTMMAP_RULE_ID, the
 *	lowest id wanted; out: the rule's id.
 * @flags: ALTMMAP_RULE_ID
 * @hits: out: accesses it covered
 * @fired: out: accesses it failed or delayed
 * @rule: out: as added, less ALTMMAP_RULE_ID; last, because this struct grows only as that one does
 */
struct altmmap_rule_info {
	__u32 index;
	__u32 flags;
	__aligned_u64 hits;
	__aligned_u64 fired;
	struct altmmap_rule rule;
};

/**
 * struct altmmap_rule_remove - remove one rule
 * @id: which; ENOENT if there is none
 * @flags: zero
 * @hits: out: all accesses that it has covered
 * @fired: out: all that it has failed or delayed
 */
struct altmmap_rule_remove {
	__u32 id;
	__u32 flags;
	__aligned_u64 hits;
	__aligned_u64 fired;
};

/* Keep a log for ALTMMAP_IOC_LOG, and leave it to its reader to carry out a cut. */
#define ALTMMAP_ARM_RECORD	(1U << 0)
/* Also record each write, and count directory operations and directory syncs as syncs. */
#define ALTMMAP_ARM_STRICT	(1U << 1)
/*
 * The caller tests its descendants: only their sync and syncfs calls count, and their
 * io_uring writes are slow to start, so that a sync which is not linked to them overtakes.
 */
#define ALTMMAP_ARM_TRIAL	(1U << 2)
/* Record, and log each write call as ALTMMAP_EVENT_WRITE. */
#define ALTMMAP_ARM_WRITES	(1U << 3)
/* The pages that a failed sync drops are evicted at once, so reads get the synced data. */
#define ALTMMAP_ARM_EVICT	(1U << 4)
/* The module only keeps these bits, for whoever carries out the cut. */
#define ALTMMAP_ARM_LABEL	0x00ff0000U

/* While the power is off, fsync and msync wait for it before they fail. */
#define ALTMMAP_CUT_HOLD	(1U << 0)
/* Cut nothing, but fail the Nth sync of one file with EIO, as ALTMMAP_RULE_LOSE would. */
#define ALTMMAP_CUT_FAIL	(1U << 1)
/* Cut nothing, but fail the Nth write call with ENOSPC, or let it write only half. */
#define ALTMMAP_CUT_FAIL_WRITE	(1U << 2)
#define ALTMMAP_CUT_SHORT_WRITE	(1U << 3)

/**
 * struct altmmap_cut - cut the power
 * @at_sync: 0 for now; N for just before the Nth sync from now
 * @seed: fixes which unsynced pages survive
 * @keep_percent: each unsynced page's chance to survive, 0 to 100
 * @flags: at most one ALTMMAP_CUT_*, with @at_sync only
 */
struct altmmap_cut {
	__aligned_u64 at_sync;
	__aligned_u64 seed;
	__u32 keep_percent;
	__u32 flags;
};

#define ALTMMAP_POWER_DISARMED	0
#define ALTMMAP_POWER_ARMED	1
#define ALTMMAP_POWER_OFF	2	/* a scheduled cut has struck */

/**
 * struct altmmap_power - the state of the simulated power supply
 * @syncs: syncs that took effect since arming
 * @cut_in: syncs until the scheduled cut, that one included; 0 for none
 * @state: ALTMMAP_POWER_DISARMED, ALTMMAP_POWER_ARMED or ALTMMAP_POWER_OFF
 * @flags: ALTMMAP_ARM_*, as armed
 * @pad: another name for @flags
 */
struct altmmap_power {
	__aligned_u64 syncs;
	__aligned_u64 cut_in;
	__u32 state;
	union {
		__u32 flags;
		__u32 pad;
	};
};

#define ALTMMAP_SECTOR		512

/* Events of files. One that has no FILE event is left out of the recording. */
#define ALTMMAP_EVENT_FILE	1	/* joins, empty, as the @offset-th */
#define ALTMMAP_EVENT_SIZE	2	/* is now @length */
#define ALTMMAP_EVENT_DATA	3	/* sectors of one page follow, unless all are zeroes */
#define ALTMMAP_EVENT_HOLE	4
#define ALTMMAP_EVENT_SAMPLE	5	/* ALTMMAP_LOG_SAMPLE begins, or with no @length ends */
#define ALTMMAP_EVENT_WRITE	6	/* a write call begins; if failed, with what is left of it */
/* Syncs: of a file's range, of a directory, or of everything. */
#define ALTMMAP_EVENT_FSYNC	16
#define ALTMMAP_EVENT_FDATASYNC	17
#define ALTMMAP_EVENT_MSYNC	18
#define ALTMMAP_EVENT_OSYNC	19
#define ALTMMAP_EVENT_DIRSYNC	20
#define ALTMMAP_EVENT_SYNCFS	21
/* Directory operations. Two strings follow: the name in @dir, and any in @to_dir. */
#define ALTMMAP_EVENT_CREATE	32
#define ALTMMAP_EVENT_LINK	33
#define ALTMMAP_EVENT_UNLINK	34
#define ALTMMAP_EVENT_RENAME	35
#define ALTMMAP_EVENT_EXCHANGE	36
/* An inode that is to lose a name. @offset is its device, and a symlink's target follows. */
#define ALTMMAP_EVENT_INODE	48
/* A point to cut at has come, and the followed file has @length bytes. */
#define ALTMMAP_EVENT_POINT	49

#define ALTMMAP_EVENT_CUT	(1U << 0)	/* the power was cut instead */
#define ALTMMAP_EVENT_FAILED	(1U << 1)	/* a sync that dropped its pages, or a write */

/**
 * struct altmmap_event - one entry of a log. It never grows. Skip unknown types.
 * @type: ALTMMAP_EVENT_FILE and so on
 * @size: bytes that follow before the next event; a multiple of 8
 * @flags: ALTMMAP_EVENT_CUT or ALTMMAP_EVENT_FAILED
 * @mode: of the inode, for directory operations and ALTMMAP_EVENT_INODE
 * @uid: for ALTMMAP_EVENT_INODE
 * @gid: likewise
 * @point: its number among the points to cut at since arming; 0 if it is none
 * @inode: the number of the inode that it is about
 * @offset: the start of a range
 * @length: of that range
 * @dir: the inode number of the directory
 * @to_dir: that of a rename's second one
 * @replaced: that of what had a rename's second name, or 0
 */
struct altmmap_event {
	__u32 type;
	__u32 size;
	__u32 flags;
	__u32 mode;
	__u32 uid;
	__u32 gid;
	__aligned_u64 point;
	__aligned_u64 inode;
	__aligned_u64 offset;
	__aligned_u64 length;
	__aligned_u64 dir;
	__aligned_u64 to_dir;
	__aligned_u64 replaced;
};

/* First record what has been stored through the mappings so far. */
#define ALTMMAP_LOG_SAMPLE	(1U << 0)

/**
 * struct altmmap_log - read some of the log
 * @buffer: address to copy it to
 * @offset: the first byte wanted
 * @length: how many at most; out: how many were copied
 * @size: out: of the whole log
 * @flags: ALTMMAP_LOG_SAMPLE
 * @pad: zero
 */
struct altmmap_log {
	__aligned_u64 buffer;
	__aligned_u64 offset;
	__aligned_u64 length;
	__aligned_u64 size;
	__u32 flags;
	__u32 pad;
};

/* Also record all changes before each point, so that one log serves a cut at any of them. */
#define ALTMMAP_FOLLOW_ALL	(1U << 0)

/**
 * struct altmmap_follow - log the size of a program's output at each point
 * @fd: a memfd without huge pages; it stays open until disarming
 * @flags: ALTMMAP_FOLLOW_ALL
 */
struct altmmap_follow {
	__s32 fd;
	__u32 flags;
};

#define ALTMMAP_IOC_TYPE	0xbc

/* On the control node. Those that make a node return its number. */
#define ALTMMAP_IOC_CREATE	_IOW(ALTMMAP_IOC_TYPE, 0x00, struct altmmap_create)
#define ALTMMAP_IOC_DESTROY	_IOW(ALTMMAP_IOC_TYPE, 0x01, struct altmmap_destroy)
#define ALTMMAP_IOC_CREATE_FD	_IOW(ALTMMAP_IOC_TYPE, 0x02, struct altmmap_create)
#define ALTMMAP_IOC_PUBLISH	_IOW(ALTMMAP_IOC_TYPE, 0x03, struct altmmap_snapshot_fd)
#define ALTMMAP_IOC_ATTACH	_IOW(ALTMMAP_IOC_TYPE, 0x04, struct altmmap_attach)
#define ALTMMAP_IOC_CREATE_CLONE _IOW(ALTMMAP_IOC_TYPE, 0x05, struct altmmap_snapshot_fd)

/* On an object. GET_FD (takes ALTMMAP_READONLY), TRACK, SNAPSHOT and CLONE return a descriptor. */
#define ALTMMAP_IOC_INFO	_IOR(ALTMMAP_IOC_TYPE, 0x10, struct altmmap_info)
#define ALTMMAP_IOC_RESIZE	_IOW(ALTMMAP_IOC_TYPE, 0x11, struct altmmap_resize)
#define ALTMMAP_IOC_RESERVE	_IOW(ALTMMAP_IOC_TYPE, 0x12, struct altmmap_extent)
#define ALTMMAP_IOC_PUNCH	_IOW(ALTMMAP_IOC_TYPE, 0x13, struct altmmap_extent)
#define ALTMMAP_IOC_GET_FD	_IOW(ALTMMAP_IOC_TYPE, 0x14, struct altmmap_flags)
#define ALTMMAP_IOC_TRACK	_IOW(ALTMMAP_IOC_TYPE, 0x15, struct altmmap_flags)
#define ALTMMAP_IOC_SNAPSHOT	_IOW(ALTMMAP_IOC_TYPE, 0x16, struct altmmap_flags)
#define ALTMMAP_IOC_ROLLBACK	_IOW(ALTMMAP_IOC_TYPE, 0x17, struct altmmap_snapshot_fd)
#define ALTMMAP_IOC_CLONE	_IOW(ALTMMAP_IOC_TYPE, 0x19, struct altmmap_flags)

/* On a backed object: be its only writer until closed. EBUSY if there is another. */
#define ALTMMAP_IOC_EXCLUDE	_IOW(ALTMMAP_IOC_TYPE, 0x18, struct altmmap_flags)

/* On a tracker. */
#define ALTMMAP_IOC_COLLECT	_IOWR(ALTMMAP_IOC_TYPE, 0x20, struct altmmap_collect)

/* On an object, or on the root directory of a mount. */
#define ALTMMAP_IOC_RULE_ADD	_IOW(ALTMMAP_IOC_TYPE, 0x30, struct altmmap_rule)
#define ALTMMAP_IOC_RULE_CLEAR	_IOW(ALTMMAP_IOC_TYPE, 0x31, struct altmmap_flags)
#define ALTMMAP_IOC_RULE_INFO	_IOWR(ALTMMAP_IOC_TYPE, 0x32, struct altmmap_rule_info)
#define ALTMMAP_IOC_RULE_REMOVE	_IOWR(ALTMMAP_IOC_TYPE, 0x33, struct altmmap_rule_remove)

/* On an object, or on any directory of a mount. ARM takes ALTMMAP_ARM_*. */
#define ALTMMAP_IOC_ARM		_IOW(ALTMMAP_IOC_TYPE, 0x40, struct altmmap_flags)
#define ALTMMAP_IOC_DISARM	_IOW(ALTMMAP_IOC_TYPE, 0x41, struct altmmap_flags)
#define ALTMMAP_IOC_CUT		_IOW(ALTMMAP_IOC_TYPE, 0x42, struct altmmap_cut)
#define ALTMMAP_IOC_POWER	_IOR(ALTMMAP_IOC_TYPE, 0x43, struct altmmap_power)
#define ALTMMAP_IOC_LOG		_IOWR(ALTMMAP_IOC_TYPE, 0x44, struct altmmap_log)
#define ALTMMAP_IOC_FOLLOW	_IOW(ALTMMAP_IOC_TYPE, 0x45, struct altmmap_follow)

#endif /* _UAPI_ALTMMAP_H */
