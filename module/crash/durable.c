// SPDX-License-Identifier: GPL-2.0
/*
 * What a disk would hold of one object: an image that each sync brings up to
 * date. Its saved pages are exactly the unsynced ones, and syncing a page is
 * forgetting it.
 */

#include "crash/chance.h"
#include "crash/durable.h"
#include "store/restore.h"

/* A failed sync took the page for clean, so nothing writes it until it changes again. */
#define DURABLE_DROPPED XA_MARK_1

static void durable_mark(struct altmmap_image *durable, unsigned long index, pgoff_t end, bool drop)
{
	for (; index < end && xa_find(&durable->saved, &index, end - 1,
				      drop ? ALTMMAP_SAVED : DURABLE_DROPPED); index++) {
		if (drop)
			xa_set_mark(&durable->saved, index, DURABLE_DROPPED);
		else
			xa_clear_mark(&durable->saved, index, DURABLE_DROPPED);
		cond_resched();
	}
}

/* After a write-protection: the dropped pages that have changed are dirty again. */
static void durable_catch_up(struct altmmap_armed *armed)
{
	struct altmmap_watch *watch = &armed->watch;
	struct altmmap_run *run;

	durable_mark(&armed->durable, watch->spill_start, watch->spill_end, false);
	altmmap_ranges_for_each(run, &watch->changed) {
		durable_mark(&armed->durable, run->start, run->end, false);
		cond_resched();
	}
	altmmap_watch_clear(watch);
}

/* Let write-protected pages reach the disk, with as much of the size as holds them. */
static void durable_write(struct altmmap_object *obj, struct altmmap_image *durable, pgoff_t start,
			  pgoff_t end)
{
	unsigned long dropped = start;

	end = min(end, altmmap_end(obj));
	if (start >= end)
		return;
	while (start < end && xa_find(&durable->saved, &dropped, end - 1, DURABLE_DROPPED)) {
		altmmap_image_forget(obj, durable, start, dropped);
		start = ++dropped;
		cond_resched();
	}
	altmmap_image_forget(obj, durable, start, end);
	durable->size = max(durable->size, min(obj->size, altmmap_bytes(end)));
}

static void durable_write_size(struct altmmap_object *obj, struct altmmap_image *durable)
{
	altmmap_image_forget(obj, durable, altmmap_end(obj), ALTMMAP_END);
	durable->size = obj->size;
}

/* Sync a range, or @lose it. All pages there could be, from 0 to ALTMMAP_END, stand for fsync. */
int altmmap_durable_sync(struct altmmap_armed *armed, pgoff_t start, pgoff_t end, bool lose)
{
	struct altmmap_image *durable = &armed->durable;
	struct altmmap_object *obj = armed->obj;
	int err = altmmap_barrier_lock(obj);

	if (err)
		return err;

	err = altmmap_barrier_sync(obj, start, end);
	if (!err)
		durable_catch_up(armed);
	if (!err && lose) {
		durable_mark(durable, start, min(end, altmmap_end(obj)), true);
	} else if (!err) {
		durable_write(obj, durable, start, end);
		if (!start && end == ALTMMAP_END)
			durable_write_size(obj, durable);
		err = altmmap_barrier_save_pinned(obj, start, end);
	}
	altmmap_barrier_unlock(obj);
	return err;
}

static bool lucky(struct altmmap_armed *armed, const struct altmmap_cut *cut, pgoff_t index)
{
	return altmmap_chance(cut->seed, armed->id, index, cut->keep_percent, 100);
}

/* Do what background write-back might have done. Under the barrier. */
static int durable_keep(struct altmmap_armed *armed, const struct altmmap_cut *cut)
{
	struct altmmap_image *durable = &armed->durable;
	struct altmmap_object *obj = armed->obj;
	unsigned long index;
	void *copy;
	int err;

	/* With the power off, the choice has been made. */
	if (!cut->keep_percent || armed->domain->off)
		return 0;
	err = altmmap_barrier_protect(obj, 0, ALTMMAP_END);
	if (err)
		return err;

	durable_catch_up(armed);
	xa_for_each_marked(&durable->saved, index, copy, ALTMMAP_SAVED) {
		if (lucky(armed, cut, index) && !xa_get_mark(&durable->saved, index, DURABLE_DROPPED))
			durable_write(obj, durable, index, index + 1);
		cond_resched();
	}
	if (lucky(armed, cut, ALTMMAP_END))
		durable_write_size(obj, durable);
	return altmmap_barrier_save_pinned(obj, 0, ALTMMAP_END);
}

/* The power fails, but the object is left as it is for now. */
int altmmap_durable_keep(struct altmmap_armed *armed, const struct altmmap_cut *cut)
{
	int err = altmmap_barrier_lock(armed->obj);

	if (!err) {
		err = durable_keep(armed, cut);
		altmmap_barrier_unlock(armed->obj);
	}
	return err;
}

/* The power fails and comes back, with no write in between. */
int altmmap_durable_restore(struct altmmap_armed *armed, const struct altmmap_cut *cut)
{
	int err = altmmap_barrier_lock(armed->obj);

	if (err)
		return err;
	err = durable_keep(armed, cut) ?: altmmap_restore(armed->obj, &armed->durable);
	if (!err)
		durable_mark(&armed->durable, 0, ALTMMAP_END, false);
	altmmap_barrier_unlock(armed->obj);
	return err;
}
