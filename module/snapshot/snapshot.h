/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_SNAPSHOT_H
#define ALTMMAP_SNAPSHOT_H

#include "store/image.h"

/* What a snapshot's object has for a source. Its own store stays empty. */
struct altmmap_snapshot {
	struct altmmap_object *origin;	/* with a reference */
	struct altmmap_image image;	/* one of the origin's */
	spinlock_t lock;
	struct folio *zeroes;		/* what holes are mapped to; under the lock */
};

int altmmap_snapshot_take(struct altmmap_object *obj, struct altmmap_object *origin);
void altmmap_snapshot_drop(struct altmmap_object *obj);
struct folio *altmmap_snapshot_lock(struct altmmap_snapshot *snapshot, pgoff_t index);
unsigned int altmmap_snapshot_count(struct altmmap_object *origin);
int altmmap_rollback(struct altmmap_object *obj, struct altmmap_snapshot *snapshot);

/* NULL for any other object. */
static inline struct altmmap_snapshot *altmmap_snapshot(struct altmmap_object *obj)
{
	return obj->flags & ALTMMAP_SNAPSHOT ? obj->source : NULL;
}

#endif
