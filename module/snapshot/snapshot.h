/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_SNAPSHOT_H
#define ALTMMAP_SNAPSHOT_H

#include "store/loan.h"

int altmmap_snapshot_take(struct altmmap_object *obj, struct altmmap_object *origin);
int altmmap_rollback(struct altmmap_object *obj, struct altmmap_object *snapshot);

static inline bool altmmap_is_snapshot(const struct altmmap_object *obj)
{
	return obj->flags & ALTMMAP_SNAPSHOT;
}

#endif
