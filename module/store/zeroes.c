// SPDX-License-Identifier: GPL-2.0
/* What the holes of a loan are mapped to. The kernel's own zero page cannot come from ->fault. */

#include "store/folios.h"
#include "store/revoke.h"
#include "store/zeroes.h"

/* So few that no number of forks, each copying them all, overflows the folio's counts. */
#define ZEROES_MAX_REFS 256

static struct folio *zeroes_get(struct altmmap_loan *loan)
{
	struct folio *folio;

	spin_lock(&loan->lock);
	folio = loan->zeroes;
	if (folio)
		folio_get(folio);
	spin_unlock(&loan->lock);
	return folio;
}

/* The present page, locked and with a reference, or NULL. */
static struct folio *zeroes_present(struct altmmap_loan *loan)
{
	struct folio *folio;

	while ((folio = zeroes_get(loan))) {
		folio_lock(folio);
		/* Once it is replaced, no reference is sure to outlast this lock. */
		if (READ_ONCE(loan->zeroes) == folio)
			break;
		altmmap_folio_release(folio);
	}
	return folio;
}

/* Returns a page of zeroes, locked and with a reference. */
struct folio *altmmap_zeroes_lock(struct altmmap_loan *loan)
{
	struct folio *folio = zeroes_present(loan), *old;

	if (folio && folio_ref_count(folio) < ZEROES_MAX_REFS && !folio_test_hwpoison(folio))
		return folio;
	if (folio)
		altmmap_folio_release(folio);

	folio = folio_alloc(ALTMMAP_GFP_LOOSE | __GFP_ZERO, 0);
	if (!folio)
		return ERR_PTR(-ENOMEM);
	__folio_mark_uptodate(folio);
	__folio_set_locked(folio);
	folio_get(folio);

	spin_lock(&loan->lock);
	old = loan->zeroes;
	WRITE_ONCE(loan->zeroes, folio);
	spin_unlock(&loan->lock);
	if (old) {
		/* Older pages of zeroes are only ever locked after newer ones. */
		altmmap_outwait_faults(old);
		folio_put(old);
	}
	return folio;
}

/* See through the faults that have such a page for @obj, and unmap the range if any ever had. */
void altmmap_zeroes_revoke(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct folio *folio = zeroes_present(altmmap_loan(obj));

	if (folio) {
		altmmap_folio_release(folio);
		altmmap_store_unmap(obj, start, end);
	}
}
