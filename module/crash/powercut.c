// SPDX-License-Identifier: GPL-2.0
/* Power cuts: arming, counting syncs, and cutting now or at a later sync. */

#include "crash/domain.h"
#include "crash/durable.h"
#include "crash/powercut.h"
#include "store/barrier.h"

static struct altmmap_supply *target_supply(const struct altmmap_target *target)
{
	if (!target->obj)
		return altmmap_supply_above(target->volume, target->dir);
	return target->obj->armed ? target->obj->armed->supply : NULL;
}

/* A supply is worked where it was armed and, if on a directory, by whoever armed it. */
static int target_controls(const struct altmmap_target *target, struct altmmap_supply *supply)
{
	if (supply->dir != target->dir)
		return -EBUSY;
	if (supply->dir && !uid_eq(supply->owner, current_fsuid()) && !capable(CAP_FOWNER))
		return -EPERM;
	return 0;
}

static int target_lock(const struct altmmap_target *target)
{
	u32 flags = target->obj ? target->obj->flags : target->volume->flags;

	if (flags & (ALTMMAP_UNTRACKED | ALTMMAP_BACKED))
		return -EOPNOTSUPP;
	return mutex_lock_killable(&target->volume->lock);
}

static int supply_sync_all(struct altmmap_supply *supply)
{
	struct altmmap_armed *armed;
	int err = 0;

	list_for_each_entry(armed, &supply->members, link) {
		err = err ?: altmmap_synced_sync(armed->obj, &armed->synced, 0, ALTMMAP_END);
		cond_resched();
	}
	return err;
}

static struct altmmap_luck member_luck(struct altmmap_armed *armed, const struct altmmap_cut *cut)
{
	return (struct altmmap_luck) {
		.seed = cut->seed,
		.id = armed->id,
		/* With the power off, the choice has been made. */
		.percent = armed->supply->off ? 0 : cut->keep_percent,
	};
}

/* A sync is about to take effect. Returns -EIO if it finds the power off, or cuts it. */
static int supply_tick(struct altmmap_supply *supply)
{
	struct altmmap_armed *armed;

	if (supply->cut.at_sync && !--supply->cut.at_sync) {
		list_for_each_entry(armed, &supply->members, link) {
			struct altmmap_luck luck = member_luck(armed, &supply->cut);

			/* Failing keeps fewer pages, which a crash might as well. */
			altmmap_synced_keep(armed->obj, &armed->synced, &luck);
			cond_resched();
		}
		supply->off = true;
	}
	return supply->off ? -EIO : 0;
}

static int supply_rearm(const struct altmmap_target *target, struct altmmap_supply *supply)
{
	int err = target_controls(target, supply) ?: supply->off ? -EBUSY : supply_sync_all(supply);

	if (!err) {
		supply->syncs = 0;
		supply->cut = (struct altmmap_cut) {};
	}
	return err;
}

int altmmap_power_arm(const struct altmmap_target *target)
{
	struct altmmap_supply *supply;
	int err = target_lock(target);

	if (err)
		return err;

	supply = target_supply(target);
	if (supply)
		err = supply_rearm(target, supply);
	else if (target->obj)
		err = altmmap_supply_new_object(target->obj);
	else
		err = altmmap_supply_new_dir(target->volume, target->dir);
	mutex_unlock(&target->volume->lock);
	return err;
}

int altmmap_power_disarm(const struct altmmap_target *target)
{
	struct altmmap_supply *supply;
	int err = mutex_lock_killable(&target->volume->lock);

	if (err)
		return err;

	supply = target_supply(target);
	err = supply ? target_controls(target, supply) : 0;
	if (supply && !err)
		altmmap_supply_free(target->volume, supply);
	mutex_unlock(&target->volume->lock);
	return err;
}

static int member_cut(struct altmmap_armed *armed, const struct altmmap_cut *cut)
{
	struct altmmap_luck luck = member_luck(armed, cut);

	return altmmap_synced_restore(armed->obj, &armed->synced, &luck);
}

static int supply_cut(const struct altmmap_target *target, struct altmmap_supply *supply,
		      const struct altmmap_cut *cut)
{
	struct altmmap_armed *armed;
	int err;

	if (target->obj && supply->dir && !cut->at_sync)
		return member_cut(target->obj->armed, cut);
	err = target_controls(target, supply);
	if (err)
		return err;

	if (cut->at_sync) {
		if (supply->off)
			return -EBUSY;
		supply->cut = *cut;
		return 0;
	}

	/* Go on after a failure: cutting one file may free the room that another needs. */
	list_for_each_entry(armed, &supply->members, link) {
		if (altmmap_supply_takes(supply, armed->obj))
			err = member_cut(armed, cut) ?: err;
		cond_resched();
	}
	if (!err)
		altmmap_supply_switch_on(target->volume, supply);
	return err;
}

int altmmap_power_cut(const struct altmmap_target *target, const struct altmmap_cut *cut)
{
	struct altmmap_supply *supply;
	int err;

	if (cut->keep_percent > 100 || cut->flags & ~(cut->at_sync ? ALTMMAP_CUT_HOLD : 0))
		return -EINVAL;
	err = target_lock(target);
	if (err)
		return err;

	supply = target_supply(target);
	err = supply ? supply_cut(target, supply, cut) : -ENODATA;
	mutex_unlock(&target->volume->lock);
	return err;
}

int altmmap_power_state(const struct altmmap_target *target, struct altmmap_power *state)
{
	struct altmmap_supply *supply;
	int err = mutex_lock_killable(&target->volume->lock);

	if (err)
		return err;

	supply = target_supply(target);
	if (supply) {
		state->syncs = supply->syncs;
		state->cut_in = supply->cut.at_sync;
		state->state = supply->off ? ALTMMAP_POWER_OFF : ALTMMAP_POWER_ARMED;
	}
	mutex_unlock(&target->volume->lock);
	return 0;
}

static bool object_held(struct altmmap_object *obj)
{
	struct altmmap_supply *supply = obj->armed ? obj->armed->supply : NULL;

	return supply && supply->off && supply->cut.flags & ALTMMAP_CUT_HOLD;
}

/* Wait while the power is off, if the cut asked for that. Drops the volume's lock. */
static void power_hold(struct altmmap_object *obj)
{
	struct altmmap_volume *volume = obj->volume;

	while (object_held(obj)) {
		unsigned long seen = volume->power_ons;

		mutex_unlock(&volume->lock);
		if (wait_event_killable(volume->power_wait, READ_ONCE(volume->power_ons) != seen) ||
		    mutex_lock_killable(&volume->lock))
			return;
	}
	mutex_unlock(&volume->lock);
}

static int sync_unarmed(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	int err = altmmap_barrier_lock(obj);

	if (!err) {
		err = altmmap_barrier_sync(obj, start, end);
		altmmap_barrier_unlock(obj);
	}
	return err;
}

/* Sync a range of an object that has no backing file. */
int altmmap_power_sync(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct altmmap_armed *armed;
	int err;

	if (!READ_ONCE(obj->armed))
		return sync_unarmed(obj, start, end);
	if (mutex_lock_killable(&obj->volume->lock))
		return -EINTR;

	armed = obj->armed;
	if (armed) {
		err = supply_tick(armed->supply) ?:
		      altmmap_synced_sync(obj, &armed->synced, start, end);
		armed->supply->syncs += !err;
	} else {
		err = sync_unarmed(obj, start, end);
	}
	power_hold(obj);
	return err;
}

static int supply_sync_volume(struct altmmap_supply *supply)
{
	int err = supply_tick(supply) ?: supply_sync_all(supply);

	supply->syncs += !err;
	return err;
}

/* One sync for each supply. It never holds: the caller may be anyone's sync(2). */
int altmmap_power_sync_volume(struct altmmap_volume *volume)
{
	struct altmmap_supply *supply;
	struct altmmap_object *obj;
	int err = mutex_lock_killable(&volume->lock);

	if (err)
		return err;

	list_for_each_entry(supply, &volume->supplies, link)
		err = supply_sync_volume(supply) ?: err;
	list_for_each_entry(obj, &volume->objects, link) {
		if (obj->armed && !obj->armed->supply->dir)
			err = supply_sync_volume(obj->armed->supply) ?: err;
		cond_resched();
	}
	mutex_unlock(&volume->lock);
	return err;
}
