// SPDX-License-Identifier: GPL-2.0
/*
 * Changing which bytes an object has: resize, punch, zero and reserve.
 *
 * Each prepares all that can fail, and then applies what cannot, so a call that
 * fails has changed nothing.
 */

#include <linux/fs.h>
#include <linux/falloc.h>

#include "backing/evict.h"
#include "backing/load.h"
#include "store/barrier.h"
#include "store/fill.h"
#include "store/folios.h"
#include "store/image.h"
#include "store/resize.h"

/* The next page in a range that an image needs and that may be only in the file, or @end. */
static pgoff_t next_shared_in_file(struct altmmap_object *obj, pgoff_t index, pgoff_t end)
{
	for (; index < end; index++) {
		/* A caller that is killed gets a page to fail on. */
		if (fatal_signal_pending(current) ||
		    (altmmap_in_file(obj, index) && altmmap_images_share(obj, index, index + 1)))
			break;
		cond_resched();
	}
	return index;
}

/* Copies stay after a failure, so refuse a file that would fill all memory with them. */
static int discard_save_file(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	unsigned long limit = READ_ONCE(altmmap_memory.limit), nr = 0;
	struct folio *folio;
	pgoff_t index;
	int err = 0;

	end = min(end, altmmap_pages(obj->cache->size));
	for (index = start; (index = next_shared_in_file(obj, index, end)) < end; index++) {
		if (fatal_signal_pending(current))
			return -EINTR;
		if (++nr > limit)
			return -ENOSPC;
	}
	if (nr)
		altmmap_evict_for_quota(obj->quota, nr);
	if (nr > altmmap_quota_room(obj->quota))
		return -ENOSPC;

	for (index = start; !err && (index = next_shared_in_file(obj, index, end)) < end; index++) {
		folio = altmmap_page_get_exclusive(obj, index, ALTMMAP_FILL_NONE, 0);
		if (IS_ERR(folio))
			return PTR_ERR(folio);
		err = altmmap_images_save(obj, folio, index, index + 1);
		altmmap_folio_release(folio);
	}
	return err;
}

/* Save a range for the images, including what is only in the backing file. */
int altmmap_discard_save(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	pgoff_t index = start;
	struct folio *folio;
	int err = 0;

	if (list_empty(&obj->images))
		return 0;

	if (obj->cache)
		err = discard_save_file(obj, start, end);
	while (!err && (folio = altmmap_store_next(obj, &index, end, XA_PRESENT))) {
		err = fatal_signal_pending(current) ? -EINTR :
						      altmmap_images_save(obj, folio, start, end);
		altmmap_folio_release(folio);
	}
	return err;
}

/* A page of a backed object that is zeroed only in part has to be in memory. */
static int discard_hold_edge(struct altmmap_object *obj, loff_t pos)
{
	struct folio *folio;
	int err;

	if (!offset_in_page(pos) || pos >= obj->size)
		return 0;

	folio = altmmap_page_get_exclusive(obj, pos >> PAGE_SHIFT, ALTMMAP_FILL_NONE, 0);
	if (IS_ERR_OR_NULL(folio))
		return PTR_ERR_OR_ZERO(folio);
	err = altmmap_page_hold(obj, folio);
	altmmap_folio_release(folio);
	return err;
}

/* After this has succeeded there is no way back: discard_apply() must follow. */
static int discard_prepare(struct altmmap_object *obj, loff_t from, loff_t to)
{
	pgoff_t end = altmmap_end(obj);
	int err;

	if (from >= obj->size)
		return 0;

	err = altmmap_discard_save(obj, from >> PAGE_SHIFT, min(altmmap_pages(to), end));
	if (err || !obj->cache)
		return err;

	return discard_hold_edge(obj, from) ?: discard_hold_edge(obj, to) ?:
	       altmmap_ranges_add(&obj->cache->gone, altmmap_pages(from),
				  min_t(pgoff_t, to >> PAGE_SHIFT, end));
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

	if (size > old) {
		altmmap_tail_zero(obj);
		altmmap_object_set_size(obj, size);
		return;
	}

	/*
	 * Faults check the size under the folio's lock, and the removal takes each
	 * of those locks. What is unmapped after it therefore stays unmapped, and
	 * then zero: private copies, and the end of a huge folio that is left.
	 */
	altmmap_object_set_size(obj, size);
	altmmap_store_remove_range(obj, altmmap_pages(size), ALTMMAP_END);
	unmap_mapping_range(obj->inode->i_mapping, round_up(size, PAGE_SIZE), 0, 1);
	discard_apply(obj, size, ALTMMAP_MAX_SIZE, old);
}

int altmmap_resize(struct altmmap_object *obj, loff_t size)
{
	int err = altmmap_barrier_lock(obj);

	if (err)
		return err;

	err = altmmap_resize_prepare(obj, size);
	altmmap_page_settle(obj, !err);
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
	unsigned long holes = count_holes(obj, start, end);
	enum altmmap_fill fill = ALTMMAP_FILL_HUGE;
	struct folio *folio;

	if (holes <= READ_ONCE(altmmap_memory.limit))
		altmmap_evict_for(obj, holes);
	if (holes > altmmap_quota_room(obj->quota))
		return -ENOSPC;

	/* A huge folio that begins before the range must not take the room of the rest. */
	if (!IS_ALIGNED(start, ALTMMAP_HUGE_PAGES) &&
	    holes + ALTMMAP_HUGE_PAGES > altmmap_quota_room(obj->quota))
		fill = ALTMMAP_FILL_BASE;

	while (start < end) {
		folio = altmmap_page_get_exclusive(obj, start, fill, size);
		if (IS_ERR(folio))
			return PTR_ERR(folio);
		start = folio_next_index(folio);
		fill = ALTMMAP_FILL_HUGE;
		altmmap_folio_release(folio);
	}
	return 0;
}

/* Reserve, punch or zero the bytes from @from up to @to. @mode is fallocate(2)'s. */
int altmmap_fallocate(struct altmmap_object *obj, int mode, loff_t from, loff_t to)
{
	bool zero = mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE);
	/* A backed object cannot hold on to clean pages, so there zeroing punches. */
	bool keep = !(mode & FALLOC_FL_PUNCH_HOLE) && !(obj->flags & ALTMMAP_BACKED);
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
	altmmap_page_settle(obj, !err);

	if (!err && (zero || size > obj->size)) {
		if (!keep)
			altmmap_store_remove_range(obj, altmmap_pages(from), to >> PAGE_SHIFT);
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
