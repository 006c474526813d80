// SPDX-License-Identifier: GPL-2.0
/* Getting the folio at an index: finding it, filling a hole, copying it or having it loaded. */

#include "store/fill.h"

static struct folio *fill_alloc(struct vm_fault *vmf, pgoff_t index, unsigned int order, gfp_t gfp)
{
	/* A few more base pages are cheaper than compaction. */
	if (order == ALTMMAP_RUN_ORDER)
		gfp &= ~__GFP_DIRECT_RECLAIM;
	if (!vmf)
		return folio_alloc(gfp, order);
	return altmmap_vma_alloc_folio(gfp, order, vmf->vma,
				       max(vmf->vma->vm_start, (vmf->address & PAGE_MASK) +
							       ((index - vmf->pgoff) << PAGE_SHIFT)));
}

/* Returns the new @folio locked and with its reference, or else puts it. */
static struct folio *fill_insert(struct altmmap_object *obj, struct folio *folio, pgoff_t index,
				 gfp_t gfp, xa_mark_t mark, unsigned long slack)
{
	int err = altmmap_store_add(obj, folio, index, gfp, mark, slack);

	if (!err)
		return folio;
	folio_put(folio);
	return ERR_PTR(err);
}

/* Add a folio of zeroes. Returns it locked, or an error of altmmap_store_add(). */
struct folio *altmmap_fill_new(struct altmmap_object *obj, struct vm_fault *vmf, pgoff_t index,
			       unsigned int order, gfp_t gfp, xa_mark_t mark)
{
	struct folio *folio = fill_alloc(vmf, index, order, gfp);

	folio = folio ? fill_insert(obj, folio, index, gfp, mark, 0) : ERR_PTR(-ENOMEM);
	if (IS_ERR(folio))
		return folio;
	if (!order && vmf && !(vmf->flags & FAULT_FLAG_WRITE))
		altmmap_folio_set_blank(folio);
	if (obj->sharing)
		obj->sharing->added(obj, folio, NULL);
	return folio;
}

static struct folio *fill_hole(struct altmmap_object *obj, pgoff_t index,
			       const struct altmmap_fill *fill, xa_mark_t mark)
{
	pgoff_t start = round_down(index, ALTMMAP_HUGE_PAGES);
	pgoff_t end = start + ALTMMAP_HUGE_PAGES;
	struct folio *folio;

	if (fill->leave_holes)
		return NULL;
	if (altmmap_is_cache(obj))
		obj->ops->expect(obj, 1);
	if (!(obj->flags & ALTMMAP_HUGE) || end > altmmap_pages(fill->size) ||
	    altmmap_borrows(obj, start) || altmmap_store_first(obj, start, end) < end)
		return altmmap_fill_new(obj, fill->vmf, index, 0, ALTMMAP_GFP, mark);

	if (ALTMMAP_HAS_HUGE && !fill->base && altmmap_quota_room(obj->quota) >= ALTMMAP_HUGE_PAGES) {
		folio = altmmap_fill_new(obj, fill->vmf, start, ALTMMAP_HUGE_ORDER, ALTMMAP_GFP_TRY,
					 mark);
		if (!IS_ERR(folio) || folio == ERR_PTR(-EEXIST))
			return folio;
	}

	folio = altmmap_fill_new(obj, fill->vmf, index, 0, ALTMMAP_GFP, mark);
	if (!IS_ERR(folio))
		atomic_long_inc(&obj->huge_fallbacks);
	return folio;
}

static struct folio *fill_copy(struct altmmap_object *obj, pgoff_t index, struct folio *from,
			       const struct altmmap_fill *fill, xa_mark_t mark)
{
	unsigned long slack = fill->slack;
	struct folio *folio;

	if (altmmap_poisoned(from, index))
		return ERR_PTR(-EHWPOISON);
	folio = fill_alloc(fill->vmf, index, 0, ALTMMAP_GFP & ~__GFP_ZERO);
	if (!folio)
		return ERR_PTR(-ENOMEM);

	altmmap_folio_copy(folio, from, index);
	/* Overwriting what nobody else has must work on a full mount. */
	if (!altmmap_quota_room(obj->quota) && obj->sharing->last_user(obj, index))
		slack = ALTMMAP_SOME_SLACK;
	return fill_insert(obj, folio, index, ALTMMAP_GFP, mark, slack);
}

static struct folio *fill_borrowed(struct altmmap_object *obj, pgoff_t index,
				   const struct altmmap_fill *fill, xa_mark_t mark)
{
	struct folio *from = obj->sharing->borrow(obj, index, ALTMMAP_TO_COPY), *folio;

	if (IS_ERR(from) || (from && from->mapping == &obj->mapping))
		return from;
	if (!from)
		return fill_hole(obj, index, fill, mark);

	folio = fill_copy(obj, index, from, fill, mark);
	if (!IS_ERR(folio))
		obj->sharing->added(obj, folio, from);
	altmmap_folio_release(from);
	return folio;
}

static struct folio *fill_missing(struct altmmap_object *obj, pgoff_t index,
				  const struct altmmap_fill *fill, xa_mark_t mark)
{
	struct folio *folio;

	if (altmmap_is_cache(obj) && obj->ops->has(obj, index))
		return ERR_PTR(-ENODATA);
	do {
		folio = altmmap_borrows(obj, index) ? fill_borrowed(obj, index, fill, mark) :
						      fill_hole(obj, index, fill, mark);
		if (folio != ERR_PTR(-EEXIST))
			break;
		folio = altmmap_store_lock(obj, index);
	} while (!folio);
	return folio;
}

/**
 * altmmap_fill_missing() - get a folio that a lookup has just missed
 * @obj: the object, with its barrier held
 * @index: the page
 * @fill: how
 *
 * Return: the folio, locked and with a reference; NULL for a hole left alone;
 * -ENODATA to ask for altmmap_fill_load(); -ENOSPC, -ENOMEM or -EHWPOISON.
 */
struct folio *altmmap_fill_missing(struct altmmap_object *obj, pgoff_t index,
				   const struct altmmap_fill *fill)
{
	return fill_missing(obj, index, fill, XA_PRESENT);
}

/* Wait for a page that gave -ENODATA. The caller holds the barrier only if @exclusive. */
int altmmap_fill_load(struct altmmap_object *obj, pgoff_t index, bool exclusive)
{
	return altmmap_is_cache(obj) ? obj->ops->load(obj, index, exclusive) :
				       obj->sharing->load(obj, index);
}

/*
 * altmmap_fill_get() for an operation that is being prepared under the exclusive
 * barrier, and ends with altmmap_fill_settle(). This also loads.
 */
struct folio *altmmap_fill_exclusive(struct altmmap_object *obj, pgoff_t index,
				     const struct altmmap_fill *fill)
{
	struct folio *folio;
	int err;

	lockdep_assert_held_write(&obj->barrier);
	if (fatal_signal_pending(current))
		return ERR_PTR(-EINTR);
	cond_resched();

	while ((folio = altmmap_store_lock(obj, index) ?:
			fill_missing(obj, index, fill, ALTMMAP_MARK_FRESH)) == ERR_PTR(-ENODATA)) {
		err = altmmap_fill_load(obj, index, true);
		if (err)
			return ERR_PTR(err);
	}
	return folio == ERR_PTR(-EHWPOISON) ? ERR_PTR(-EIO) : folio;
}

/* Prepare for the pages of a range that lie in the locked @folio to change. */
int altmmap_fill_hold(struct altmmap_object *obj, struct folio *folio, pgoff_t start, pgoff_t end,
		      unsigned long slack)
{
	int err = altmmap_is_cache(obj) ? obj->ops->hold(obj, folio) : 0;

	if (err || !obj->sharing)
		return err;
	return obj->sharing->prepare(obj, folio, max(start, folio->index),
				     min(end, folio_next_index(folio)), slack);
}

static void fill_keep(struct altmmap_object *obj, struct folio *folio)
{
	altmmap_store_mark(obj, folio->index, ALTMMAP_MARK_FRESH, false);
	/* Let go of the page that this one hides, unless a rollback would take that for a change. */
	if (altmmap_borrows(obj, folio->index) && !atomic_read(&obj->nr_snapshots) &&
	    !altmmap_observed(obj))
		obj->sharing->change(obj, folio, folio->index, folio->index + 1, ALTMMAP_ANY_SLACK);
}

/* The end of preparing an operation: keep what it allocated and held, or give all that back. */
void altmmap_fill_settle(struct altmmap_object *obj, bool keep)
{
	struct folio *folio;
	pgoff_t index = 0;

	if (obj->sharing)
		obj->sharing->settle(obj, keep);
	if (altmmap_is_cache(obj)) {
		obj->ops->settle(obj, keep);
		return;
	}

	while (mapping_tagged(&obj->mapping, ALTMMAP_MARK_FRESH) &&
	       (folio = altmmap_store_next(obj, &index, ALTMMAP_END, ALTMMAP_MARK_FRESH))) {
		/* A fault needs no barrier, and may have claimed it before we had the lock. */
		if (keep)
			fill_keep(obj, folio);
		else if (altmmap_store_marked(obj, folio->index, ALTMMAP_MARK_FRESH))
			altmmap_store_remove(obj, folio);
		altmmap_folio_release(folio);
	}
}
