/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The object, which every way in and every feature works on.
 *
 * Lock order:
 *
 *   altmmap_nodes_lock
 *   inode->i_rwsem			writers of the file; directories
 *     rig->lock			a superblock's objects, and all power state
 *     mmap_lock, or a VMA's lock
 *       object->barrier		then that of an ancestor that is backed, or gone
 *         folio lock			an heir's, then an ancestor's
 *           altmmap_trim_lock		then only the folios being trimmed
 *             altmmap_evict_lock	also in reclaim; only tries folio locks
 *               altmmap_images_lock
 *                 mapping->i_mmap_rwsem
 *                   page table lock
 *           xarray locks, rules->lock, passes_lock, backing->lock, xattr_lock
 *
 * No user memory is touched under the barrier or a folio lock, unless faults
 * are disabled: the buffer may be a mapping of this very object. A fault
 * that has its folio locked may still try the barrier. The holder of any lock
 * down to the barrier may wait, killably, for a page to be loaded. An heir's
 * folio may be locked, too, while an ancestor that is gone is pruned.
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

struct altmmap_loan;
struct altmmap_object;

/**
 * struct altmmap_source_ops - where the pages that are not resident come from
 * @find: returns NULL for a hole, -ENODATA for a page that has to be loaded, or
 *	else a folio to copy, locked and with a reference. Under the barrier.
 * @load: load such a page, or at least try. The caller holds the barrier if
 *	@exclusive, and otherwise nothing; it looks the page up again.
 * @added: optional. The page has become resident, and is still locked. It is a
 *	copy of @from, which this releases, or without that a hole filled.
 * @discard: prepare to zero a range of bytes, which is then sure to follow
 * @drop: optional. Its whole pages have been removed from the store.
 * @cache: the store is a cache of the source, which has the operations below
 * @expect: @nr pages are about to be added. Returns false if there is no room
 *	under the object's own bound, and none to be had. Under the barrier.
 * @change: the locked folio is about to change. Under the barrier.
 * @hold: the same, if the operation that is being prepared goes ahead
 * @settle: it goes ahead, or with !@keep does not
 * @new_mark: what a new folio is marked with
 *
 * Without a source there are only holes, and the operations are NULL.
 */
struct altmmap_source_ops {
	struct folio *(*find)(struct altmmap_object *obj, pgoff_t index);
	int (*load)(struct altmmap_object *obj, pgoff_t index, bool exclusive);
	void (*added)(struct altmmap_object *obj, pgoff_t index, struct folio *from);
	int (*discard)(struct altmmap_object *obj, loff_t from, loff_t to);
	void (*drop)(struct altmmap_object *obj, pgoff_t start, pgoff_t end);

	bool cache;
	bool (*expect)(struct altmmap_object *obj, unsigned long nr);
	void (*change)(struct altmmap_object *obj, struct folio *folio);
	int (*hold)(struct altmmap_object *obj, struct folio *folio);
	void (*settle)(struct altmmap_object *obj, bool keep);
	xa_mark_t new_mark;
};

/* The counters that every fault touches. */
struct altmmap_counts {
	unsigned long faults;
	unsigned long write_faults;
};

/**
 * struct altmmap_object - a size and a sparse store of pages
 * @mapping: the folios and the VMAs. The inode points here and not to its own,
 *	since images may need the folios after it is gone.
 * @barrier: shared to add a folio, read(2) one or open a page; exclusive to
 *	write-protect, to remove, and to change anything marked (B) below
 * @size: (B), or under the shared barrier by the writer that holds i_rwsem
 * @flags: ALTMMAP_HUGE and its kin; constant
 * @inode: (B) holds a reference; NULL once evicted
 * @node_inode: (B) the devtmpfs inode that shows the size and times
 * @ops: (B) of the source, or NULL; once set, constant
 * @source: (B) a cache's state; cleared under altmmap_images_lock too
 * @loan: (B) and altmmap_images_lock to change; what an heir borrows from
 * @borrowed: (B) the pages before this that are not resident are the loan's
 * @private: for whoever made the inode, and valid as long as that
 * @quota: the mount's, or NULL
 * @resident: base pages charged to the quotas; under @mapping's xa_lock
 * @max_resident: bound on @resident, or 0; constant
 * @ahead: among the objects with pages allocated ahead; altmmap_trim_lock
 * @trimming: some folio is out of use while it is split; likewise
 * @open: the pages that can change unseen; see open.c
 * @images: (B) and altmmap_images_lock to change, either to read
 * @watches: (B) those who hear of each change
 * @nr_trackers: (B) those of them that are trackers
 * @wait: woken when a watch has something new
 * @stored: (B) a mapping may have written since the times were last stamped
 * @was_shared: there has been a mapping that could store past the end
 * @was_observed: (B) there has been a watch or an image
 * @ref: watches and images keep the struct beyond its inode
 * @opens: files that keep its node from being destroyed; -1 while that node is
 *	being made, and once it is being destroyed
 * @stores_waiting: faults that hold a folio while they wait for the barrier
 * @areas: VMAs that have had a fault and are not closed yet; see revoke.c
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
	struct altmmap_loan __rcu *loan;
	pgoff_t borrowed;
	void *private;

	struct altmmap_quota *quota;
	unsigned long resident;
	unsigned long max_resident;
	struct list_head ahead;
	bool trimming;

	struct xarray open;
	struct list_head images;
	struct list_head watches;
	unsigned int nr_trackers;
	wait_queue_head_t wait;
	bool stored;
	bool was_shared;
	bool was_observed;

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

static inline bool altmmap_is_cache(const struct altmmap_object *obj)
{
	const struct altmmap_source_ops *ops = READ_ONCE(obj->ops);

	return ops && ops->cache;
}

/* Is the page at @index, if it is not resident, the loan's? Only a hint without the barrier. */
static inline bool altmmap_borrows(const struct altmmap_object *obj, pgoff_t index)
{
	return index < READ_ONCE(obj->borrowed);
}

/* Does anything need to hear of each page that changes? Only a hint without the barrier. */
static inline bool altmmap_observed(const struct altmmap_object *obj)
{
	return altmmap_is_cache(obj) || !list_empty(&obj->watches) || !list_empty(&obj->images);
}

static inline bool altmmap_range_fits(u64 offset, u64 length)
{
	return offset <= ALTMMAP_MAX_SIZE && length <= ALTMMAP_MAX_SIZE - offset;
}

#endif
