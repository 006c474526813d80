// SPDX-License-Identifier: GPL-2.0
/*
 * What a disk would hold of one object: an image that each sync brings up to
 * date. Its saved pages are exactly the unsynced ones, and syncing a page is
 * forgetting it.
 */

#include "crash/chance.h"
#include "crash/durable.h"
#include "store/barrier.h"
#include "store/image.h"
#include "store/restore.h"

int altmmap_durable_start(struct altmmap_object *obj, struct altmmap_image *durable)
{
	int err = altmmap_barrier_lock(obj);

	if (err)
		return err;
	/* A sync can extend the image, over pages that were not synced with it. */
	durable->end = ALTMMAP_END;
	err = altmmap_barrier_sync(obj, 0, ALTMMAP_END) ?: altmmap_barrier_freeze(obj, durable);
	altmmap_barrier_unlock(obj);
	return err;
}

void altmmap_durable_stop(struct altmmap_object *obj, struct altmmap_image *durable)
{
	down_write(&obj->barrier);
	altmmap_image_detach(obj, durable);
	altmmap_barrier_unlock(obj);
	altmmap_image_free(obj, durable);
}

/* Let write-protected pages reach the disk, with as much of the size as holds them. */
static void durable_write(struct altmmap_object *obj, struct altmmap_image *durable, pgoff_t start,
			 pgoff_t end)
{
	end = min(end, altmmap_end(obj));
	if (start >= end)
		return;
	altmmap_image_forget(obj, durable, start, end);
	durable->size = max(durable->size, min(obj->size, altmmap_bytes(end)));
}

static void durable_write_size(struct altmmap_object *obj, struct altmmap_image *durable)
{
	altmmap_image_forget(obj, durable, altmmap_end(obj), ALTMMAP_END);
	durable->size = obj->size;
}

/* Sync a range. All pages there could be, from 0 to ALTMMAP_END, stand for fsync. */
int altmmap_durable_sync(struct altmmap_object *obj, struct altmmap_image *durable, pgoff_t start,
			pgoff_t end)
{
	int err = altmmap_barrier_lock(obj);

	if (err)
		return err;

	err = altmmap_barrier_sync(obj, start, end);
	if (!err) {
		durable_write(obj, durable, start, end);
		if (!start && end == ALTMMAP_END)
			durable_write_size(obj, durable);
		err = altmmap_barrier_save_pinned(obj, start, end);
	}
	altmmap_barrier_unlock(obj);
	return err;
}

static bool lucky(const struct altmmap_luck *luck, pgoff_t index)
{
	return altmmap_chance(luck->seed, luck->id, index, luck->percent, 100);
}

/* Do what background write-back might have done. Under the barrier. */
static int durable_keep(struct altmmap_object *obj, struct altmmap_image *durable,
		       const struct altmmap_luck *luck)
{
	unsigned long index;
	void *copy;
	int err;

	if (!luck->percent)
		return 0;
	err = altmmap_barrier_protect(obj, 0, ALTMMAP_END);
	if (err)
		return err;

	xa_for_each_marked(&durable->saved, index, copy, ALTMMAP_SAVED) {
		if (lucky(luck, index))
			durable_write(obj, durable, index, index + 1);
		cond_resched();
	}
	if (lucky(luck, ALTMMAP_END))
		durable_write_size(obj, durable);
	return altmmap_barrier_save_pinned(obj, 0, ALTMMAP_END);
}

/* The power fails, but the object is left as it is for now. */
int altmmap_durable_keep(struct altmmap_object *obj, struct altmmap_image *durable,
			const struct altmmap_luck *luck)
{
	int err = altmmap_barrier_lock(obj);

	if (!err) {
		err = durable_keep(obj, durable, luck);
		altmmap_barrier_unlock(obj);
	}
	return err;
}

/* The power fails and comes back, with no write in between. */
int altmmap_durable_restore(struct altmmap_object *obj, struct altmmap_image *durable,
			   const struct altmmap_luck *luck)
{
	int err = altmmap_barrier_lock(obj);

	if (!err) {
		err = durable_keep(obj, durable, luck) ?: altmmap_restore(obj, durable);
		altmmap_barrier_unlock(obj);
	}
	return err;
}
