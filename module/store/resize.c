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
#include "store/image.h"
#include "store/resize.h"
#include "store/trim.h"

/* Save the resident pages of a range for the images. */
int altmmap_discard_save(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	pgoff_t index = start;
	struct folio *folio;
	int err = 0;

	while (!err && !list_empty(&obj->images) &&
	       (folio = altmmap_store_next(obj, &index, end, XA_PRESENT))) {
		err = fatal_signal_pending(current) ? -EINTR :
						      altmmap_images_save(obj, folio, start, end);
		altmmap_folio_release(folio);
	}
	return err;
}

/* A source's page that is zeroed only in part, at @pos, has to be resident and to stay so. */
int altmmap_discard_edge(struct altmmap_object *obj, loff_t pos)
{
	struct folio *folio;
	int err;

	if (!offset_in_page(pos) || pos >= obj->size)
		return 0;

	folio = altmmap_fill_exclusive(obj, pos >> PAGE_SHIFT, NULL);
	if (IS_ERR_OR_NULL(folio))
		return PTR_ERR_OR_ZERO(folio);
	err = altmmap_fill_hold(obj, folio);
	altmmap_folio_release(folio);
	return err;
}

/* After this has succeeded there is no way back: discard_apply() must follow. */
static int discard_prepare(struct altmmap_object *obj, loff_t from, loff_t to)
{
	if (from >= obj->size)
		return 0;
	if (obj->ops)
		return obj->ops->discard(obj, from, to);
	return altmmap_discard_save(obj, from >> PAGE_SHIFT, min(altmmap_pages(to), altmmap_end(obj)));
}

/* Make holes of whole pages that have been prepared for it. */
void altmmap_discard_pages(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	altmmap_store_remove_range(obj, start, end);
	if (obj->ops && obj->ops->drop)
		obj->ops->drop(obj, start, end);
}

/* Zero what is still resident of a range, in an object that had @size. */
static void discard_apply(struct altmmap_object *obj, loff_t from, loff_t to, loff_t size)
{
	pgoff_t index = from >> PAGE_SHIFT;
	struct folio *folio;

	while ((folio = altmmap_store_next(obj, &index, altmmap_pages(to), XA_PRESENT))) {
		altmmap_folio_zero(folio, from, to);
		altmmap_folio_release(folio);
	}

	if (from < size)
		altmmap_barrier_report(obj, from >> PAGE_SHIFT, altmmap_pages(min(to, size)));
}

int altmmap_resize_prepare(struct altmmap_object *obj, loff_t size)
{
	return discard_prepare(obj, size, ALTMMAP_MAX_SIZE);
}

void altmmap_resize_apply(struct altmmap_object *obj, loff_t size)
{
	loff_t old = obj->size;
	struct folio *edge;
	pgoff_t index;

	if (size > old) {
		altmmap_tail_zero(obj, NULL);
		altmmap_object_set_size(obj, size);
		return;
	}

	/*
	 * Faults check the size under the folio's lock, and the removal takes each
	 * of those locks. What is unmapped after it therefore stays unmapped, and
	 * then zero: private copies, and the end of a huge folio that is left.
	 * i_size follows only when no split can find pages past it.
	 */
	smp_store_release(&obj->size, size); /* Pairs with altmmap_size(). */
	altmmap_discard_pages(obj, altmmap_pages(size), ALTMMAP_END);
	for (index = altmmap_pages(size);
	     (edge = altmmap_store_next(obj, &index, ALTMMAP_END, XA_PRESENT));
	     altmmap_folio_release(edge))
		altmmap_store_keep_whole(obj, edge);
	altmmap_object_set_size(obj, size);
	unmap_mapping_range(&obj->mapping, round_up(size, PAGE_SIZE), 0, 1);
	discard_apply(obj, size, ALTMMAP_MAX_SIZE, old);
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

	while ((folio = altmmap_store_next(obj, &index, end, XA_PRESENT))) {
		holes -= min(index, end) - max(folio->index, start);
		altmmap_folio_release(folio);
	}
	return holes;
}

/* Fill the holes in a range of an object that will have @size. */
static int reserve(struct altmmap_object *obj, pgoff_t start, pgoff_t end, loff_t size)
{
	struct altmmap_fill fill = { size };
	unsigned long holes;
	struct folio *folio;

	altmmap_trim_edge(obj, start);
	altmmap_trim_edge(obj, end);
	holes = count_holes(obj, start, end);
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
	if (!err && zero)
		err = discard_prepare(obj, from, to);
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
