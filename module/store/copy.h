/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_COPY_H
#define ALTMMAP_COPY_H

#include <linux/llist.h>

#include "store/object.h"

/* A saved page that was all zeroes, or a hole. */
#define ALTMMAP_ZEROES xa_mk_value(0)
/* One that memory had failed under. */
#define ALTMMAP_POISON xa_mk_value(1)

/* The uses that a new copy starts with: more than there are images to give it to. */
#define ALTMMAP_COPY_USES INT_MAX

void *altmmap_copy_new(struct altmmap_object *obj, struct llist_head *spares, struct folio *folio,
		       pgoff_t index);
void altmmap_copy_put(struct altmmap_object *obj, struct folio *copy, unsigned long uses,
		      struct llist_head *spares);
void altmmap_spares_free(struct altmmap_object *obj, struct llist_head *spares);

/* Is this entry of an image or of a store a page with contents? */
static inline bool altmmap_is_folio(const void *entry)
{
	return entry && !xa_is_value(entry) && !xa_is_internal(entry);
}

#endif
