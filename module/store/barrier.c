// SPDX-License-Identifier: GPL-2.0
/*
 * The step and the barrier: the one mechanism under every feature.
 *
 * Before a store or a write changes a page, the page passes the step, which
 * saves it for every image and marks it open. After that it changes unseen. The
 * barrier holds off the step and write-protects the open pages. When it has
 * done the last one nothing can change, so what it sees is a consistent cut,
 * and its cost follows the pages written, not the size.
 *
 * Truncation, hole punching and rollback hold the barrier themselves. They use
 * the step's two halves directly: altmmap_images_save(), then
 * altmmap_barrier_report().
 */

#include <linux/delay.h>
#include <linux/rmap.h>

#include "store/barrier.h"
#include "store/folios.h"
#include "store/image.h"
#include "store/open.h"
#include "store/revoke.h"
#include "store/trace.h"
#include "store/trim.h"

#define WATCH_MAX_RUNS	(1UL << 20)
#define SECOND_LOOKS	6

/*
 * The page at @index is about to change, or all of @folio if that is huge. With
 * @exposed, a mapping is to do it. The caller holds the barrier and the folio's lock.
 * -EAGAIN if it has to look the page up again.
 */
int altmmap_step(struct altmmap_object *obj, struct folio *folio, pgoff_t index, bool exposed)
{
	bool whole = !folio_test_large(folio) || altmmap_folio_huge(folio);
	pgoff_t start = whole ? folio->index : index;
	pgoff_t end = whole ? folio_next_index(folio) : index + 1;
	int err;

	if (!altmmap_tracked(obj) || altmmap_folio_writable(folio) ||
	    (!exposed && !altmmap_observed(obj) && !altmmap_folio_lent(folio)))
		return 0;

	/* Spare each write(2) a pass over all pages of a huge folio. */
	if (!exposed && altmmap_folio_huge(folio) && altmmap_open_all(obj, start, end))
		return 0;

	err = altmmap_images_save(obj, folio, start, end);
	if (!err)
		err = folio->mapping ? altmmap_open_add(obj, start, end, exposed) : -EAGAIN;
	if (err)
		return err;
	if (altmmap_is_cache(obj))
		obj->ops->change(obj, folio);
	if (whole && exposed)
		folio_set_checked(folio);
	altmmap_barrier_wake(obj);
	return 0;
}

/* Tell every watch that a range has changed. */
void altmmap_barrier_report(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct altmmap_watch *watch;

	lockdep_assert_held_write(&obj->barrier);
	if (start >= end)
		return;

	list_for_each_entry(watch, &obj->watches, link) {
		if (watch->changed.nr < WATCH_MAX_RUNS &&
		    !altmmap_ranges_add(&watch->changed, start, end))
			continue;
		watch->spill_start = watch->spill_end ? min(watch->spill_start, start) : start;
		WRITE_ONCE(watch->spill_end, max(watch->spill_end, end));
	}
}

static void report_group(struct altmmap_object *obj, const struct altmmap_group *group)
{
	unsigned int from, to;

	if (list_empty(&obj->watches))
		return;
	for_each_set_bitrange(from, to, &group->pages, ALTMMAP_GROUP_PAGES)
		altmmap_barrier_report(obj, group->start + from, group->start + to);
	smp_wmb(); /* Pairs with altmmap_watch_has_news(): reported before it is closed. */
}

/* Lockless, so it looks for a change in the order in which one moves to the watch. */
bool altmmap_watch_has_news(struct altmmap_object *obj, struct altmmap_watch *watch)
{
	if (altmmap_open_any(obj))
		return true;
	smp_rmb(); /* Pairs with report_group(). */
	return READ_ONCE(watch->changed.nr) || READ_ONCE(watch->spill_end);
}

/* The folio that holds the bytes between the size and the end of its page, or NULL. */
static struct folio *tail_find(struct altmmap_object *obj, loff_t size)
{
	return offset_in_page(size) ? altmmap_store_get(obj, size >> PAGE_SHIFT) : NULL;
}

/* A hint that needs no lock. */
bool altmmap_tail_is_zero(struct altmmap_object *obj)
{
	loff_t size = altmmap_size(obj);
	struct folio *folio = tail_find(obj, size);
	bool zero = true;

	if (folio) {
		zero = PageHWPoison(folio_file_page(folio, size >> PAGE_SHIFT)) ||
		       !memchr_inv(altmmap_folio_byte(folio, size), 0,
				   PAGE_SIZE - offset_in_page(size));
		folio_put(folio);
	}
	return zero;
}

/*
 * Wipe what mappings have stored past the end. Those bytes belong to nobody, so
 * this takes no step. The caller keeps the size from changing, and may have the
 * folio @locked already. Without its lock, migration could copy the old bytes.
 */
void altmmap_tail_zero(struct altmmap_object *obj, struct folio *locked)
{
	pgoff_t index = obj->size >> PAGE_SHIFT;
	struct folio *folio;

	if (!offset_in_page(obj->size))
		return;
	folio = locked && folio_contains(locked, index) ? locked : altmmap_store_lock(obj, index);
	if (folio)
		altmmap_folio_zero(folio, obj->size, round_up(obj->size, PAGE_SIZE));
	if (folio && folio != locked)
		altmmap_folio_release(folio);
}

/* One walk over the open pages. */
struct protect {
	struct altmmap_object *obj;
	pgoff_t end;
	pgoff_t unmapped;		/* the end of what was last unmapped in bulk */
	pgoff_t done;			/* the end of the last folio, which may span groups */
	bool held;			/* that folio */
	bool doubtful;			/* a folio is held, but perhaps not for long */
	bool last_look;
	unsigned long pages;
};

/* A folio that I/O may be writing to can still change. Returns whether that is so. */
static bool protect_folio(struct protect *walk, struct folio *folio, bool stuck)
{
	folio_clear_checked(folio);
	if (folio_mkclean(folio))
		walk->obj->stored = true;
	if (!altmmap_folio_held(folio))
		return false;

	altmmap_revoke(&walk->obj->mapping, folio, folio->index, folio_next_index(folio));
	walk->doubtful |= !stuck && !folio_maybe_dma_pinned(folio);
	return true;
}

/*
 * Each PTE that is write-protected costs a TLB flush. Where a page table's worth
 * of them is open, unmapping them all and faulting them in again is far cheaper.
 */
static void protect_in_bulk(struct protect *walk, struct folio *folio, pgoff_t start)
{
	pgoff_t end = start + PTRS_PER_PTE;

	if (start < walk->unmapped || end > walk->end || altmmap_folio_huge(folio) ||
	    folio_test_mlocked(folio) || !altmmap_open_all(walk->obj, start, end))
		return;
	walk->unmapped = end;
	altmmap_store_unmap(walk->obj, start, end);
	walk->obj->stored = true;
}

/* Returns those of the group's pages that have to stay open. */
static unsigned long protect_group(struct protect *walk, const struct altmmap_group *group)
{
	unsigned long left = group->exposed ? group->pages : 0, held = 0, mask;
	struct folio *folio;
	pgoff_t index;

	for (; left; left &= ~mask) {
		index = group->start + __ffs(left);
		if (index >= walk->done) {
			/* A fault holds the folio's lock from the step until its PTE is in place. */
			folio = altmmap_store_lock(walk->obj, index);
			if (folio && left == ALTMMAP_GROUP_ALL)
				protect_in_bulk(walk, folio, index);
			walk->held = folio && protect_folio(walk, folio, group->stuck);
			walk->done = folio ? folio_next_index(folio) : index + 1;
			if (folio)
				altmmap_folio_release(folio);
		}
		mask = altmmap_group_mask(group->start, index, walk->done);
		if (walk->held)
			held |= left & mask;
	}
	return held;
}

static int protect_walk(struct protect *walk, pgoff_t index)
{
	struct altmmap_group group;
	unsigned long held;

	while (altmmap_open_next(walk->obj, &index, walk->end, &group)) {
		held = protect_group(walk, &group);
		report_group(walk->obj, &group);
		altmmap_open_close(walk->obj, group.start, group.pages & ~held, walk->last_look);
		walk->pages += hweight_long(group.pages);
		if (fatal_signal_pending(current))
			return -EINTR;
	}
	return 0;
}

/*
 * Faults, zaps and futexes hold a folio for a moment, and look like I/O meanwhile.
 * Give them a few milliseconds, unless a store waits for us: that may be the holder.
 */
static int protect_look_again(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct protect walk;
	unsigned int look;
	int err;

	altmmap_lru_drain();
	for (look = 0; ; look++) {
		walk = (struct protect) { obj, end, .last_look = look == SECOND_LOOKS };
		err = protect_walk(&walk, start);
		if (err || !walk.doubtful || walk.last_look || atomic_read(&obj->stores_waiting))
			return err;
		fsleep(50 << look);
	}
}

/*
 * Write-protect the open pages in a range and hand them to the watches. Those that
 * I/O holds stay open for the next barrier as well. Being killed part way leaves
 * the rest open, which is safe.
 */
int altmmap_barrier_protect(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct protect walk = { obj, end };
	int err = protect_walk(&walk, start);

	if (!err && walk.doubtful)
		err = protect_look_again(obj, start, end);
	if (!err && start < altmmap_end(obj) && altmmap_end(obj) <= end)
		altmmap_tail_zero(obj, NULL);
	if (walk.pages)
		altmmap_barrier_wake(obj);
	trace_altmmap_barrier(obj, walk.pages);
	return err;
}

/* A page that is still open can change without a step, so no image may share it. */
int altmmap_barrier_save_pinned(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct altmmap_group group;
	struct folio *folio;
	unsigned int bit;
	int err = 0;

	while (!err && altmmap_open_next(obj, &start, end, &group)) {
		for_each_set_bit(bit, &group.pages, ALTMMAP_GROUP_PAGES) {
			folio = err ? NULL : altmmap_store_lock(obj, group.start + bit);
			if (!folio)
				continue;
			err = altmmap_images_save(obj, folio, group.start + bit, group.start + bit + 1);
			altmmap_folio_release(folio);
		}
	}
	return err;
}

/* Attach @image as a cut of the object, which has just been write-protected. */
int altmmap_barrier_freeze(struct altmmap_object *obj, struct altmmap_image *image)
{
	int err;

	altmmap_image_attach(obj, image);
	err = altmmap_barrier_save_pinned(obj, 0, ALTMMAP_END);
	if (err) {
		altmmap_image_detach(obj, image);
		altmmap_image_free(obj, image);
	}
	return err;
}

/* Start @watch, from a write-protection on: earlier writes go to the others only. */
int altmmap_barrier_watch(struct altmmap_object *obj, struct altmmap_watch *watch)
{
	int err = altmmap_barrier_protect(obj, 0, ALTMMAP_END);

	if (!err) {
		list_add(&watch->link, &obj->watches);
		WRITE_ONCE(obj->was_observed, true);
	}
	return err;
}

void altmmap_barrier_unwatch(struct altmmap_object *obj, struct altmmap_watch *watch)
{
	lockdep_assert_held_write(&obj->barrier);
	list_del(&watch->link);
	altmmap_watch_clear(watch);
}

/* The part of a sync that every object shares: protect, and stamp any stores. */
int altmmap_barrier_sync(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	int err = altmmap_barrier_protect(obj, start, end);

	if (!altmmap_tracked(obj) && mapping_writably_mapped(&obj->mapping))
		obj->stored = true;
	if (obj->stored)
		altmmap_object_touch(obj, true);
	obj->stored = false;
	return err;
}

/*
 * The last barrier, as the inode is evicted. Watches and images may live on. The
 * folios that those share pass to @foster, a regular inode of the greatest size.
 */
void altmmap_barrier_retire(struct altmmap_object *obj, struct inode *foster)
{
	struct altmmap_group group;
	struct folio *folio;
	pgoff_t index = 0;

	altmmap_trim_delist(obj);
	down_write(&obj->barrier);
	while (obj->nr_trackers && altmmap_open_next(obj, &index, ALTMMAP_END, &group))
		report_group(obj, &group);
	xa_destroy(&obj->open);

	/* The kernel looks at the host under a folio's lock, and each is taken below. */
	WRITE_ONCE(obj->mapping.host, foster);
	obj->inode->i_mapping = &obj->inode->i_data;
	WRITE_ONCE(obj->inode, NULL);
	for (index = 0; (folio = altmmap_store_next(obj, &index, ALTMMAP_END, XA_PRESENT));
	     altmmap_folio_release(folio))
		if (!altmmap_images_share(obj, folio->index, index))
			altmmap_store_remove(obj, folio);
	altmmap_store_recount(obj);
	altmmap_barrier_unlock(obj);
	wake_up_interruptible_poll(&obj->wait, EPOLLHUP);
}
