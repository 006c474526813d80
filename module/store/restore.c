// SPDX-License-Identifier: GPL-2.0
/* Taking an object back to an earlier state, whole or not at all. */

#include <linux/highmem.h>

#include "store/barrier.h"
#include "store/fill.h"
#include "store/folios.h"
#include "store/image.h"
#include "store/open.h"
#include "store/resize.h"
#include "store/restore.h"
#include "store/revoke.h"

/* Get hold of each page that is to be overwritten; with @save, save it for the other images. */
static int restore_visit(struct altmmap_object *obj, struct altmmap_image *image, bool save)
{
	static const struct altmmap_fill base;
	struct folio *folio, *copy;
	unsigned long index;
	int err;

	xa_for_each_marked(&image->saved, index, copy, ALTMMAP_SAVED) {
		if (index >= altmmap_pages(image->size))
			break;
		if (copy == ALTMMAP_POISON || (copy != ALTMMAP_ZEROES && folio_test_hwpoison(copy)))
			return -EIO;
		folio = altmmap_fill_exclusive(obj, index, copy == ALTMMAP_ZEROES ? NULL : &base);
		if (IS_ERR(folio))
			return PTR_ERR(folio);
		if (!folio)
			continue;

		err = altmmap_poisoned(folio, index) ? -EIO : altmmap_fill_hold(obj, folio);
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

	/* Saving cannot be taken back, so first see that any pages to be loaded fit. */
	if (obj->ops && others)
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

	open = altmmap_open_test(obj, index);
	/*
	 * A private store to the image copies a mapped page without its lock, and
	 * trusts that copy if the PTE is the same afterwards. So it must not come back.
	 */
	if (image->heir && (mapping_mapped(&image->heir->mapping) || !list_empty(&image->heir->images)) &&
	    altmmap_folio_held(folio))
		open = true;
	altmmap_folio_release(folio);
	return !open;
}

static void restore_apply(struct altmmap_object *obj, struct altmmap_image *image)
{
	pgoff_t end = altmmap_pages(image->size);
	bool changed = image->size != obj->size;
	unsigned long index;
	struct folio *copy;

	/* Shrink first and grow last, so that no reader meets a page that never was. */
	if (image->size < obj->size)
		altmmap_resize_apply(obj, image->size);
	xa_for_each_marked(&image->saved, index, copy, ALTMMAP_SAVED) {
		if (index >= end || restore_page(obj, image, index, copy))
			altmmap_image_recycle(obj, image, index, copy);
		changed = true;
		cond_resched();
	}
	if (image->size > obj->size)
		altmmap_object_set_size(obj, image->size);
	altmmap_tail_zero(obj, NULL);

	if (changed) {
		altmmap_object_touch(obj, false);
		altmmap_barrier_wake(obj);
	}
}

/*
 * Copy @image's saved pages back in place. The copies are then dropped, so the
 * next restore costs only what is written from now on. Under the barrier.
 */
int altmmap_restore(struct altmmap_object *obj, struct altmmap_image *image)
{
	int err = altmmap_barrier_protect(obj, 0, ALTMMAP_END);
	struct folio *edge = NULL;

	if (err)
		return err;

	/* A split would drop the pages past the size that we are to fill. A reference stops it. */
	if (image->size > obj->size)
		edge = altmmap_store_lock(obj, altmmap_end(obj));
	if (edge)
		folio_unlock(edge);

	err = restore_prepare(obj, image);
	altmmap_fill_settle(obj, !err);
	if (!err)
		restore_apply(obj, image);
	if (edge)
		folio_put(edge);
	return err;
}
