/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The object, which every way in and every feature works on.
 *
 * Lock order:
 *
 *   altmmap_nodes_lock
 *   inode->i_rwsem			writers of the file; directories
 *     volume->lock			a superblock's objects, and all power state
 *     mmap_lock, or a VMA's lock
 *       object->barrier		a snapshot's own never nests with its origin's
 *         folio lock
 *           altmmap_evict_lock		also in reclaim; only tries folio locks
 *             object->images_lock
 *               mapping->i_mmap_rwsem
 *                 page table lock
 *           xarray locks, rules->lock, passes_lock
 *
 * No user memory is touched under the barrier or a folio lock, unless faults
 * are disabled: the buffer may be a mapping of this very object. A fault
 * that has its folio locked may still try the barrier. The holder of any lock
 * down to the barrier may wait, killably, for a worker that reads a backing file.
 */
#ifndef ALTMMAP_OBJECT_H
#define ALTMMAP_OBJECT_H

#include "compat.h"

#include <linux/kref.h>
#include <linux/mutex.h>
#include <linux/pagemap.h>
#include <linux/rwsem.h>
#include <linux/wait.h>
#include <linux/xarray.h>
#include <altmmap.h>

#include "store/quota.h"
#include "store/ranges.h"

/* One past the highest page index of any object. Page ranges are half-open. */
#define ALTMMAP_END ((pgoff_t)(ALTMMAP_MAX_SIZE >> PAGE_SHIFT))

/* Injection rules; see inject.c. */
struct altmmap_rules {
	spinlock_t lock;		/* the list and its rules' counters */
	struct list_head list;
	unsigned int nr;
};

/* What the objects of one superblock share. */
struct altmmap_volume {
	struct altmmap_quota *quota;	/* NULL without a limit of its own */
	struct altmmap_rules rules;
	u32 flags;			/* of new files */
	atomic_long_t inodes;

	struct mutex lock;		/* all below */
	struct list_head objects;	/* in order of creation */
	struct list_head supplies;	/* of armed directories */
	unsigned long power_ons;
	wait_queue_head_t power_wait;
};

/*
 * How the store of a backed object relates to its file. A page that is not
 * resident is in the file, unless it is gone or lies beyond the file's size.
 * The barrier protects what changes, unless noted.
 */
struct altmmap_cache {
	struct altmmap_object *object;
	struct file *file;
	loff_t size;			/* as last committed */
	struct altmmap_ranges gone;	/* punched or truncated since */
	struct altmmap_ranges going;	/* the same, in the commit under way */
	struct altmmap_ranges held;	/* clean until altmmap_page_hold() */
	unsigned long epoch;		/* advances when the file's part changes */
	struct xarray prints;		/* see prints.c */

	struct list_head link;		/* altmmap_evict_lock */
	pgoff_t hand;			/* likewise */
};

/* An object as it once was: the pages saved here, and the live ones otherwise. */
struct altmmap_image {
	struct list_head link;
	struct xarray saved;
	atomic_long_t copies;
	loff_t size;
	pgoff_t end;			/* pages from here on are of no interest */
	const struct altmmap_ranges *only; /* nor, if set, are those outside this */
	struct address_space *mapping;	/* where a snapshot is mapped */
};

/* The counters that every fault touches. */
struct altmmap_counts {
	unsigned long faults;
	unsigned long write_faults;
};

/**
 * struct altmmap_object - a size and a sparse store of pages
 * @store: folios by page index
 * @barrier: shared to add a folio, read(2) one or open one; exclusive to
 *	write-protect, to remove, and to change anything marked (B) below
 * @size: (B), or under the shared barrier by the writer that holds i_rwsem
 * @flags: ALTMMAP_HUGE and its kin; constant
 * @inode: (B) anchors the mappings and holds a reference; NULL once evicted
 * @node_inode: (B) the devtmpfs inode that shows the size and times
 * @quota: the mount's, or NULL
 * @cache: (B) set while a file backs the object
 * @resident: base pages in @store; under its xa_lock
 * @max_resident: bound on @resident of a backed object, or 0; constant
 * @huge_pages: PMD-sized folios in @store; under its xa_lock
 * @images: (B) and @images_lock to change, either to read
 * @images_lock: lets eviction, which takes no barrier, read @images
 * @watches: (B) one per tracker
 * @wait: woken when a tracker has something new
 * @nr_trackers: (B)
 * @nr_snapshots: (B)
 * @stored: (B) a mapping may have written since the times were last stamped
 * @protecting: (B) folios have lost their open mark, but no tracker has them yet
 * @was_shared: there has been a mapping that could store past the end
 * @origin: of a snapshot, with a reference
 * @image: of a snapshot; one of @origin's images
 * @zeroes: of a snapshot, what its holes are mapped to; under the xa_lock
 * @volume: valid as long as @inode
 * @link: in the volume's objects
 * @armed: power state; under the volume's lock
 * @rules: injection rules
 * @rules_added: (B) lets a fault see that it raced with a new rule
 * @ref: trackers and snapshots keep the struct beyond its inode
 * @opens: files that keep its node from being destroyed; -1 while that node is
 *	being made, and once it is being destroyed
 * @stores_waiting: faults that hold a folio while they wait for the barrier
 * @areas: VMAs that have had a fault and are not closed yet; see revoke.c
 * @counts: as in struct altmmap_info
 * @sigbus: likewise
 * @huge_fallbacks: likewise
 * @commits: likewise
 * @evictions: likewise
 */
struct altmmap_object {
	struct xarray store;
	struct rw_semaphore barrier;
	loff_t size;
	u32 flags;
	struct inode *inode;
	struct inode *node_inode;
	struct altmmap_quota *quota;
	struct altmmap_cache *cache;
	unsigned long resident;
	unsigned long max_resident;
	unsigned long huge_pages;

	struct list_head images;
	struct mutex images_lock;
	struct list_head watches;
	wait_queue_head_t wait;
	unsigned int nr_trackers;
	unsigned int nr_snapshots;
	bool stored;
	bool protecting;
	bool was_shared;

	struct altmmap_object *origin;
	struct altmmap_image *image;
	struct folio *zeroes;

	struct altmmap_volume *volume;
	struct list_head link;
	struct altmmap_armed *armed;
	struct altmmap_rules rules;
	unsigned int rules_added;

	struct kref ref;
	atomic_t opens;
	atomic_t stores_waiting;
	atomic_t areas;
	struct altmmap_counts __percpu *counts;
	atomic_long_t sigbus;
	atomic_long_t huge_fallbacks;
	atomic_long_t commits;
	atomic_long_t evictions;
};

void altmmap_volume_init(struct altmmap_volume *volume);

struct altmmap_object *altmmap_object_new(struct inode *inode, u32 flags);
void altmmap_object_put(struct altmmap_object *obj);
void altmmap_object_set_size(struct altmmap_object *obj, loff_t size);
void altmmap_object_touch(struct altmmap_object *obj, bool advance);
void altmmap_object_show_on(struct altmmap_object *obj, struct inode *node_inode);
void altmmap_object_info(struct altmmap_object *obj, struct altmmap_info *info);

static inline struct altmmap_volume *altmmap_volume(struct super_block *sb)
{
	return sb->s_fs_info;
}

static inline struct altmmap_object *altmmap_object_get(struct altmmap_object *obj)
{
	kref_get(&obj->ref);
	return obj;
}

static inline loff_t altmmap_size(const struct altmmap_object *obj)
{
	/* Pairs with altmmap_object_set_size(): appended bytes before their size. */
	return smp_load_acquire(&obj->size);
}

static inline pgoff_t altmmap_pages(loff_t bytes)
{
	return DIV_ROUND_UP(bytes, PAGE_SIZE);
}

static inline loff_t altmmap_bytes(pgoff_t pages)
{
	return (loff_t)pages << PAGE_SHIFT;
}

/* One past the last page that lies, at least in part, within the size. */
static inline pgoff_t altmmap_end(const struct altmmap_object *obj)
{
	return altmmap_pages(altmmap_size(obj));
}

static inline bool altmmap_tracked(const struct altmmap_object *obj)
{
	return !(obj->flags & ALTMMAP_UNTRACKED);
}

/* Take pages out of the mappings of the snapshot, if @image is one. */
static inline void altmmap_image_unmap(struct altmmap_image *image, pgoff_t index, unsigned long nr)
{
	if (image->mapping)
		unmap_mapping_range(image->mapping, altmmap_bytes(index), altmmap_bytes(nr), 0);
}

static inline bool altmmap_range_fits(u64 offset, u64 length)
{
	return offset <= ALTMMAP_MAX_SIZE && length <= ALTMMAP_MAX_SIZE - offset;
}

#endif
