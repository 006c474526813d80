// SPDX-License-Identifier: GPL-2.0
/*
 * What a disk would hold of one object: a checkpoint that each sync brings up to date. The
 * pages in which the object and the checkpoint differ are the unsynced ones. Among those, the
 * dropped ones have been taken for clean by a failed sync, so nothing writes them until they
 * change.
 */

#include "crash/chance.h"
#include "crash/durable.h"
#include "share/find.h"
#include "share/member.h"
#include "share/restore.h"
#include "share/share.h"

static struct altmmap_diff unsynced(struct altmmap_armed *armed, pgoff_t end)
{
	return (struct altmmap_diff) { altmmap_table_of(armed->obj), &armed->durable, .end = end };
}

static int durable_drop(struct altmmap_armed *armed, pgoff_t index, pgoff_t end)
{
	struct altmmap_diff diff = unsynced(armed, end);
	int err = 0;

	for (; !err && (index = altmmap_diff_next_page(&diff, index)) < end; index++)
		err = xa_err(xa_store(&armed->dropped, index, xa_mk_value(0), GFP_KERNEL));
	return err;
}

static void durable_undrop(struct altmmap_armed *armed, unsigned long index, pgoff_t end)
{
	while (index < end && xa_find(&armed->dropped, &index, end - 1, XA_PRESENT)) {
		xa_erase(&armed->dropped, index);
		cond_resched();
	}
}

/* After a write-protection: the dropped pages that have changed are dirty again. */
static void durable_catch_up(struct altmmap_armed *armed)
{
	struct altmmap_watch *watch = &armed->watch;
	struct altmmap_interval *iv;

	durable_undrop(armed, watch->spill_start, watch->spill_end);
	altmmap_ranges_for_each(iv, &watch->changed) {
		durable_undrop(armed, iv->start, iv->end);
		cond_resched();
	}
	altmmap_watch_clear(watch);
}

/* Let write-protected pages reach the disk, with as much of the size as holds them. */
static int durable_write(struct altmmap_armed *armed, pgoff_t start, pgoff_t end)
{
	struct altmmap_table *durable = &armed->durable;
	struct altmmap_object *obj = armed->obj;
	unsigned long stop;
	int err = 0;

	end = min(end, altmmap_end(obj));
	if (start < end)
		durable->size = max(durable->size, min(obj->size, altmmap_bytes(end)));
	for (; start < end; start = stop + 1) {
		stop = start;
		if (!xa_find(&armed->dropped, &stop, end - 1, XA_PRESENT))
			stop = end;
		err = altmmap_checkpoint_update(obj, durable, start, stop) ?: err;
	}
	return err;
}

static int durable_write_size(struct altmmap_armed *armed)
{
	struct altmmap_object *obj = armed->obj;

	durable_undrop(armed, altmmap_end(obj), ALTMMAP_END);
	armed->durable.size = obj->size;
	return altmmap_checkpoint_update(obj, &armed->durable, altmmap_end(obj), ALTMMAP_END);
}

static void remove_privs(struct altmmap_object *obj)
{
	struct altmmap_crash_sb *csb = altmmap_crash_inode(obj)->csb;

	if (csb->remove_privs)
		csb->remove_privs(obj->inode);
}

/* A failed sync has left pages clean, and they are evicted: the object has the disk's again. */
static int durable_evict(struct altmmap_armed *armed, pgoff_t start, pgoff_t end)
{
	struct altmmap_diff diff = unsynced(armed, end);

	if (altmmap_sealed(armed->obj) || altmmap_diff_next_page(&diff, start) >= end)
		return 0;
	remove_privs(armed->obj);
	return altmmap_restore_range(armed->obj, &armed->durable, start, end);
}

/* Sync a range, or @lose it. All pages there could be, from 0 to ALTMMAP_END, stand for fsync. */
int altmmap_durable_sync(struct altmmap_armed *armed, pgoff_t start, pgoff_t end, bool lose)
{
	struct altmmap_object *obj = armed->obj;
	int err = altmmap_barrier_lock(obj);

	if (err)
		return err;

	err = altmmap_barrier_sync(obj, start, end);
	/* A recording needs what the watch has. */
	if (!err && !altmmap_domain_records(armed->domain))
		durable_catch_up(armed);
	if (!err && lose && armed->domain->flags & ALTMMAP_ARM_EVICT) {
		err = durable_evict(armed, start, min(end, altmmap_end(obj)));
	} else if (!err && lose) {
		err = durable_drop(armed, start, min(end, altmmap_end(obj)));
	} else if (!err) {
		err = durable_write(armed, start, end);
		if (!start && end == ALTMMAP_END)
			err = durable_write_size(armed) ?: err;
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
	struct altmmap_object *obj = armed->obj;
	struct altmmap_diff diff = unsynced(armed, altmmap_end(obj));
	pgoff_t index;
	int err;

	/* With the power off, the choice has been made. */
	if (!cut->keep_percent || armed->domain->off)
		return 0;
	err = altmmap_barrier_protect(obj, 0, ALTMMAP_END);
	if (err)
		return err;

	durable_catch_up(armed);
	for (index = 0; (index = altmmap_diff_next_page(&diff, index)) < diff.end; index++)
		if (lucky(armed, cut, index) && !xa_load(&armed->dropped, index))
			err = durable_write(armed, index, index + 1) ?: err;
	if (lucky(armed, cut, ALTMMAP_END))
		err = durable_write_size(armed) ?: err;
	return err;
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

static int durable_restore(struct altmmap_armed *armed)
{
	struct altmmap_diff diff = unsynced(armed, ALTMMAP_END);
	struct altmmap_object *obj = armed->obj;
	loff_t size = armed->durable.size;
	bool changes = size != obj->size || altmmap_diff_next_page(&diff, 0) < diff.end;
	int err;

	if (changes && altmmap_sealed(obj))
		return -EPERM;
	/* Whoever cuts, the bytes may be anybody's. A chmod can come in between, so do it twice. */
	if (changes)
		remove_privs(obj);
	err = altmmap_restore(obj, &armed->durable, size, false);
	if (changes && !err)
		remove_privs(obj);
	return err;
}

/* The power fails and comes back, with no write in between. */
int altmmap_durable_restore(struct altmmap_armed *armed, const struct altmmap_cut *cut)
{
	int err = altmmap_barrier_lock(armed->obj);

	if (err)
		return err;
	err = durable_keep(armed, cut) ?: durable_restore(armed);
	if (!err)
		xa_destroy(&armed->dropped);
	altmmap_barrier_unlock(armed->obj);
	return err;
}
