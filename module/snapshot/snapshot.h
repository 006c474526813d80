/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_SNAPSHOT_H
#define ALTMMAP_SNAPSHOT_H

#include "store/object.h"

int altmmap_snapshot_take(struct altmmap_object *snapshot, struct altmmap_object *origin);
void altmmap_snapshot_drop(struct altmmap_object *snapshot);
struct folio *altmmap_snapshot_lock(struct altmmap_object *snapshot, pgoff_t index);
int altmmap_rollback(struct altmmap_object *obj, struct altmmap_object *snapshot);

#endif
