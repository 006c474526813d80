/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_DURABLE_H
#define ALTMMAP_DURABLE_H

#include "store/image.h"

/* Which of its unsynced pages an object keeps in a power cut. */
struct altmmap_luck {
	u64 seed;
	u64 id;				/* tells the files of one cut apart */
	u32 percent;
};

int altmmap_durable_start(struct altmmap_object *obj, struct altmmap_image *durable);
void altmmap_durable_stop(struct altmmap_object *obj, struct altmmap_image *durable);
int altmmap_durable_sync(struct altmmap_object *obj, struct altmmap_image *durable, pgoff_t start,
			pgoff_t end);
int altmmap_durable_keep(struct altmmap_object *obj, struct altmmap_image *durable,
			const struct altmmap_luck *luck);
int altmmap_durable_restore(struct altmmap_object *obj, struct altmmap_image *durable,
			   const struct altmmap_luck *luck);

#endif
