// SPDX-License-Identifier: GPL-2.0
/*
 * Changing which bytes an object has: resize, punch, zero and reserve.
 *
 * Each prepares all that can fail, and then applies what cannot, so a call that
 * fails has changed nothing.
 */

#include <linux/fs.h>
#include <linux/falloc.h>

#include "store/barrier.h"
#include "store/fill.h"
#include "store/resize.h"
#include "store/tail.h"
#include "store/unprotected.h"

/* The folio that has pages on both sides of @edge, locked; or NULL. */
static struct folio *folio_across(struct altmmap_object *obj, pgoff_t edge)
{
	struct folio *folio = altmmap_store_lock(obj, edge);

	if (!folio || folio->index < edge)
		return folio;
	altmmap_folio_release(folio);
	return NULL;
}

static void split_at(struct altmmap_object *obj, pgoff_t edge)
{
	struct folio *folio = folio_across(obj, edge);

	if (folio) {
		altmmap_store_split(obj, folio);
		altmmap_folio_release(folio);
	}
}

/* Prepare the folio at one end of a range, if it will stay and be zeroed in part. */
static int prepare_edge(struct altmmap_object *obj, pgoff_t index, loff_t from, loff_t to)
{
	static const struct altmmap_fill copy = { .leave_holes = true, .slack = ALTMMAP_SOME_SLACK };
	bool partial = index < altmmap_pages(from) || index >= to >> PAGE_SHIFT;
	struct folio *folio;
	int err = 0;

	folio = partial ? altmmap_fill_exclusive(obj, index, &copy) : altmmap_store_lock(obj, index);
	if (IS_ERR_OR_NULL(folio))
		return PTR_ERR_OR_ZERO(folio);
	if (!altmmap_folio_within(folio, altmmap_pages(from), to >> PAGE_SHIFT))
		err = altmmap_fill_hold(obj, folio, from >> PAGE_SHIFT, altmmap_pages(to), copy.slack);
	altmmap_folio_release(folio);
	return err;
}

/* After this has succeeded there is no way back: the range has to be punched. */
static int prepare_punch(struct altmmap_object *obj, loff_t from, loff_t to)
{
	pgoff_t start = altmmap_pages(from), end = to >> PAGE_SHIFT;
	int err;

	if (start < end) {
		split_at(obj, start);
		split_at(obj, end);
	}
	/* The rest is for loading pages, and for saving them for others. */
	if (from >= obj->size || (!obj->sharing && !altmmap_is_cache(obj)))
		return 0;

	err = prepare_edge(obj, from >> PAGE_SHIFT, from, to) ?:
	      prepare_edge(obj, altmmap_pages(to) - 1, from, to);
	if (!err && altmmap_is_cache(obj))
		err = obj->ops->discard(obj, start, min(end, altmmap_end(obj)));
	return err;
}

/* Prepare to zero a range that has been reserved. */
static int prepare_zero(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	pgoff_t index = start;
	struct folio *folio;
	int err = 0;

	while (!err && obj->sharing && (folio = altmmap_store_next(obj, &index, end, XA_PRESENT))) {
		err = fatal_signal_pending(current) ? -EINTR : altmmap_fill_hold(obj, folio, start, end, 0);
		altmmap_folio_release(folio);
	}
	return err;
}

/* Make holes of a range that has been prepared for it. A folio that reaches beyond it stays. */
void altmmap_discard_pages(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct folio *folio;

	lockdep_assert_held_write(&obj->barrier);
	/* One pass over the page tables is much cheaper than one per folio. */
	altmmap_store_unmap(obj, start, end);
	folio = folio_across(obj, start);
	if (folio) {
		start = folio_next_index(folio);
		altmmap_folio_release(folio);
	}
	folio = folio_across(obj, end);
	if (folio) {
		end = folio->index;
		altmmap_folio_release(folio);
	}
	if (start >= end)
		return;

	if (obj->sharing)
		obj->sharing->discard(obj, start, end);
	altmmap_store_remove_range(obj, start, end);
	altmmap_unprotected_forget(obj, start, end);
}

/* Zero what is still resident of a range, in an object that had @size. */
static void discard_apply(struct altmmap_object *obj, loff_t from, loff_t to, loff_t size)
{
	pgoff_t index = from >> PAGE_SHIFT;
	struct folio *folio;

	while (from < size &&
	       (folio = altmmap_write_hook_prepared(obj, index, altmmap_pages(to)))) {
		altmmap_folio_zero(folio, from, to);
		index = folio_next_index(folio);
		altmmap_folio_release(folio);
	}

	if (from < size)
		altmmap_barrier_report(obj, from >> PAGE_SHIFT, altmmap_pages(min(to, size)));
	else
		altmmap_tail_zero(obj, NULL);
}

int altmmap_resize_prepare(struct altmmap_object *obj, loff_t size)
{
	return size > obj->size ? 0 : prepare_punch(obj, size, ALTMMAP_MAX_SIZE);
}

static void shrink(struct altmmap_object *obj, loff_t size)
{
	pgoff_t index = altmmap_pages(size);
	loff_t old = obj->size;
	struct folio *edge;

	/*
	 * Faults check the size under the folio's lock, and the removal takes each
	 * of those locks. What is unmapped after it therefore stays unmapped, and
	 * then zero: private copies, and the end of a large folio that is left.
	 * i_size follows only when no split can find pages past it.
	 */
	smp_store_release(&obj->size, size); /* Pairs with altmmap_size(). */
	altmmap_discard_pages(obj, index, ALTMMAP_END);
	altmmap_for_each_folio(edge, &obj->mapping, index, ALTMMAP_END)
		altmmap_store_keep_whole(obj, edge);
	altmmap_object_set_size(obj, size);
	unmap_mapping_range(&obj->mapping, round_up(size, PAGE_SIZE), 0, 1);
	discard_apply(obj, size, ALTMMAP_MAX_SIZE, old);
}

void altmmap_resize_apply(struct altmmap_object *obj, loff_t size)
{
	filemap_invalidate_lock(&obj->mapping);
	if (size > obj->size) {
		altmmap_tail_zero(obj, NULL);
		altmmap_object_set_size(obj, size);
	} else {
		shrink(obj, size);
	}
	filemap_invalidate_unlock(&obj->mapping);
}

/* Empty an object whose inode is being evicted. Watches and relatives may keep the rest. */
void altmmap_retire(struct altmmap_object *obj)
{
	down_write(&obj->barrier);
	altmmap_barrier_last(obj);
	altmmap_discard_pages(obj, 0, ALTMMAP_END);
	obj->inode->i_mapping = &obj->inode->i_data;
	WRITE_ONCE(obj->inode, NULL);
	altmmap_barrier_unlock(obj);
	wake_up_interruptible_poll(&obj->wait, EPOLLHUP);
}

int altmmap_resize(struct altmmap_object *obj, loff_t size)
{
	int err = altmmap_barrier_lock(obj);

	if (err)
		return err;

	err = altmmap_resize_prepare(obj, size);
	altmmap_fill_settle(obj, !err);
	if (!err) {
		if (size != obj->size)
			altmmap_object_touch(obj, false);
		altmmap_resize_apply(obj, size);
		altmmap_barrier_wake(obj);
	}
	altmmap_barrier_unlock(obj);
	return err;
}

static unsigned long count_holes(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	unsigned long holes = end - start;
	pgoff_t index = start;
	struct folio *folio;

	altmmap_for_each_folio(folio, &obj->mapping, index, end)
		holes -= min(index, end) - max(folio->index, start);
	return holes;
}

/* Fill the holes in a range of an object that will have @size. */
static int reserve(struct altmmap_object *obj, pgoff_t start, pgoff_t end, loff_t size)
{
	struct altmmap_fill fill = { size };
	unsigned long holes = count_holes(obj, start, end);
	struct folio *folio;

	if (holes <= READ_ONCE(altmmap_memory.limit))
		altmmap_make_room(obj->quota, holes);
	if (holes > altmmap_quota_room(obj->quota))
		return -ENOSPC;

	/* A huge folio that begins before the range must not take the room of the rest. */
	fill.base = !IS_ALIGNED(start, ALTMMAP_HUGE_PAGES) &&
		    holes + ALTMMAP_HUGE_PAGES > altmmap_quota_room(obj->quota);

	while (start < end) {
		folio = altmmap_fill_exclusive(obj, start, &fill);
		if (IS_ERR(folio))
			return PTR_ERR(folio);
		start = folio_next_index(folio);
		fill.base = false;
		altmmap_folio_release(folio);
	}
	return 0;
}

/* Reserve, punch or zero the bytes from @from up to @to. @mode is fallocate(2)'s. */
int altmmap_fallocate(struct altmmap_object *obj, int mode, loff_t from, loff_t to)
{
	bool zero = mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE);
	/* A cache does not hold on to its pages, so there zeroing punches. */
	bool keep = !(mode & FALLOC_FL_PUNCH_HOLE) && !altmmap_is_cache(obj);
	loff_t size;
	int err;

	if (!zero && !keep)
		return -EOPNOTSUPP;
	err = altmmap_barrier_lock(obj);
	if (err)
		return err;

	size = mode & FALLOC_FL_KEEP_SIZE ? obj->size : max(obj->size, to);
	if (keep)
		err = reserve(obj, from >> PAGE_SHIFT, altmmap_pages(to), size);
	/* What lies between the size and the end of its page need not be spared. */
	if (to >= obj->size)
		to = max_t(loff_t, to, round_up(obj->size, PAGE_SIZE));
	/* A hole that frees no page of the object's own can still take memory to remember. */
	if (!keep && obj->sharing &&
	    altmmap_store_first(obj, from >> PAGE_SHIFT, altmmap_pages(to)) == altmmap_pages(to))
		err = altmmap_overhead_check(obj->quota);
	if (!err && zero)
		err = keep ? prepare_zero(obj, from >> PAGE_SHIFT, altmmap_pages(to)) :
			     prepare_punch(obj, from, to);
	altmmap_fill_settle(obj, !err);

	if (!err && (zero || size > obj->size)) {
		if (!keep)
			altmmap_discard_pages(obj, altmmap_pages(from), to >> PAGE_SHIFT);
		if (zero)
			discard_apply(obj, from, to, obj->size);
		if (size > obj->size)
			altmmap_resize_apply(obj, size);
		altmmap_object_touch(obj, false);
		altmmap_barrier_wake(obj);
	}
	altmmap_barrier_unlock(obj);
	return err;
}
