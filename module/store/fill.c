// SPDX-License-Identifier: GPL-2.0
/* Getting the folio at an index: finding it, filling a hole, copying it or having it loaded. */

#include <linux/highmem.h>

#include "store/fill.h"
#include "store/trim.h"

#define AHEAD_MAX 256UL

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
				 gfp_t gfp, xa_mark_t mark)
{
	int err = altmmap_store_add(obj, folio, index, gfp, mark);

	if (!err)
		return folio;
	folio_put(folio);
	return ERR_PTR(err);
}

static struct folio *fill_add(struct altmmap_object *obj, struct vm_fault *vmf, pgoff_t index,
			      unsigned int order, gfp_t gfp, xa_mark_t mark)
{
	struct folio *folio = fill_alloc(vmf, index, order, gfp);

	return folio ? fill_insert(obj, folio, index, gfp, mark) : ERR_PTR(-ENOMEM);
}

static struct folio *fill_hole(struct altmmap_object *obj, pgoff_t index,
			       const struct altmmap_fill *fill, xa_mark_t mark)
{
	pgoff_t start = round_down(index, ALTMMAP_HUGE_PAGES);
	pgoff_t end = start + ALTMMAP_HUGE_PAGES;
	struct folio *folio;

	if (altmmap_is_cache(obj))
		obj->ops->expect(obj, 1);
	if (!(obj->flags & ALTMMAP_HUGE) || end > altmmap_pages(fill->size) ||
	    altmmap_borrows(obj, start) || altmmap_store_first(obj, start, end) < end)
		return fill_add(obj, fill->vmf, index, 0, ALTMMAP_GFP, mark);

	if (IS_ENABLED(CONFIG_TRANSPARENT_HUGEPAGE) && !fill->base &&
	    altmmap_quota_room(obj->quota) >= ALTMMAP_HUGE_PAGES) {
		folio = fill_add(obj, fill->vmf, start, ALTMMAP_HUGE_ORDER, ALTMMAP_GFP_TRY, mark);
		if (!IS_ERR(folio) || folio == ERR_PTR(-EEXIST))
			return folio;
	}

	folio = fill_add(obj, fill->vmf, index, 0, ALTMMAP_GFP, mark);
	if (!IS_ERR(folio))
		atomic_long_inc(&obj->huge_fallbacks);
	return folio;
}

/* It is not marked: by the time that its operation fails, the source has let go of the page. */
static struct folio *fill_copy(struct altmmap_object *obj, pgoff_t index, struct vm_fault *vmf,
			       struct folio *from)
{
	struct folio *folio;

	if (altmmap_poisoned(from, index))
		return ERR_PTR(-EHWPOISON);
	folio = fill_alloc(vmf, index, 0, ALTMMAP_GFP & ~__GFP_ZERO);
	if (!folio)
		return ERR_PTR(-ENOMEM);

	copy_highpage(&folio->page, folio_file_page(from, index));
	flush_dcache_folio(folio);
	return fill_insert(obj, folio, index, ALTMMAP_GFP, XA_PRESENT);
}

static struct folio *fill_missing(struct altmmap_object *obj, pgoff_t index,
				  const struct altmmap_fill *fill, xa_mark_t mark)
{
	const struct altmmap_source_ops *ops = obj->ops;
	struct folio *folio, *from;

	do {
		from = ops ? ops->find(obj, index) : NULL;
		if (IS_ERR(from) || (!from && !fill))
			return from;

		folio = from ? fill_copy(obj, index, fill ? fill->vmf : NULL, from) :
			       fill_hole(obj, index, fill, mark);
		if (!IS_ERR(folio) && ops && ops->added)
			ops->added(obj, index, from);
		else if (from)
			altmmap_folio_release(from);
		if (folio == ERR_PTR(-EEXIST))
			folio = altmmap_store_lock(obj, index);
	} while (!folio);
	return folio;
}

/**
 * altmmap_fill_missing() - get a folio that a lookup has just missed
 * @obj: the object, with its barrier held
 * @index: the page
 * @fill: how to fill a hole, or NULL to leave it
 *
 * Return: the folio, locked and with a reference; NULL for a hole left alone;
 * -ENODATA if the page has to be loaded first; -ENOSPC, -ENOMEM, -EHWPOISON or -EINTR.
 */
struct folio *altmmap_fill_missing(struct altmmap_object *obj, pgoff_t index,
				   const struct altmmap_fill *fill)
{
	return fill_missing(obj, index, fill, XA_PRESENT);
}

/*
 * altmmap_fill_get() under the exclusive barrier, where it also loads. A caller that
 * fills holes ends with altmmap_fill_settle().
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
		err = obj->ops->load(obj, index, true);
		if (err)
			return ERR_PTR(err);
	}
	if (!IS_ERR_OR_NULL(folio))
		altmmap_fill_claim(obj, folio, ALTMMAP_MARK_AHEAD);
	return folio == ERR_PTR(-EHWPOISON) ? ERR_PTR(-EIO) : folio;
}

/* The end of preparing an operation: keep what it allocated and held, or undo that. */
void altmmap_fill_settle(struct altmmap_object *obj, bool keep)
{
	struct folio *folio;
	pgoff_t index = 0;

	if (altmmap_is_cache(obj)) {
		obj->ops->settle(obj, keep);
		return;
	}

	while ((folio = altmmap_store_next(obj, &index, ALTMMAP_END, ALTMMAP_MARK_FRESH))) {
		/* A fault needs no barrier, and may have claimed it before we had the lock. */
		if (!keep && altmmap_store_marked(obj, folio->index, ALTMMAP_MARK_FRESH))
			altmmap_store_remove(obj, folio);
		else
			altmmap_store_mark(obj, folio->index, ALTMMAP_MARK_FRESH, false);
		altmmap_folio_release(folio);
	}
}

/* A run has come as far as @index, so it has used what was allocated for it last time. */
static void ahead_confirm(struct altmmap_object *obj, pgoff_t index)
{
	XA_STATE(xas, &obj->mapping.i_pages, index - min(index, AHEAD_MAX + ALTMMAP_RUN_PAGES));
	struct folio *folio;

	xas_lock_irq(&xas);
	xas_for_each_marked(&xas, folio, index - 1, ALTMMAP_MARK_AHEAD)
		xas_clear_mark(&xas, ALTMMAP_MARK_AHEAD);
	xas_unlock_irq(&xas);
}

/*
 * Is the page before @index one that was allocated ahead, and shows no sign of use? A
 * stride may have jumped over it. If this is a run after all, the next fault tells.
 */
static bool ahead_skipped(struct altmmap_object *obj, pgoff_t index)
{
	struct folio *folio = altmmap_store_lock(obj, index - 1);
	bool skipped;

	if (!folio)
		return true;
	skipped = altmmap_store_marked(obj, folio->index, ALTMMAP_MARK_AHEAD) &&
		  !altmmap_poisoned(folio, index - 1) &&
		  !memchr_inv(altmmap_folio_byte(folio, altmmap_bytes(index - 1)), 0, PAGE_SIZE);
	altmmap_folio_release(folio);
	return skipped;
}

/*
 * If a fault on a hole continues a sequential run, fill that hole and as many more
 * as the run is long, up to @end and as far as that is easy. Returns where the new
 * pages end. Under the barrier.
 */
pgoff_t altmmap_fill_ahead(struct altmmap_object *obj, struct vm_fault *vmf, pgoff_t end)
{
	bool large = IS_ENABLED(CONFIG_TRANSPARENT_HUGEPAGE) &&
		     !(ALTMMAP_SPREADS_DIRTY && altmmap_tracked(obj));
	pgoff_t index = vmf->pgoff;
	struct folio *folio;
	unsigned int order;
	unsigned long nr;

	if (altmmap_is_cache(obj) || altmmap_borrows(obj, index))
		return index;
	nr = altmmap_store_behind(obj, index, AHEAD_MAX);
	if (nr < ALTMMAP_RUN_PAGES || ahead_skipped(obj, index))
		return index;
	ahead_confirm(obj, index);
	if (altmmap_quota_room(obj->quota) < 4 * nr)
		return index;

	end = altmmap_store_first(obj, index, min(end, round_up(index + nr, ALTMMAP_RUN_PAGES)));
	while (index < end) {
		order = large && IS_ALIGNED(index, ALTMMAP_RUN_PAGES) &&
			index + ALTMMAP_RUN_PAGES <= end ? ALTMMAP_RUN_ORDER : 0;
		folio = fill_add(obj, vmf, index, order, ALTMMAP_GFP_TRY, ALTMMAP_MARK_AHEAD);
		if (!IS_ERR(folio)) {
			index = folio_next_index(folio);
			altmmap_folio_release(folio);
		} else if (order && folio == ERR_PTR(-ENOMEM)) {
			large = false;
		} else {
			break;
		}
	}
	altmmap_trim_enlist(obj);
	return index;
}
