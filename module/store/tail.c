// SPDX-License-Identifier: GPL-2.0
/*
 * The tail: the bytes between the size and the end of its page. A mapping can store there, but
 * those bytes belong to nobody, so wiping them needs no write hook.
 */

#include "store/folios.h"
#include "store/tail.h"

/*
 * The caller may have the tail's folio @locked already. Without that lock, migration
 * could copy the old bytes, and a write could be moving the size.
 */
void altmmap_tail_zero(struct altmmap_object *obj, struct folio *locked)
{
	loff_t size = altmmap_size(obj);
	pgoff_t index = size >> PAGE_SHIFT;
	struct folio *folio;

	if (!offset_in_page(size))
		return;
	folio = locked && folio_contains(locked, index) ? locked : altmmap_store_lock(obj, index);
	if (folio && size == altmmap_size(obj))
		altmmap_folio_zero(folio, size, round_up(size, PAGE_SIZE));
	if (folio && folio != locked)
		altmmap_folio_release(folio);
}

/* A hint that needs no lock. */
static bool tail_is_zero(struct altmmap_object *obj)
{
	loff_t size = altmmap_size(obj);
	struct folio *folio = offset_in_page(size) ? altmmap_store_get(obj, size >> PAGE_SHIFT) : NULL;
	bool zero = true;

	if (folio) {
		zero = altmmap_poisoned(folio, size >> PAGE_SHIFT) ||
		       !memchr_inv(altmmap_folio_byte(folio, size), 0,
				   PAGE_SIZE - offset_in_page(size));
		folio_put(folio);
	}
	return zero;
}

/* A shared mapping is being closed. The barrier's holder may be waiting for that. */
void altmmap_tail_close(struct altmmap_object *obj)
{
	if (tail_is_zero(obj))
		return;
	filemap_invalidate_lock_shared(&obj->mapping);
	altmmap_tail_zero(obj, NULL);
	filemap_invalidate_unlock_shared(&obj->mapping);
}
