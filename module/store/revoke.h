/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_REVOKE_H
#define ALTMMAP_REVOKE_H

#include "store/object.h"

bool altmmap_folio_held(struct folio *folio);
bool altmmap_folio_in_own_io(struct folio *folio);

void altmmap_area_count(struct vm_area_struct *vma);
void altmmap_area_uncount(struct vm_area_struct *vma);
int altmmap_areas_outwait(struct altmmap_object *obj);

/*
 * Is the locked @folio worth an unmap? One that meets another zap of the same process
 * flushes the TLB for both, even if it finds nothing.
 */
static inline bool altmmap_folio_reachable(struct folio *folio)
{
	return folio_mapped(folio) || altmmap_folio_held(folio);
}

/* Only a PMD can stay writable in a TLB after munmap has cleared it. */
static inline bool altmmap_counts_areas(const struct altmmap_object *obj)
{
	return obj->flags & ALTMMAP_HUGE;
}

#endif
