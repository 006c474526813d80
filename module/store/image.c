// SPDX-License-Identifier: GPL-2.0
/*
 * Images: the object as it was at some barrier.
 *
 * An image shares a page with the live object until that page is about to
 * change, and then gets a copy. An image's heir gives up the pages that it has
 * replaced or dropped, without the object's barrier: to the image, those are zeroes.
 */

#include "store/fill.h"
#include "store/image.h"
#include "store/recall.h"
#include "store/revoke.h"

DECLARE_RWSEM(altmmap_images_lock);

/* The caller has set the image's ->end, ->only and ->kind. */
void altmmap_image_attach(struct altmmap_object *obj, struct altmmap_image *image)
{
	lockdep_assert_held_write(&obj->barrier);
	xa_init_flags(&image->saved, XA_FLAGS_ACCOUNT);
	seqcount_init(&image->changes);
	init_llist_head(&image->spares);
	image->size = obj->size;
	WRITE_ONCE(obj->was_observed, true);
	down_write(&altmmap_images_lock);
	list_add(&image->link, &obj->images);
	up_write(&altmmap_images_lock);
}

/* It may be detached already. */
void altmmap_image_detach(struct altmmap_object *obj, struct altmmap_image *image)
{
	lockdep_assert_held_write(&obj->barrier);
	down_write(&altmmap_images_lock);
	list_del_init(&image->link);
	up_write(&altmmap_images_lock);
}

static bool image_end_at(struct altmmap_image *image, pgoff_t end)
{
	bool shorter;

	xa_lock(&image->saved);
	shorter = end < image->end;
	if (shorter) {
		raw_write_seqcount_begin(&image->changes);
		WRITE_ONCE(image->end, end);
		raw_write_seqcount_end(&image->changes);
	}
	xa_unlock(&image->saved);
	return shorter;
}

/* Have @image, which shares nothing but holes any more, stand on its own. */
void altmmap_image_sever(struct altmmap_object *obj, struct altmmap_image *image)
{
	image_end_at(image, 0);
	altmmap_image_detach(obj, image);
}

/* Set the hidden range, or with @end 0 clear it. Under the heir's exclusive barrier. */
void altmmap_image_hide(struct altmmap_image *image, pgoff_t start, pgoff_t end)
{
	xa_lock(&image->saved);
	raw_write_seqcount_begin(&image->changes);
	if (end)
		WRITE_ONCE(image->hidden_start, start);
	smp_store_release(&image->hidden_end, end); /* Pairs with place_hidden(). */
	raw_write_seqcount_end(&image->changes);
	xa_unlock(&image->saved);
	smp_mb(); /* A fault sees this, or the caller sees the folio that the fault found. */
}

static void *image_store(struct altmmap_image *image, struct xa_state *xas, void *entry)
	__must_hold(&image->saved.xa_lock)
{
	void *old;

	raw_write_seqcount_begin(&image->changes);
	old = xas_store(xas, entry);
	if (entry && !xa_is_zero(entry))
		xas_set_mark(xas, ALTMMAP_SAVED);
	else if (entry)
		xas_clear_mark(xas, ALTMMAP_SAVED);
	raw_write_seqcount_end(&image->changes);
	return old;
}

/* Returns 1, or 0 if the heir has given the page up meanwhile. */
static int image_add(struct altmmap_image *image, pgoff_t index, void *copy)
{
	XA_STATE(xas, &image->saved, index);
	void *old;
	bool add;

	do {
		xas_lock(&xas);
		old = xas_load(&xas);
		add = index < image->end && (!old || xa_is_zero(old));
		if (add)
			image_store(image, &xas, copy);
		xas_unlock(&xas);
	} while ((xas_error(&xas) || xas.xa_alloc) && xas_nomem(&xas, GFP_KERNEL));
	return xas_error(&xas) ?: add;
}

/* Returns the old entry, or NULL also if there was no memory for the new one. */
static void *image_replace(struct altmmap_image *image, pgoff_t index, void *entry)
{
	XA_STATE(xas, &image->saved, index);
	void *old;

	do {
		xas_lock(&xas);
		old = image_store(image, &xas, entry);
		xas_unlock(&xas);
	} while ((xas_error(&xas) || xas.xa_alloc) && xas_nomem(&xas, GFP_KERNEL));
	return old;
}

static void image_put(struct altmmap_object *obj, struct altmmap_image *image, void *entry,
		      struct llist_head *spares)
{
	if (altmmap_is_folio(entry)) {
		atomic_long_dec(&image->copies);
		altmmap_copy_put(obj, entry, 1, spares);
	}
}

static bool image_shares_page(struct altmmap_image *image, pgoff_t index)
{
	return index < READ_ONCE(image->end) && !xa_load(&image->saved, index) &&
	       (!image->only || altmmap_ranges_contain(image->only, index));
}

/* Does @image rely on the live object for a page in this range? */
bool altmmap_image_shares(struct altmmap_image *image, pgoff_t start, pgoff_t end)
{
	while (start < end && !image_shares_page(image, start))
		start++;
	return start < end;
}

/* Does any? This and the next two need the barrier. */
bool altmmap_images_share(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct altmmap_image *image;

	list_for_each_entry(image, &obj->images, link)
		if (altmmap_image_shares(image, start, end))
			return true;
	return false;
}

/* The end of some run of shared pages from @start on; @start if no image shares that. */
pgoff_t altmmap_images_run(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct altmmap_image *image;
	unsigned long saved = start;

	list_for_each_entry(image, &obj->images, link) {
		if (!image_shares_page(image, start))
			continue;
		end = min(end, max(READ_ONCE(image->end), start + 1));
		return xa_find(&image->saved, &saved, end - 1, ALTMMAP_SAVED) ?
		       max(saved, start + 1) : end;
	}
	return start;
}

/* No image shares a page from here on. */
pgoff_t altmmap_images_end(struct altmmap_object *obj)
{
	struct altmmap_image *image;
	pgoff_t end = 0;

	list_for_each_entry(image, &obj->images, link)
		end = max(end, READ_ONCE(image->end));
	return end;
}

unsigned int altmmap_images_count(struct altmmap_object *obj, u32 kind)
{
	struct altmmap_image *image;
	unsigned int nr = 0;

	down_read(&altmmap_images_lock);
	list_for_each_entry(image, &obj->images, link)
		nr += image->kind == kind;
	up_read(&altmmap_images_lock);
	return nr;
}

/*
 * Give every image that shares it a copy of the page at @index. @folio is locked, and out
 * of the heirs' mappings; or it is ALTMMAP_ZEROES or ALTMMAP_POISON. Under the barrier.
 */
int altmmap_images_save_page(struct altmmap_object *obj, struct folio *folio, pgoff_t index)
{
	unsigned long unused = ALTMMAP_COPY_USES;
	void *copy = xa_is_value(folio) ? folio : NULL;
	struct altmmap_image *image;
	int ret = 0;

	lockdep_assert_held(&obj->barrier);
	list_for_each_entry(image, &obj->images, link) {
		if (!image_shares_page(image, index))
			continue;
		if (!copy)
			copy = altmmap_copy_new(obj, &image->spares, folio, index);
		if (IS_ERR(copy))
			return PTR_ERR(copy);

		ret = image_add(image, index, copy);
		if (ret < 0)
			break;
		if (ret && altmmap_is_folio(copy)) {
			unused--;
			atomic_long_inc(&image->copies);
		}
	}

	if (altmmap_is_folio(copy))
		altmmap_copy_put(obj, copy, unused, NULL);
	cond_resched();
	return min(ret, 0);
}

/*
 * The same for the pages within a range of the object's own @folio, which is about to
 * change. Failing part way does no harm. Afterwards another folio may have its place.
 */
int altmmap_images_save(struct altmmap_object *obj, struct folio *folio, pgoff_t start,
			pgoff_t end)
{
	/* I/O can hold it through an heir that has given the page up since, or is gone. */
	bool lent = altmmap_folio_lent(folio);
	int err = 0;

	if (!lent && list_empty(&obj->images))
		return 0;

	start = max(start, folio->index);
	end = min(end, folio_next_index(folio));
	/* The folio's lock keeps the heirs' faults from mapping it again. */
	if (lent)
		altmmap_revoke_heirs(obj, folio, folio->index, folio_next_index(folio));
	for (; start < end && !err; start++)
		err = altmmap_images_save_page(obj, folio, start);
	if (lent)
		altmmap_recall(obj, folio);
	return err;
}

/*
 * Have @image share saved pages with the live object again. Unless the image is
 * detached, the caller holds the barrier and has write-protected the pages. No heir
 * maps them.
 */
void altmmap_image_forget(struct altmmap_object *obj, struct altmmap_image *image,
			  pgoff_t start, pgoff_t end)
{
	for (; start < end && xa_find(&image->saved, &start, end - 1, ALTMMAP_SAVED); start++) {
		image_put(obj, image, image_replace(image, start, NULL), NULL);
		cond_resched();
	}
}

/*
 * The same for one page, its @copy, that the heir may map. This is for a loop of writes
 * and restores, so it keeps the slot and the memory.
 */
void altmmap_image_recycle(struct altmmap_object *obj, struct altmmap_image *image, pgoff_t index,
			   struct folio *copy)
{
	bool mappable = image->heir && altmmap_is_folio(copy);

	if (mappable) {
		altmmap_folio_lock(copy);
		altmmap_revoke_borrowed(image->heir, copy, index);
	}
	image_replace(image, index, XA_ZERO_ENTRY);
	if (mappable)
		folio_unlock(copy);
	image_put(obj, image, copy, &image->spares);
}

/*
 * The heir gives up a page, which it no longer maps. That can fail unless the slot is
 * reserved. Returns whether the image had shared the page.
 */
bool altmmap_image_disown(struct altmmap_object *obj, struct altmmap_image *image, pgoff_t index)
{
	bool within = index < READ_ONCE(image->end);
	void *old = image_replace(image, index, within ? ALTMMAP_ZEROES : NULL);

	image_put(obj, image, old, NULL);
	return within && (!old || xa_is_zero(old));
}

/* The same for all pages from @end on, which cannot fail. */
bool altmmap_image_shorten(struct altmmap_object *obj, struct altmmap_image *image, pgoff_t end)
{
	bool shorter = image_end_at(image, end);

	altmmap_image_forget(obj, image, end, ALTMMAP_END);
	return shorter;
}

/* Drop a detached image's copies. Writers need not wait for this. */
void altmmap_image_free(struct altmmap_object *obj, struct altmmap_image *image)
{
	altmmap_image_forget(obj, image, 0, ALTMMAP_END);
	xa_destroy(&image->saved);
	altmmap_spares_free(obj, &image->spares);
}

static int image_read(struct altmmap_object *obj, struct altmmap_image *image, pgoff_t index,
		      void *page)
{
	struct folio *live = NULL, *folio;
	int err = 0;

	if (!xa_load(&image->saved, index))
		live = altmmap_fill_get(obj, index, NULL);
	/* A writer may have had the folio's lock first. */
	folio = xa_load(&image->saved, index) ?: live;

	if (IS_ERR(folio))
		err = PTR_ERR(folio);
	else if (!folio || folio == ALTMMAP_ZEROES)
		memset(page, 0, PAGE_SIZE);
	else if (folio == ALTMMAP_POISON || altmmap_poisoned(folio, index))
		err = -EIO;
	else
		memcpy(page, altmmap_folio_byte(folio, altmmap_bytes(index)), PAGE_SIZE);

	if (!IS_ERR_OR_NULL(live))
		altmmap_folio_release(live);
	return err;
}

/* Copy the page at @index of @image, which has no heir, to the buffer @page. */
int altmmap_image_read(struct altmmap_object *obj, struct altmmap_image *image, pgoff_t index,
		       void *page)
{
	int err;

	do {
		if (down_read_killable(&obj->barrier))
			return -EINTR;
		err = image_read(obj, image, index, page);
		up_read(&obj->barrier);
		if (err != -ENODATA)
			break;
		err = obj->ops->load(obj, index, false);
	} while (!err);
	return err;
}
