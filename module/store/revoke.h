/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_REVOKE_H
#define ALTMMAP_REVOKE_H

#include "store/object.h"

bool altmmap_folio_held(struct folio *folio);
void altmmap_revoke(struct address_space *mapping, struct folio *folio, pgoff_t start, pgoff_t end);
void altmmap_revoke_heirs(struct altmmap_object *obj, struct folio *folio, pgoff_t start,
			  pgoff_t end);
void altmmap_revoke_borrowed(struct altmmap_object *obj, struct folio *folio, pgoff_t index);
void altmmap_revoke_all(struct altmmap_object *obj, struct folio *folio);
void altmmap_heirs_unmap(struct altmmap_object *obj, pgoff_t start, pgoff_t end);

void altmmap_area_count(struct vm_area_struct *vma);
void altmmap_area_uncount(struct vm_area_struct *vma);

/*
 * The mappings that munmap leaves within reach of a TLB: those with clean PTEs or
 * with PMDs. ->vm_private_data says if one is counted.
 */
static inline bool altmmap_counts_areas(const struct altmmap_object *obj)
{
	return obj->flags & ALTMMAP_HUGE || rcu_access_pointer(obj->loan);
}

/* May an heir map this folio or copy? It changes under the folio's lock. */
static inline bool altmmap_folio_lent(struct folio *folio)
{
	return folio_test_mappedtodisk(folio);
}

static inline void altmmap_folio_lend(struct folio *folio)
{
	if (!altmmap_folio_lent(folio))
		folio_set_mappedtodisk(folio);
}

static inline void altmmap_folio_unlend(struct folio *folio)
{
	folio_clear_mappedtodisk(folio);
}

/*
 * A fault gives its reference to the page table before it unlocks the folio. So
 * the owner of a folio that faults can no longer find calls this before its put.
 */
static inline void altmmap_outwait_faults(struct folio *folio)
{
	folio_lock(folio);
	folio_unlock(folio);
}

#endif
