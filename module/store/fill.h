/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_FILL_H
#define ALTMMAP_FILL_H

#include "store/folios.h"

/* What to do about a page that is not resident. */
struct altmmap_fill {
	/* If the object is huge, a hole gets a huge folio where one ends within this size. */
	loff_t size;
	bool base;			/* not this time; that counts as a fallback */
	bool leave_holes;
	unsigned long slack;		/* for the copy of a borrowed page */
	struct vm_fault *vmf;		/* if set, the pages go where its memory policy says */
};

struct folio *altmmap_fill_new(struct altmmap_object *obj, struct vm_fault *vmf, pgoff_t index,
			       unsigned int order, gfp_t gfp, xa_mark_t mark);
struct folio *altmmap_fill_missing(struct altmmap_object *obj, pgoff_t index,
				   const struct altmmap_fill *fill);
int altmmap_fill_load(struct altmmap_object *obj, pgoff_t index, bool exclusive);
struct folio *altmmap_fill_exclusive(struct altmmap_object *obj, pgoff_t index,
				     const struct altmmap_fill *fill);
int altmmap_fill_hold(struct altmmap_object *obj, struct folio *folio, pgoff_t start, pgoff_t end,
		      unsigned long slack);
void altmmap_fill_settle(struct altmmap_object *obj, bool keep);

/* The folio at @index. Arguments and results are those of altmmap_fill_missing(). */
static inline struct folio *altmmap_fill_get(struct altmmap_object *obj, pgoff_t index,
					     const struct altmmap_fill *fill)
{
	return altmmap_store_lock(obj, index) ?: altmmap_fill_missing(obj, index, fill);
}

/* A fault wants the locked @folio, so an operation that fails must not take it back. */
static inline void altmmap_fill_claim(struct altmmap_object *obj, struct folio *folio)
{
	if (unlikely(altmmap_store_marked(obj, folio->index, ALTMMAP_MARK_FRESH)) &&
	    !altmmap_is_cache(obj) && folio->mapping == &obj->mapping)
		altmmap_store_mark(obj, folio->index, ALTMMAP_MARK_FRESH, false);
}

#endif
