// SPDX-License-Identifier: GPL-2.0
/*
 * Taking back a folio that heirs have had mapped, before it changes.
 *
 * Unmapping does not end I/O that has pinned the folio through an heir's mapping, and
 * such I/O must not carry the change. So the holder keeps the folio, and the object
 * goes on with a twin. The kernel does not tell whose a pin is, or which way it goes.
 */

#include <linux/delay.h>

#include "store/folios.h"
#include "store/open.h"
#include "store/recall.h"
#include "store/revoke.h"

#define PIN_PATIENCE HZ

static bool recall_replace(struct altmmap_object *obj, struct folio *folio)
{
	unsigned int order = folio_order(folio);
	struct folio *twin;
	long i;

	if (!altmmap_folio_sound(folio))
		return false;
	/* The same node and the same cgroup, so that every counter stays as it is. */
	twin = __folio_alloc_node((ALTMMAP_GFP_TRY & ~__GFP_ZERO) | __GFP_THISNODE, order,
				  folio_nid(folio));
	if (!twin)
		return false;

	for (i = 0; i < folio_nr_pages(folio); i++) {
		copy_highpage(folio_page(twin, i), folio_page(folio, i));
		cond_resched();
	}
	flush_dcache_folio(twin);
	altmmap_store_replace(obj, folio, twin);
	return true;
}

/* The locked @folio has just been revoked from all heirs. Under the barrier. */
void altmmap_recall(struct altmmap_object *obj, struct folio *folio)
{
	unsigned long deadline = jiffies + PIN_PATIENCE;

	altmmap_folio_unlend(folio);
	if (!altmmap_folio_held(folio))
		return;
	if (!altmmap_open_exposed(obj, folio->index, folio_next_index(folio)) &&
	    recall_replace(obj, folio))
		return;

	/* The object's own I/O may be writing to another page of it, so it has to stay. */
	while (folio_maybe_dma_pinned(folio) && time_before(jiffies, deadline) &&
	       !fatal_signal_pending(current))
		usleep_range(200, 1000);
}
