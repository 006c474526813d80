// SPDX-License-Identifier: GPL-2.0
/*
 * Images: the object as it was at some barrier.
 *
 * An image shares a page with the live object until that page is about to
 * change, and then gets a copy. Copies are base pages and never change. One
 * serves every image that lacks the page; its ->private counts them.
 */

#include <linux/highmem.h>
#include <linux/string.h>

#include "store/fill.h"
#include "store/image.h"
#include "store/revoke.h"
#include "store/trim.h"

/* The caller has set the image's ->end, ->only and ->mapping. */
void altmmap_image_attach(struct altmmap_object *obj, struct altmmap_image *image)
{
	lockdep_assert_held_write(&obj->barrier);
	xa_init_flags(&image->saved, XA_FLAGS_ACCOUNT);
	init_llist_head(&image->spares);
	image->size = obj->size;
	WRITE_ONCE(obj->was_observed, true);
	mutex_lock(&obj->images_lock);
	list_add(&image->link, &obj->images);
	mutex_unlock(&obj->images_lock);
}

void altmmap_image_detach(struct altmmap_object *obj, struct altmmap_image *image)
{
	lockdep_assert_held_write(&obj->barrier);
	mutex_lock(&obj->images_lock);
	list_del(&image->link);
	mutex_unlock(&obj->images_lock);
}

/* Spare pages of all images together. They are charged to a cgroup, but to no limit of ours. */
#define SPARES_MAX 2048
static atomic_t nr_spares;

static void spare_give(struct altmmap_image *image, struct folio *copy)
{
	/* A stale TLB entry or a pipe may still show it, and it must not change under them. */
	if (folio_ref_count(copy) == 1 && !folio_test_hwpoison(copy) &&
	    atomic_add_unless(&nr_spares, 1, SPARES_MAX))
		llist_add((struct llist_node *)&copy->lru, &image->spares);
	else
		folio_put(copy);
}

static struct folio *spare_take(struct altmmap_object *obj, struct altmmap_image *image)
{
	struct llist_node *node;

	if (llist_empty(&image->spares))
		return NULL;
	xa_lock(&obj->open);
	node = llist_del_first(&image->spares);
	xa_unlock(&obj->open);
	if (!node)
		return NULL;
	atomic_dec(&nr_spares);
	return container_of((struct list_head *)node, struct folio, lru);
}

/*
 * Returns true if that was the last use of @copy, which is then the caller's.
 * Images are freed without the barrier, so the count borrows a lock. It rises only
 * under the barrier, for attached images, when none of them can be put.
 */
static bool copy_put(struct altmmap_object *obj, struct folio *copy)
{
	unsigned long count;

	xa_lock(&obj->open);
	count = --copy->page.private;
	xa_unlock(&obj->open);
	if (!count)
		altmmap_quota_uncharge(obj->quota, 1);
	return !count;
}

/* Returns ALTMMAP_ZEROES, ALTMMAP_POISON, or a copy with a count of zero. */
static void *copy_new(struct altmmap_object *obj, struct altmmap_image *image, struct folio *folio,
		      pgoff_t index)
{
	void *data = folio ? altmmap_folio_byte(folio, altmmap_bytes(index)) : NULL;
	struct folio *copy;

	if (folio && altmmap_poisoned(folio, index))
		return ALTMMAP_POISON;
	if (!data || !memchr_inv(data, 0, PAGE_SIZE))
		return ALTMMAP_ZEROES;

	while (altmmap_quota_charge(obj->quota, 1))
		if (!altmmap_make_room(obj->quota, 1))
			return ERR_PTR(-ENOSPC);
	copy = spare_take(obj, image) ?: folio_alloc(ALTMMAP_GFP_LOOSE, 0);
	if (!copy) {
		altmmap_quota_uncharge(obj->quota, 1);
		return ERR_PTR(-ENOMEM);
	}

	copy_page(folio_address(copy), data);
	flush_dcache_folio(copy);
	__folio_mark_uptodate(copy);
	return copy;
}

static int image_store(struct altmmap_image *image, pgoff_t index, void *copy)
{
	XA_STATE(xas, &image->saved, index);

	do {
		xas_lock(&xas);
		xas_store(&xas, copy);
		xas_set_mark(&xas, ALTMMAP_SAVED);
		xas_unlock(&xas);
	} while ((xas_error(&xas) || xas.xa_alloc) && xas_nomem(&xas, GFP_KERNEL));
	return xas_error(&xas);
}

static bool image_shares(struct altmmap_image *image, pgoff_t index)
{
	return index < image->end && !xa_load(&image->saved, index) &&
	       (!image->only || altmmap_ranges_contain(image->only, index));
}

static bool image_mapped(struct altmmap_image *image)
{
	return image->mapping && atomic_read(&altmmap_mapping_object(image->mapping)->areas);
}

static bool image_shares_any(struct altmmap_image *image, pgoff_t start, pgoff_t end)
{
	while (start < end && !image_shares(image, start))
		start++;
	return start < end;
}

/* Does any image rely on the live object for a page in this range? */
bool altmmap_images_share(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct altmmap_image *image;

	list_for_each_entry(image, &obj->images, link)
		if (image_shares_any(image, start, end))
			return true;
	return false;
}

static int images_save_page(struct altmmap_object *obj, struct folio *folio, pgoff_t index)
{
	struct altmmap_image *image;
	struct folio *copy = NULL;
	int err = 0;

	list_for_each_entry(image, &obj->images, link) {
		if (!image_shares(image, index))
			continue;
		if (!copy)
			copy = copy_new(obj, image, folio, index);
		if (IS_ERR(copy))
			return PTR_ERR(copy);

		err = image_store(image, index, copy);
		if (err)
			break;
		if (!xa_is_value(copy)) {
			copy->page.private++;
			atomic_long_inc(&image->copies);
		}
	}

	if (copy && !xa_is_value(copy) && !copy->page.private) {
		altmmap_quota_uncharge(obj->quota, 1);
		folio_put(copy);
	}
	return err;
}

/*
 * Give every image that shares them its own copy of the pages of @folio within
 * a range. A NULL @folio stands for a hole as long as the range. The caller
 * holds the barrier and the folio's lock. Failing part way does no harm.
 */
int altmmap_images_save(struct altmmap_object *obj, struct folio *folio, pgoff_t start,
			pgoff_t end)
{
	struct altmmap_image *image;
	int err = 0;

	lockdep_assert_held(&obj->barrier);
	if (list_empty(&obj->images))
		return 0;

	if (folio) {
		start = max(start, folio->index);
		end = min(end, folio_next_index(folio));
		/* The folio's lock keeps the images' faults from mapping it again. */
		list_for_each_entry(image, &obj->images, link)
			if (image_mapped(image) && image_shares_any(image, start, end))
				altmmap_revoke(image->mapping, folio, start, end);
	}
	for (; start < end && !err; start++) {
		err = images_save_page(obj, folio, start);
		cond_resched();
	}
	return err;
}

/* @copy is no longer @image's page at @index. Returns true if it is now the caller's. */
static bool image_drop(struct altmmap_object *obj, struct altmmap_image *image, pgoff_t index,
		       struct folio *copy)
{
	if (xa_is_value(copy))
		return false;
	if (image_mapped(image)) {
		altmmap_outwait_faults(copy);
		/* It does not change while anyone holds it. But no limit would see it. */
		if (folio_mapped(copy))
			unmap_mapping_range(image->mapping, altmmap_bytes(index), PAGE_SIZE, 0);
	}
	atomic_long_dec(&image->copies);
	return copy_put(obj, copy);
}

/*
 * Have @image share saved pages with the live object again. Unless the image is
 * detached, the caller holds the barrier and has write-protected the pages.
 */
void altmmap_image_forget(struct altmmap_object *obj, struct altmmap_image *image,
			  pgoff_t start, pgoff_t end)
{
	struct folio *copy;

	for (; start < end && xa_find(&image->saved, &start, end - 1, ALTMMAP_SAVED); start++) {
		copy = xa_erase(&image->saved, start);
		if (image_drop(obj, image, start, copy))
			folio_put(copy);
		cond_resched();
	}
}

/* The same for one page, in a loop of writes and restores: keep its slot and its memory. */
void altmmap_image_recycle(struct altmmap_object *obj, struct altmmap_image *image, pgoff_t index)
{
	XA_STATE(xas, &image->saved, index);
	struct folio *copy;

	xas_lock(&xas);
	copy = xas_store(&xas, XA_ZERO_ENTRY);
	xas_clear_mark(&xas, ALTMMAP_SAVED);
	xas_unlock(&xas);
	if (image_drop(obj, image, index, copy))
		spare_give(image, copy);
}

/* Drop a detached image's copies. Writers need not wait for this. */
void altmmap_image_free(struct altmmap_object *obj, struct altmmap_image *image)
{
	struct folio *spare;

	altmmap_image_forget(obj, image, 0, ALTMMAP_END);
	xa_destroy(&image->saved);
	while ((spare = spare_take(obj, image)))
		folio_put(spare);
}

/*
 * The folio that holds @image's page at @index, as from altmmap_fill_get(). If
 * it is a live one, its lock keeps it from changing. -EHWPOISON if the page was lost.
 */
struct folio *altmmap_image_lock(struct altmmap_object *obj, struct altmmap_image *image,
				 pgoff_t index)
{
	struct folio *folio = NULL, *copy;

	if (down_read_killable(&obj->barrier))
		return ERR_PTR(-EINTR);

	copy = xa_load(&image->saved, index);
	if (!copy) {
		folio = altmmap_fill_get(obj, index, NULL);
		/* A writer may have had the folio's lock first. */
		copy = xa_load(&image->saved, index);
	}
	if (copy) {
		if (!IS_ERR_OR_NULL(folio))
			altmmap_folio_release(folio);
		if (xa_is_value(copy)) {
			folio = copy == ALTMMAP_POISON ? ERR_PTR(-EHWPOISON) : NULL;
		} else {
			folio = copy;
			folio_get(folio);
			folio_lock(folio);
		}
	}

	up_read(&obj->barrier);
	return folio;
}

/* Copy @image's page at @index to the buffer @page. */
int altmmap_image_read(struct altmmap_object *obj, struct altmmap_image *image, pgoff_t index,
		       void *page)
{
	struct folio *folio;
	int err;

	while ((folio = altmmap_image_lock(obj, image, index)) == ERR_PTR(-ENODATA)) {
		err = obj->ops->load(obj, index, false);
		if (err)
			return err;
	}
	if (IS_ERR(folio))
		return folio == ERR_PTR(-EHWPOISON) ? -EIO : PTR_ERR(folio);
	if (!folio) {
		memset(page, 0, PAGE_SIZE);
		return 0;
	}

	err = altmmap_poisoned(folio, index) ? -EIO : 0;
	if (!err)
		memcpy(page, altmmap_folio_byte(folio, altmmap_bytes(index)), PAGE_SIZE);
	altmmap_folio_release(folio);
	return err;
}

/* Take pages out of the mappings of every image. This needs no barrier. */
void altmmap_images_unmap(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct altmmap_image *image;

	mutex_lock(&obj->images_lock);
	list_for_each_entry(image, &obj->images, link)
		if (image->mapping)
			unmap_mapping_range(image->mapping, altmmap_bytes(start),
					    altmmap_bytes(end - start), 0);
	mutex_unlock(&obj->images_lock);
}

/* Of an object without an inode, keep only the folios that images share. */
void altmmap_images_prune(struct altmmap_object *obj)
{
	struct folio *folio;
	pgoff_t index = 0;

	while ((folio = altmmap_store_next(obj, &index, ALTMMAP_END, XA_PRESENT))) {
		if (!altmmap_images_share(obj, folio->index, index))
			altmmap_store_remove(obj, folio);
		altmmap_folio_release(folio);
	}
	altmmap_store_recount(obj);
}
