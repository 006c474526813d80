/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The object, which every way in and every feature works on.
 *
 * Lock order:
 *
 *   altmmap_nodes_lock
 *   inode->i_rwsem			writers of the file; directories
 *     csb->lock			a superblock's objects, and all power state
 *     mmap_lock, or a VMA's lock
 *       object->barrier		a clone's, then a backed lender's;
 *					an origin's, then its snapshot's
 *         mapping->invalidate_lock	keeps ->close off the tail while the size changes
 *           folio lock			an object's own, then a lender's, then zeroes
 *             pool->edit_lock
 *               (memory reclaim)
 *                 altmmap_evict_lock	only tries folio locks
 *                   pool->family_lock
 *                     mapping->i_mmap_rwsem
 *                       page table lock
 *             xarray locks, rules->lock, passes_lock, backing->lock, xattr_lock
 *
 * No user memory is touched under the barrier or a folio lock, unless faults are disabled: the
 * buffer may be a mapping of this very object. A fault that has its folio locked may still try
 * the barrier. The holder of any lock down to the barrier may wait, killably, for a page to be
 * loaded. Evicting an object's inode takes locks from csb->lock down, so reclaim never does
 * that itself.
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

struct altmmap_member;
struct altmmap_object;
struct altmmap_sharing_ops;

/**
 * struct altmmap_source_ops - for a store that is a cache of some source, such as a file
 * @has: is the page, if it is not resident, in the source? Or else it is a hole.
 * @load: load such a page, or at least try. The caller holds the barrier if
 *	@exclusive, and otherwise nothing; it looks the page up again.
 * @discard: prepare to make holes of a range, which is then sure to follow
 * @expect: @nr pages are about to be added. Returns false if there is no room
 *	under the object's own bound, and none to be had.
 * @change: the locked folio is about to change
 * @hold: the locked folio will change if the operation that is being prepared goes ahead
 * @settle: that operation goes ahead, or with !@keep does not
 * @new_mark: what a new folio is marked with
 *
 * Unless noted, the caller holds the barrier.
 */
struct altmmap_source_ops {
	bool (*has)(struct altmmap_object *obj, pgoff_t index);
	int (*load)(struct altmmap_object *obj, pgoff_t index, bool exclusive);
	int (*discard)(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
	bool (*expect)(struct altmmap_object *obj, unsigned long nr);
	void (*change)(struct altmmap_object *obj, struct folio *folio);
	int (*hold)(struct altmmap_object *obj, struct folio *folio);
	void (*settle)(struct altmmap_object *obj, bool keep);
	xa_mark_t new_mark;
};

#define ALTMMAP_RUN_HINTS_BITS 3

/* The counters that every fault touches. */
struct altmmap_counts {
	unsigned long faults;
	unsigned long write_faults;
};

/**
 * struct altmmap_object - a size and a sparse store of pages
 * @mapping: the folios and the VMAs. The inode points here and not to its own.
 * @barrier: shared to add a folio, read(2) one or unprotect a page; exclusive to
 *	write-protect, to remove, and to change anything marked (B) below
 * @size: (B), or under the shared barrier by the writer that holds i_rwsem
 * @flags: ALTMMAP_HUGE and its kin; constant
 * @inode: (B) holds a reference; NULL once evicted
 * @node_inode: (B) the devtmpfs inode that shows the size and times
 * @ops: (B) of the source, or NULL; once set, constant
 * @source: (B) its state
 * @sharing: (B) set once the object has shared a page, and then constant
 * @member: likewise; the state of sharing
 * @borrowed: (B) the pages before this that are not resident may be somebody else's
 * @borrowed_data: (B) at most so many of those are not holes
 * @origin: what SNAPSHOT or CLONE made it of, with a reference but not to its inode
 * @private: for whoever made the inode, and valid as long as that
 * @quota: a mount's, or NULL; valid as long as the inode
 * @resident: base pages charged to the quotas; under @mapping's xa_lock
 * @max_resident: bound on @resident, or 0; constant
 * @run_ends: where pages were last allocated ahead up to; a hint
 * @unprotected: the pages that can change unseen; see unprotected.c
 * @watches: (B) those who hear of each change
 * @reports: (B) moves on whenever they are told of one, or would be
 * @nr_trackers: (B) those of them that are trackers
 * @nr_snapshots: objects that have it as their @origin, and are snapshots
 * @nr_clones: those that are not
 * @wait: woken when a watch has something new
 * @stored: a mapping may have written since the times were last stamped
 * @was_shared: there has been a mapping that could store past the end
 * @was_observed: (B) somebody has needed to hear of single pages
 * @was_synced: a sync has write-protected pages
 * @first_stores: how many more are mapped alone, since the last mmap; a hint
 * @ref: watches and relatives keep the struct beyond its inode
 * @opens: files that keep its node from being destroyed; -1 while that node is
 *	being made, and once it is being destroyed
 * @stores_waiting: faults that hold a folio while they wait for the barrier
 * @areas: VMAs of a huge object that were stored to and are not closed yet; see revoke.c
 * @counts: as in struct altmmap_info
 * @sigbus: likewise
 * @huge_fallbacks: likewise
 * @rcu: futexes look at a folio's mapping under RCU alone
 */
struct altmmap_object {
	struct address_space mapping;
	struct rw_semaphore barrier;
	loff_t size;
	u32 flags;
	struct inode *inode;
	struct inode *node_inode;
	const struct altmmap_source_ops *ops;
	void *source;
	const struct altmmap_sharing_ops *sharing;
	struct altmmap_member *member;
	pgoff_t borrowed;
	unsigned long borrowed_data;
	struct altmmap_object *origin;
	void *private;

	struct altmmap_quota *quota;
	unsigned long resident;
	unsigned long max_resident;
	pgoff_t run_ends[1 << ALTMMAP_RUN_HINTS_BITS];

	struct xarray unprotected;
	struct list_head watches;
	unsigned long reports;
	unsigned int nr_trackers;
	atomic_t nr_snapshots;
	atomic_t nr_clones;
	wait_queue_head_t wait;
	bool stored;
	bool was_shared;
	bool was_observed;
	bool was_synced;
	u8 first_stores;

	struct kref ref;
	atomic_t opens;
	atomic_t stores_waiting;
	atomic_t areas;
	struct altmmap_counts __percpu *counts;
	atomic_long_t sigbus;
	atomic_long_t huge_fallbacks;
	struct rcu_head rcu;
};

struct altmmap_object *altmmap_object_new(struct inode *inode, u32 flags,
					  struct altmmap_quota *quota);
void altmmap_object_put(struct altmmap_object *obj);
void altmmap_object_set_size(struct altmmap_object *obj, loff_t size);
unsigned long altmmap_data_pages(struct altmmap_object *obj);
void altmmap_object_touch(struct altmmap_object *obj, bool advance);
void altmmap_object_show_on(struct altmmap_object *obj, struct inode *node_inode);

static inline struct altmmap_object *altmmap_mapping_object(struct address_space *mapping)
{
	return container_of(mapping, struct altmmap_object, mapping);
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

/* May its bytes not be overwritten? i_rwsem or the barrier keeps the answer. */
static inline bool altmmap_sealed(const struct altmmap_object *obj)
{
	return READ_ONCE(obj->inode->i_flags) & (S_IMMUTABLE | S_APPEND);
}

static inline bool altmmap_is_cache(const struct altmmap_object *obj)
{
	return READ_ONCE(obj->ops);
}

/* Does a cache or a watch need to hear of each page that changes? A hint without the barrier. */
static inline bool altmmap_observed(const struct altmmap_object *obj)
{
	return altmmap_is_cache(obj) || !list_empty(&obj->watches);
}

/* The bits of @mode that would lend its owner's or group's rights to a program. */
static inline umode_t altmmap_setid_bits(umode_t mode)
{
	return mode & (mode & 0010 ? S_ISUID | S_ISGID : S_ISUID);
}

static inline bool altmmap_range_fits(u64 offset, u64 length)
{
	return offset <= ALTMMAP_MAX_SIZE && length <= ALTMMAP_MAX_SIZE - offset;
}

#endif
