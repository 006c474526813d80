// SPDX-License-Identifier: GPL-2.0
/*
 * The step and the barrier: the one mechanism under every feature.
 *
 * Before a store or a write changes a folio, the folio passes the step, which
 * saves it for every image and marks it open. After that it changes unseen. The
 * barrier holds off the step and write-protects the open folios. When it has
 * done the last one nothing can change, so what it sees is a consistent cut,
 * and its cost follows the folios written, not the size.
 *
 * Truncation, hole punching and rollback hold the barrier themselves. They use
 * the step's two halves directly: altmmap_images_save(), then
 * altmmap_barrier_report().
 */

#include <linux/delay.h>
#include <linux/rmap.h>

#include "backing/prints.h"
#include "store/barrier.h"
#include "store/folios.h"
#include "store/image.h"
#include "store/revoke.h"
#include "store/trace.h"

#define WATCH_MAX_RUNS	(1UL << 20)
#define PROTECT_BATCH	32
#define SECOND_LOOKS	6

/* @folio is about to change. The caller holds the barrier and the folio's lock. */
int altmmap_step(struct altmmap_object *obj, struct folio *folio)
{
	int err;

	if (!altmmap_tracked(obj) || altmmap_folio_writable(folio))
		return 0;

	err = list_empty(&obj->images) ? 0 : altmmap_images_save(obj, folio, 0, ALTMMAP_END);
	if (err)
		return err;

	if (obj->cache) {
		altmmap_prints_note(obj, folio);
		altmmap_store_dirty(obj, folio);
	}
	xa_set_mark(&obj->store, folio->index, ALTMMAP_MARK_OPEN);
	folio_set_checked(folio);
	altmmap_barrier_wake(obj);
	return 0;
}

/* Tell every tracker that a range has changed. */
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
		zero = altmmap_poisoned(folio, size >> PAGE_SHIFT) ||
		       !memchr_inv(altmmap_folio_byte(folio, size), 0,
				   PAGE_SIZE - offset_in_page(size));
		folio_put(folio);
	}
	return zero;
}

/*
 * Wipe what mappings have stored past the end. Those bytes belong to nobody, so
 * this takes no step. The caller keeps the size from changing.
 */
void altmmap_tail_zero(struct altmmap_object *obj)
{
	struct folio *folio = tail_find(obj, obj->size);

	if (folio) {
		altmmap_folio_zero(folio, obj->size, round_up(obj->size, PAGE_SIZE));
		folio_put(folio);
	}
}

/*
 * A folio that I/O may be writing to can still change, so it stays open for the
 * next barrier as well. Returns true if that is new, and may be a mistake.
 */
static bool protect_folio(struct altmmap_object *obj, struct folio *folio)
{
	bool doubtful = false;

	/* A fault holds the folio's lock from the step until its PTE is in place. */
	altmmap_folio_lock(folio);
	if (altmmap_folio_exposed(folio)) {
		if (folio_mkclean(folio))
			obj->stored = true;
		if (altmmap_folio_held(folio)) {
			altmmap_revoke(folio->mapping, folio, folio->index, folio_next_index(folio));
			xa_set_mark(&obj->store, folio->index, ALTMMAP_MARK_OPEN);
			doubtful = altmmap_folio_writable(folio) && !folio_maybe_dma_pinned(folio);
		} else {
			folio_clear_mappedtodisk(folio);
		}
	}
	folio_clear_checked(folio);
	altmmap_barrier_report(obj, folio->index, folio_next_index(folio));
	altmmap_folio_release(folio);
	return doubtful;
}

/* Close the write-protected folios that nobody holds now. Returns whether any is in doubt. */
static bool protect_close_free(struct altmmap_object *obj, pgoff_t index, pgoff_t end)
{
	bool doubtful = false;
	struct folio *folio;

	while ((folio = altmmap_store_next(obj, &index, end, ALTMMAP_MARK_OPEN))) {
		if (altmmap_folio_held(folio)) {
			doubtful |= !folio_maybe_dma_pinned(folio);
		} else {
			/* Its I/O may have ended since it was reported, but not since the cut. */
			xa_clear_mark(&obj->store, folio->index, ALTMMAP_MARK_OPEN);
			folio_clear_mappedtodisk(folio);
		}
		altmmap_folio_release(folio);
	}
	return doubtful;
}

/*
 * Faults, zaps and futexes hold a folio for a moment, and look like I/O meanwhile.
 * Give them a few milliseconds, unless a store waits for us: that may be the holder.
 */
static void protect_look_again(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	unsigned int look;

	for (look = 0; protect_close_free(obj, start, end) && look < SECOND_LOOKS; look++) {
		if (atomic_read(&obj->stores_waiting))
			break;
		fsleep(50 << look);
	}
}

/*
 * Write-protect the open folios in a range and hand them to the trackers. Being
 * killed part way leaves the rest open, which is safe.
 */
int altmmap_barrier_protect(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct folio *folios[PROTECT_BATCH];
	unsigned long pages = 0;
	pgoff_t index = start;
	unsigned int nr, i;
	bool doubtful = false;
	int err = 0;

	lockdep_assert_held_write(&obj->barrier);
	WRITE_ONCE(obj->protecting, xa_marked(&obj->store, ALTMMAP_MARK_OPEN));
	smp_wmb(); /* Pairs with tracker_has_news(), as does the release below. */
	while (!err && (nr = altmmap_store_take_open(obj, &index, end, folios, PROTECT_BATCH))) {
		for (i = 0; i < nr; i++) {
			pages += folio_nr_pages(folios[i]);
			doubtful |= protect_folio(obj, folios[i]);
		}
		if (fatal_signal_pending(current))
			err = -EINTR;
		cond_resched();
	}
	if (doubtful && !err)
		protect_look_again(obj, start, end);
	/* After the reports. */
	smp_store_release(&obj->protecting, false);

	if (!err && start < altmmap_end(obj) && altmmap_end(obj) <= end)
		altmmap_tail_zero(obj);
	if (pages)
		altmmap_barrier_wake(obj);
	trace_altmmap_barrier(obj, pages);
	return err;
}

/* A folio that is still open can change without a step, so no image may share it. */
int altmmap_barrier_save_pinned(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	pgoff_t index = start;
	struct folio *folio;
	int err = 0;

	while (!err && (folio = altmmap_store_next(obj, &index, end, ALTMMAP_MARK_OPEN))) {
		err = altmmap_images_save(obj, folio, start, end);
		altmmap_folio_release(folio);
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

/* The part of a sync that every object shares: protect, and stamp any stores. */
int altmmap_barrier_sync(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	int err = altmmap_barrier_protect(obj, start, end);

	if (!altmmap_tracked(obj) && mapping_writably_mapped(obj->inode->i_mapping))
		obj->stored = true;
	if (obj->stored)
		altmmap_object_touch(obj, true);
	obj->stored = false;
	return err;
}

/* The last barrier, as the inode is evicted. Trackers and snapshots may live on. */
void altmmap_barrier_retire(struct altmmap_object *obj)
{
	struct folio *folio;
	pgoff_t index = 0;

	down_write(&obj->barrier);
	while ((obj->nr_trackers || obj->nr_snapshots) &&
	       (folio = altmmap_store_next(obj, &index, ALTMMAP_END, ALTMMAP_MARK_OPEN))) {
		altmmap_barrier_report(obj, folio->index, index);
		xa_clear_mark(&obj->store, folio->index, ALTMMAP_MARK_OPEN);
		altmmap_folio_release(folio);
	}
	WRITE_ONCE(obj->inode, NULL);
	altmmap_images_prune(obj);
	altmmap_barrier_unlock(obj);
	wake_up_interruptible_poll(&obj->wait, EPOLLHUP);
}
