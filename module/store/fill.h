/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_FILL_H
#define ALTMMAP_FILL_H

#include "store/folios.h"

/* What to do about a hole. */
struct altmmap_fill {
	/* If the object is huge, it gets a huge folio where one ends within this size. */
	loff_t size;
	bool base;			/* not this time; that counts as a fallback */
	struct vm_fault *vmf;		/* if set, the pages go where its memory policy says */
};

struct folio *altmmap_fill_missing(struct altmmap_object *obj, pgoff_t index,
				   const struct altmmap_fill *fill);
struct folio *altmmap_fill_exclusive(struct altmmap_object *obj, pgoff_t index,
				     const struct altmmap_fill *fill);
void altmmap_fill_settle(struct altmmap_object *obj, bool keep);
pgoff_t altmmap_fill_ahead(struct altmmap_object *obj, struct vm_fault *vmf, pgoff_t end);

/* The folio at @index. Arguments and results are those of altmmap_fill_missing(). */
static inline struct folio *altmmap_fill_get(struct altmmap_object *obj, pgoff_t index,
					     const struct altmmap_fill *fill)
{
	return altmmap_store_lock(obj, index) ?: altmmap_fill_missing(obj, index, fill);
}

/* Keep the locked @folio resident, to change it if the operation goes ahead. */
static inline int altmmap_fill_hold(struct altmmap_object *obj, struct folio *folio)
{
	return altmmap_is_cache(obj) ? obj->ops->hold(obj, folio) : 0;
}

/* Somebody wants the locked @folio, so it must not be taken back for having @mark. */
static inline void altmmap_fill_claim(struct altmmap_object *obj, struct folio *folio,
				      xa_mark_t mark)
{
	if (unlikely(altmmap_store_marked(obj, folio->index, mark)) && !altmmap_is_cache(obj) &&
	    folio->mapping == &obj->mapping)
		altmmap_store_mark(obj, folio->index, mark, false);
}

#endif
