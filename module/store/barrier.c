// SPDX-License-Identifier: GPL-2.0
/*
 * The write hook and the barrier: the one mechanism under every feature.
 *
 * Before a store or a write changes a page, the page passes the write hook, which saves it for
 * all who share it and marks it unprotected. After that the page changes unseen. The barrier
 * holds off the write hook and write-protects the unprotected pages. When the barrier has done
 * the last page nothing can change, so it sees the object at one instant, and its cost follows
 * the pages written, not the size.
 *
 * Truncation, hole punching and rollback hold the barrier themselves. They prepare what can
 * fail, and use altmmap_write_hook_prepared() and altmmap_barrier_report().
 */

#include <linux/delay.h>
#include <linux/rmap.h>

#include "store/barrier.h"
#include "store/folios.h"
#include "store/revoke.h"
#include "store/tail.h"
#include "store/trace.h"
#include "store/unprotected.h"

#define WATCH_MAX_INTERVALS	(1UL << 20)
#define SECOND_LOOKS		6

/*
 * The page at @index is about to change, or all of @folio if that is huge. With
 * @exposed, a mapping is to do it. The caller holds the barrier and the folio's lock.
 * -EAGAIN if it has to look the page up again.
 */
int altmmap_write_hook(struct altmmap_object *obj, struct folio *folio, pgoff_t index, bool exposed)
{
	bool whole = !folio_test_large(folio) || altmmap_folio_huge(folio);
	pgoff_t start = whole ? folio->index : index;
	pgoff_t end = whole ? folio_next_index(folio) : index + 1;
	int err;

	altmmap_folio_unblank(folio);
	if (!altmmap_tracked(obj) || altmmap_folio_writable(folio) ||
	    (!exposed && !altmmap_observed(obj) && !obj->sharing))
		return 0;

	/* Spare each write(2) a pass over all pages of a huge folio. */
	if (!exposed && altmmap_folio_huge(folio) && altmmap_unprotected_all(obj, start, end))
		return 0;

	if (ALTMMAP_SPREADS_DIRTY && exposed && !whole) {
		if (obj->was_observed && altmmap_store_split(obj, folio))
			return -EAGAIN;
		start = folio->index;
		end = folio_next_index(folio);
	}

	err = obj->sharing ? obj->sharing->change(obj, folio, start, end, 0) : 0;
	if (!err)
		err = altmmap_unprotected_add(obj, start, end, exposed);
	if (err)
		return err;
	if (altmmap_is_cache(obj))
		obj->ops->change(obj, folio);
	if (whole && exposed)
		folio_set_checked(folio);
	altmmap_barrier_wake(obj);
	return 0;
}

/*
 * The first folio in a range, locked and free to change within that range, or NULL.
 * The caller holds the barrier exclusively, and has prepared the range.
 */
struct folio *altmmap_write_hook_prepared(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct folio *folio;
	pgoff_t next = start;

	while ((folio = altmmap_store_next(obj, &next, end, XA_PRESENT))) {
		if (!obj->sharing ||
		    obj->sharing->change(obj, folio, max(start, folio->index), min(end, next),
					 ALTMMAP_ANY_SLACK) != -EAGAIN)
			break;
		altmmap_folio_release(folio);
		next = start;
	}
	if (folio)
		altmmap_folio_unblank(folio);
	return folio;
}

/* Tell every watch that a range has changed. */
void altmmap_barrier_report(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct altmmap_watch *watch;

	lockdep_assert_held_write(&obj->barrier);
	if (start >= end)
		return;

	obj->reports++;
	list_for_each_entry(watch, &obj->watches, link) {
		if (watch->changed.nr < WATCH_MAX_INTERVALS &&
		    !altmmap_ranges_add(&watch->changed, start, end))
			continue;
		watch->spill_start = watch->spill_end ? min(watch->spill_start, start) : start;
		WRITE_ONCE(watch->spill_end, max(watch->spill_end, end));
	}
}

static void report_group(struct altmmap_object *obj, const struct altmmap_group *group)
{
	unsigned int from, to;

	obj->reports++;
	if (list_empty(&obj->watches))
		return;
	for_each_set_bitrange(from, to, &group->pages, ALTMMAP_GROUP_PAGES)
		altmmap_barrier_report(obj, group->start + from, group->start + to);
	/* Pairs with altmmap_watch_has_news(): a page is reported before it leaves the set. */
	smp_wmb();
}

/* Lockless, so it looks for a change in the order in which one moves to the watch. */
bool altmmap_watch_has_news(struct altmmap_object *obj, struct altmmap_watch *watch)
{
	if (altmmap_unprotected_any(obj))
		return true;
	smp_rmb(); /* Pairs with report_group(). */
	return READ_ONCE(watch->changed.nr) || READ_ONCE(watch->spill_end);
}

/* One walk over the unprotected pages. */
struct protect {
	struct altmmap_object *obj;
	pgoff_t end;
	pgoff_t unmapped;		/* the end of what was last unmapped in bulk */
	pgoff_t done;			/* the end of the last folio, which may span groups */
	bool held;			/* that folio */
	bool any_held;
	bool doubtful;			/* a folio is held, but perhaps not for long */
	bool last_look;
	unsigned long pages;
};

/* A folio that I/O may be writing to can still change. Returns whether that is so. */
static bool protect_folio(struct protect *walk, struct folio *folio, bool stuck)
{
	folio_clear_checked(folio);
	/* A batch may have made it writable, and its PTEs are about to forget that. */
	altmmap_folio_unblank(folio);
	if (folio_mkclean(folio))
		WRITE_ONCE(walk->obj->stored, true);
	if (!altmmap_folio_in_own_io(folio))
		return false;

	altmmap_store_revoke(walk->obj, folio);
	walk->any_held = true;
	walk->doubtful |= !stuck && !folio_maybe_dma_pinned(folio);
	return true;
}

/*
 * Each PTE that is write-protected costs a TLB flush. Where a page table's worth of them is
 * unprotected, unmapping them all and faulting them in again is far cheaper.
 */
static void protect_in_bulk(struct protect *walk, struct folio *folio, pgoff_t start)
{
	pgoff_t end = start + PTRS_PER_PTE;

	if (start < walk->unmapped || end > walk->end || altmmap_folio_huge(folio) ||
	    folio_test_mlocked(folio) || !altmmap_unprotected_all(walk->obj, start, end))
		return;
	walk->unmapped = end;
	altmmap_store_unmap(walk->obj, start, end);
	WRITE_ONCE(walk->obj->stored, true);
}

/* Returns those of the group's pages that have to stay unprotected. */
static unsigned long protect_group(struct protect *walk, const struct altmmap_group *group)
{
	unsigned long left = group->exposed ? group->pages : 0, held = 0, mask;
	struct folio *folio;
	pgoff_t index;

	for (; left; left &= ~mask) {
		index = group->start + __ffs(left);
		if (index >= walk->done) {
			/*
			 * A fault holds the folio's lock from the write hook until its PTE is
			 * in place.
			 */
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

	while (altmmap_unprotected_next(walk->obj, &index, walk->end, &group)) {
		held = protect_group(walk, &group);
		report_group(walk->obj, &group);
		altmmap_unprotected_remove(walk->obj, group.start, group.pages & ~held,
					   walk->last_look);
		walk->pages += hweight_long(group.pages);
		if (fatal_signal_pending(current))
			return -EINTR;
	}
	return 0;
}

/*
 * Faults, zaps and futexes hold a folio for a moment, and look like I/O meanwhile. Give them a
 * few milliseconds, unless a store waits for us: that may be the holder. This only spares work,
 * as a page that stays unprotected is safe.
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
 * Write-protect the unprotected pages in a range and hand them to the watches. Pages that I/O
 * holds stay unprotected for the next barrier as well. Being killed part way leaves the rest
 * unprotected, which is safe.
 */
int altmmap_barrier_protect(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct protect walk = { obj, end };
	int err = protect_walk(&walk, start);

	if (!err && walk.any_held)
		err = altmmap_areas_outwait(obj);
	if (!err && walk.doubtful)
		err = protect_look_again(obj, start, end);
	if (!err && start < altmmap_end(obj) && altmmap_end(obj) <= end)
		altmmap_tail_zero(obj, NULL);
	if (walk.pages)
		altmmap_barrier_wake(obj);
	trace_altmmap_barrier(obj, walk.pages);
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

	if (READ_ONCE(obj->stored) ||
	    (!altmmap_tracked(obj) && mapping_writably_mapped(&obj->mapping))) {
		WRITE_ONCE(obj->stored, false);
		WRITE_ONCE(obj->was_synced, altmmap_tracked(obj));
		altmmap_object_touch(obj, true);
	}
	return err;
}

/* No mapping is left, so all that is unprotected goes to the trackers as it is. */
void altmmap_barrier_last(struct altmmap_object *obj)
{
	struct altmmap_group group;
	pgoff_t index = 0;

	while (obj->nr_trackers && altmmap_unprotected_next(obj, &index, ALTMMAP_END, &group))
		report_group(obj, &group);
	xa_destroy(&obj->unprotected);
}
