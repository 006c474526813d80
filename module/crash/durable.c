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

int altmmap_synced_start(struct altmmap_object *obj, struct altmmap_image *synced)
{
	int err = altmmap_barrier_lock(obj);

	if (err)
		return err;
	/* A sync can extend the image, over pages that were not synced with it. */
	synced->end = ALTMMAP_END;
	err = altmmap_barrier_sync(obj, 0, ALTMMAP_END) ?: altmmap_barrier_freeze(obj, synced);
	altmmap_barrier_unlock(obj);
	return err;
}

void altmmap_synced_stop(struct altmmap_object *obj, struct altmmap_image *synced)
{
	down_write(&obj->barrier);
	altmmap_image_detach(obj, synced);
	altmmap_barrier_unlock(obj);
	altmmap_image_free(obj, synced);
}

/* Let write-protected pages reach the disk, with as much of the size as holds them. */
static void synced_write(struct altmmap_object *obj, struct altmmap_image *synced, pgoff_t start,
			 pgoff_t end)
{
	end = min(end, altmmap_end(obj));
	if (start >= end)
		return;
	altmmap_image_forget(obj, synced, start, end);
	synced->size = max(synced->size, min(obj->size, altmmap_bytes(end)));
}

static void synced_write_size(struct altmmap_object *obj, struct altmmap_image *synced)
{
	altmmap_image_forget(obj, synced, altmmap_end(obj), ALTMMAP_END);
	synced->size = obj->size;
}

/* Sync a range. All pages there could be, from 0 to ALTMMAP_END, stand for fsync. */
int altmmap_synced_sync(struct altmmap_object *obj, struct altmmap_image *synced, pgoff_t start,
			pgoff_t end)
{
	int err = altmmap_barrier_lock(obj);

	if (err)
		return err;

	err = altmmap_barrier_sync(obj, start, end);
	if (!err) {
		synced_write(obj, synced, start, end);
		if (!start && end == ALTMMAP_END)
			synced_write_size(obj, synced);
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
static int synced_keep(struct altmmap_object *obj, struct altmmap_image *synced,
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

	xa_for_each(&synced->saved, index, copy) {
		if (lucky(luck, index))
			synced_write(obj, synced, index, index + 1);
		cond_resched();
	}
	if (lucky(luck, ALTMMAP_END))
		synced_write_size(obj, synced);
	return altmmap_barrier_save_pinned(obj, 0, ALTMMAP_END);
}

/* The power fails, but the object is left as it is for now. */
int altmmap_synced_keep(struct altmmap_object *obj, struct altmmap_image *synced,
			const struct altmmap_luck *luck)
{
	int err = altmmap_barrier_lock(obj);

	if (!err) {
		err = synced_keep(obj, synced, luck);
		altmmap_barrier_unlock(obj);
	}
	return err;
}

/* The power fails and comes back, with no write in between. */
int altmmap_synced_restore(struct altmmap_object *obj, struct altmmap_image *synced,
			   const struct altmmap_luck *luck)
{
	int err = altmmap_barrier_lock(obj);

	if (!err) {
		err = synced_keep(obj, synced, luck) ?: altmmap_restore(obj, synced);
		altmmap_barrier_unlock(obj);
	}
	return err;
}
