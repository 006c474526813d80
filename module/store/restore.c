// SPDX-License-Identifier: GPL-2.0
/* Taking an object back to an earlier state, whole or not at all. */

#include <linux/highmem.h>

#include "store/barrier.h"
#include "store/fill.h"
#include "store/folios.h"
#include "store/image.h"
#include "store/resize.h"
#include "store/restore.h"
#include "store/revoke.h"

/* Get hold of each page that is to be overwritten; with @save, save it for the other images. */
static int restore_visit(struct altmmap_object *obj, struct altmmap_image *image, bool save)
{
	struct folio *folio, *copy;
	unsigned long index;
	int err;

	xa_for_each(&image->saved, index, copy) {
		if (index >= altmmap_pages(image->size))
			break;
		if (copy == ALTMMAP_POISON || (copy != ALTMMAP_ZEROES && altmmap_poisoned(copy, 0)))
			return -EIO;
		folio = altmmap_page_get_exclusive(obj, index, copy == ALTMMAP_ZEROES ?
						   ALTMMAP_FILL_NONE : ALTMMAP_FILL_BASE, 0);
		if (IS_ERR(folio))
			return PTR_ERR(folio);
		if (!folio)
			continue;

		err = altmmap_poisoned(folio, index) ? -EIO : altmmap_page_hold(obj, folio);
		if (!err && save)
			err = altmmap_images_save(obj, folio, index, index + 1);
		altmmap_folio_release(folio);
		if (err)
			return err;
	}
	return 0;
}

static int restore_prepare(struct altmmap_object *obj, struct altmmap_image *image)
{
	bool others = !list_is_singular(&obj->images);
	int err = 0;

	/* Saving cannot be taken back, so a backed object first sees that the pages fit. */
	if (obj->cache && others)
		err = restore_visit(obj, image, false);
	return err ?: restore_visit(obj, image, others) ?: altmmap_resize_prepare(obj, image->size);
}

/* Returns whether the image can go back to sharing the page. */
static bool restore_page(struct altmmap_object *obj, struct altmmap_image *image, pgoff_t index,
			 struct folio *copy)
{
	struct folio *folio = altmmap_store_lock(obj, index);
	void *data;
	bool open;

	if (!folio)
		return true;

	data = altmmap_folio_byte(folio, altmmap_bytes(index));
	if (copy == ALTMMAP_ZEROES)
		clear_page(data);
	else
		copy_page(data, folio_address(copy));
	flush_dcache_folio(folio);
	altmmap_barrier_report(obj, index, index + 1);

	open = xa_marked(&obj->store, ALTMMAP_MARK_OPEN) &&
	       xa_get_mark(&obj->store, index, ALTMMAP_MARK_OPEN);
	/*
	 * A private store to the snapshot copies a mapped page without its lock, and
	 * trusts that copy if the PTE is the same afterwards. So it must not come back.
	 */
	if (image->mapping && mapping_mapped(image->mapping) && altmmap_folio_held(folio))
		open = true;
	altmmap_folio_release(folio);
	return !open;
}

/*
 * Copy @image's saved pages back in place. The copies are then dropped, so the
 * next restore costs only what is written from now on. Under the barrier.
 */
int altmmap_restore(struct altmmap_object *obj, struct altmmap_image *image)
{
	pgoff_t end = altmmap_pages(image->size);
	bool changed = image->size != obj->size;
	unsigned long index;
	struct folio *copy;
	int err;

	err = altmmap_barrier_protect(obj, 0, ALTMMAP_END) ?: restore_prepare(obj, image);
	altmmap_page_settle(obj, !err);
	if (err)
		return err;

	/* Shrink first and grow last, so that no reader meets a page that never was. */
	if (image->size < obj->size)
		altmmap_resize_apply(obj, image->size);
	xa_for_each(&image->saved, index, copy) {
		if (index >= end || restore_page(obj, image, index, copy))
			altmmap_image_forget_page(obj, image, index);
		changed = true;
		cond_resched();
	}
	if (image->size > obj->size)
		altmmap_object_set_size(obj, image->size);
	altmmap_tail_zero(obj);

	if (changed) {
		altmmap_object_touch(obj, false);
		altmmap_barrier_wake(obj);
	}
	return 0;
}

/* Save the dirty pages, and the holes that the file is about to fill again. */
static int revert_prepare(struct altmmap_object *obj)
{
	struct altmmap_image *image;
	struct altmmap_run *run;
	pgoff_t index = 0, end = 0;
	unsigned long holes = 0;
	struct folio *folio;
	int err = 0;

	list_for_each_entry(image, &obj->images, link)
		end = max(end, min(image->end, altmmap_pages(obj->cache->size)));
	/* A saved hole takes a slot but no page. Bound the slots as if it took one. */
	altmmap_ranges_for_each(run, &obj->cache->gone)
		holes += min(run->end, end) - min(run->start, end);
	if (holes > READ_ONCE(altmmap_memory.limit))
		return -ENOSPC;

	while (!err && (folio = altmmap_store_next(obj, &index, ALTMMAP_END, ALTMMAP_MARK_DIRTY))) {
		err = altmmap_images_save(obj, folio, 0, ALTMMAP_END);
		altmmap_folio_release(folio);
	}

	/* Whatever is in a gone range and was not dirty is zeroes. */
	altmmap_ranges_for_each(run, &obj->cache->gone)
		err = err ?: altmmap_images_save(obj, NULL, run->start, min(run->end, end));
	return err;
}

static void revert_range(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct altmmap_image *image;

	/* A snapshot may still map a page of zeroes that is about to be freed. */
	list_for_each_entry(image, &obj->images, link)
		altmmap_image_unmap(image, start, end - start);
	altmmap_store_remove_range(obj, start, end);
}

/* Drop all that a backed object has not committed. Under the barrier, with no commit running. */
int altmmap_restore_from_file(struct altmmap_object *obj)
{
	struct altmmap_cache *cache = obj->cache;
	pgoff_t end = altmmap_pages(cache->size);
	loff_t size = obj->size;
	struct altmmap_run *run;
	struct folio *folio;
	pgoff_t index = 0;
	int err;

	err = altmmap_barrier_protect(obj, 0, ALTMMAP_END) ?: revert_prepare(obj);
	if (err)
		return err;

	altmmap_object_set_size(obj, cache->size);
	while ((folio = altmmap_store_next(obj, &index, ALTMMAP_END, ALTMMAP_MARK_DIRTY))) {
		altmmap_barrier_report(obj, folio->index, index);
		altmmap_store_remove(obj, folio);
		altmmap_folio_release(folio);
	}
	altmmap_ranges_for_each(run, &cache->gone) {
		revert_range(obj, run->start, run->end);
		altmmap_barrier_report(obj, run->start, min(run->end, end));
	}
	altmmap_ranges_clear(&cache->gone);
	cache->epoch++;

	revert_range(obj, end, ALTMMAP_END);
	unmap_mapping_range(obj->inode->i_mapping, altmmap_bytes(end), 0, 1);
	if (size > cache->size)
		altmmap_barrier_report(obj, cache->size >> PAGE_SHIFT, altmmap_pages(size));
	altmmap_barrier_wake(obj);
	return 0;
}
