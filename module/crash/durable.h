/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_DURABLE_H
#define ALTMMAP_DURABLE_H

#include "store/object.h"

/* Which of its unsynced pages an object keeps in a power cut. */
struct altmmap_luck {
	u64 seed;
	u64 id;				/* tells the files of one cut apart */
	u32 percent;
};

int altmmap_synced_start(struct altmmap_object *obj, struct altmmap_image *synced);
void altmmap_synced_stop(struct altmmap_object *obj, struct altmmap_image *synced);
int altmmap_synced_sync(struct altmmap_object *obj, struct altmmap_image *synced, pgoff_t start,
			pgoff_t end);
int altmmap_synced_keep(struct altmmap_object *obj, struct altmmap_image *synced,
			const struct altmmap_luck *luck);
int altmmap_synced_restore(struct altmmap_object *obj, struct altmmap_image *synced,
			   const struct altmmap_luck *luck);

#endif
