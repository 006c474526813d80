/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_FILL_H
#define ALTMMAP_FILL_H

#include "store/folios.h"

/* What altmmap_page_get() does about a hole. */
enum altmmap_fill {
	ALTMMAP_FILL_NONE,
	ALTMMAP_FILL_BASE,
	ALTMMAP_FILL_HUGE,	/* if the object is huge and the folio ends within the size */
};

struct folio *altmmap_page_missing(struct altmmap_object *obj, pgoff_t index,
				   enum altmmap_fill fill, loff_t size);
struct folio *altmmap_page_get_exclusive(struct altmmap_object *obj, pgoff_t index,
					 enum altmmap_fill fill, loff_t size);
int altmmap_page_hold(struct altmmap_object *obj, struct folio *folio);
void altmmap_page_settle(struct altmmap_object *obj, bool keep);
void altmmap_page_ahead(struct altmmap_object *obj, pgoff_t start, pgoff_t end);

/* A fault needs no barrier to map the locked @folio. From then on it may hold data. */
static inline void altmmap_page_claim(struct altmmap_object *obj, struct folio *folio)
{
	if (unlikely(xa_marked(&obj->store, ALTMMAP_MARK_FRESH)) && !(obj->flags & ALTMMAP_BACKED))
		xa_clear_mark(&obj->store, folio->index, ALTMMAP_MARK_FRESH);
}

/* The folio at @index. Arguments and results are those of altmmap_page_missing(). */
static inline struct folio *altmmap_page_get(struct altmmap_object *obj, pgoff_t index,
					     enum altmmap_fill fill, loff_t size)
{
	return altmmap_store_lock(obj, index) ?: altmmap_page_missing(obj, index, fill, size);
}

#endif
