// SPDX-License-Identifier: GPL-2.0
/*
 * Allocating ahead of a sequential run of faults.
 *
 * Such pages are mapped at once, so nothing tells later whether the program has used one,
 * and none can be taken back. They are therefore allocated only far from every limit.
 */

#include <linux/hash.h>
#include <linux/sizes.h>

#include "store/ahead.h"
#include "store/cgroup.h"
#include "store/fill.h"

#define AHEAD_MAX	256UL
/* A run gets this part of its length, which bounds what it can leave unused. */
#define AHEAD_SHARE	4

static bool far_from_limits(struct altmmap_object *obj)
{
	unsigned long margin = min(SZ_512M / PAGE_SIZE, totalram_pages() / 4);

	return altmmap_quota_room(obj->quota) >= margin && altmmap_cgroup_has_room(margin);
}

static pgoff_t *run_end(struct altmmap_object *obj, pgoff_t end)
{
	return &obj->run_ends[hash_long(end, ALTMMAP_RUN_HINTS_BITS)];
}

/*
 * Is the page before @index one that was allocated ahead, and shows no sign of use? A
 * stride may have jumped over it. If this is a run after all, the next fault tells.
 */
static bool ahead_skipped(struct altmmap_object *obj, pgoff_t index)
{
	struct folio *folio;
	bool skipped;

	if (READ_ONCE(*run_end(obj, index)) != index)
		return false;
	folio = altmmap_store_lock(obj, index - 1);
	if (!folio)
		return true;
	skipped = altmmap_page_is_zero(folio, index - 1);
	altmmap_folio_release(folio);
	return skipped;
}

/*
 * If a fault on a hole continues a sequential run, fill that hole and some more, up to
 * @end and as far as that is easy. Returns where the new pages end. Under the barrier.
 */
pgoff_t altmmap_fill_ahead(struct altmmap_object *obj, struct vm_fault *vmf, pgoff_t end)
{
	/* The write hook would only split a large folio again. */
	bool large = IS_ENABLED(CONFIG_TRANSPARENT_HUGEPAGE) &&
		     !(ALTMMAP_SPREADS_DIRTY && obj->was_observed);
	pgoff_t index = vmf->pgoff;
	struct folio *folio;
	unsigned int order;
	unsigned long nr;

	if (altmmap_is_cache(obj) || altmmap_borrows(obj, index) || !far_from_limits(obj))
		return index;
	nr = altmmap_store_behind(obj, index, AHEAD_MAX * AHEAD_SHARE);
	if (nr < ALTMMAP_RUN_PAGES || ahead_skipped(obj, index))
		return index;

	end = min(end, round_up(index + nr / AHEAD_SHARE, ALTMMAP_RUN_PAGES));
	end = altmmap_store_first(obj, index, end);
	while (index < end) {
		order = large && IS_ALIGNED(index, ALTMMAP_RUN_PAGES) &&
			index + ALTMMAP_RUN_PAGES <= end ? ALTMMAP_RUN_ORDER : 0;
		folio = altmmap_fill_new(obj, vmf, index, order, ALTMMAP_GFP_TRY, XA_PRESENT);
		if (!IS_ERR(folio)) {
			index = folio_next_index(folio);
			altmmap_folio_release(folio);
		} else if (order && folio == ERR_PTR(-ENOMEM)) {
			large = false;
		} else {
			break;
		}
	}
	WRITE_ONCE(*run_end(obj, index), index);
	return index;
}
