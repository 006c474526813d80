/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_BATCH_H
#define ALTMMAP_BATCH_H

#include "store/object.h"

void altmmap_batch_map(struct vm_fault *vmf, struct altmmap_object *obj, bool fresh);

/* A batch would get in the way of a PMD, and a snapshot's pages are in two stores. */
static inline bool altmmap_batches(const struct altmmap_object *obj)
{
	return !(obj->flags & (ALTMMAP_HUGE | ALTMMAP_SNAPSHOT));
}

#endif
