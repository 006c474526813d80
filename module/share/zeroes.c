// SPDX-License-Identifier: GPL-2.0
/*
 * What a borrower's holes are mapped to. The kernel's own zero page cannot come from ->fault,
 * and takes no futex. These are clean page cache, so reclaim frees them once they are unmapped.
 */

#include "share/shelf.h"
#include "share/zeroes.h"
#include "store/space.h"

static const struct address_space_operations zeroes_aops = {
	.dirty_folio	= noop_dirty_folio,
	.migrate_folio	= filemap_migrate_folio,
};

void altmmap_zeroes_init(struct address_space *zeroes)
{
	altmmap_space_init(zeroes, altmmap_foster, &zeroes_aops);
	mapping_clear_unevictable(zeroes);
}

/* The folio for the hole at @index, locked and with a reference; or -ENOMEM. */
struct folio *altmmap_zeroes_lock(struct address_space *zeroes, pgoff_t index)
{
	struct folio *folio = __filemap_get_folio(zeroes, index / ALTMMAP_ZEROES_SPAN,
						  FGP_LOCK | FGP_CREAT, mapping_gfp_mask(zeroes));

	if (IS_ERR_OR_NULL(folio))
		return ERR_PTR(-ENOMEM);
	if (!folio_test_uptodate(folio)) {
		folio_zero_range(folio, 0, PAGE_SIZE);
		folio_mark_uptodate(folio);
	}
	return folio;
}

/* See through the faults that have zeroes for a range. Returns whether any may be mapped there. */
bool altmmap_zeroes_outwait(struct address_space *zeroes, pgoff_t start, pgoff_t end)
{
	unsigned long index;
	struct folio *folio;
	bool any = false;

	xa_for_each_range(&zeroes->i_pages, index, folio, start / ALTMMAP_ZEROES_SPAN,
			  (end - 1) / ALTMMAP_ZEROES_SPAN) {
		folio = __filemap_get_folio(zeroes, index, FGP_LOCK, 0);
		if (!IS_ERR_OR_NULL(folio)) {
			any = true;
			altmmap_folio_release(folio);
		}
		cond_resched();
	}
	return any;
}
