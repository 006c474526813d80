/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_SNAPSHOT_H
#define ALTMMAP_SNAPSHOT_H

#include "store/object.h"

int altmmap_derive(struct altmmap_object *obj, struct file *origin);
void altmmap_derived_end(struct altmmap_object *obj);
int altmmap_rollback(struct altmmap_object *obj, struct altmmap_object *snapshot, bool idle);
unsigned long altmmap_snapshot_pages(struct altmmap_object *snapshot);

static inline bool altmmap_is_snapshot(const struct altmmap_object *obj)
{
	return obj->flags & ALTMMAP_SNAPSHOT;
}

#endif
