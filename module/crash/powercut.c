// SPDX-License-Identifier: GPL-2.0
/* Power cuts: arming, counting syncs, and cutting now or at a later sync. */

#include "crash/domain.h"
#include "crash/durable.h"
#include "crash/powercut.h"
#include "store/barrier.h"

static struct altmmap_domain *object_domain(struct altmmap_object *obj)
{
	struct altmmap_armed *armed = altmmap_subject(obj)->armed;

	return armed ? armed->domain : NULL;
}

static struct altmmap_domain *target_domain(const struct altmmap_target *target)
{
	if (!target->obj)
		return altmmap_domain_above(target->rig, target->dir);
	return object_domain(target->obj);
}

/* A domain is worked where it was armed and, if on a directory, by whoever armed it. */
static int target_controls(const struct altmmap_target *target, struct altmmap_domain *domain)
{
	if (domain->dir != target->dir)
		return -EBUSY;
	if (domain->dir && !uid_eq(domain->owner, current_fsuid()) && !capable(CAP_FOWNER))
		return -EPERM;
	return 0;
}

static int target_lock(const struct altmmap_target *target)
{
	u32 flags = target->obj ? target->obj->flags : target->rig->flags;

	if (flags & (ALTMMAP_UNTRACKED | ALTMMAP_BACKED))
		return -EOPNOTSUPP;
	return mutex_lock_killable(&target->rig->lock);
}

static int domain_sync_all(struct altmmap_domain *domain)
{
	struct altmmap_armed *armed;
	int err = 0;

	list_for_each_entry(armed, &domain->members, link) {
		err = err ?: altmmap_durable_sync(armed->obj, &armed->durable, 0, ALTMMAP_END);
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
		.percent = armed->domain->off ? 0 : cut->keep_percent,
	};
}

/* A sync is about to take effect. Returns -EIO if it finds the power off, or cuts it. */
static int domain_tick(struct altmmap_domain *domain)
{
	struct altmmap_armed *armed;

	if (domain->cut.at_sync && !--domain->cut.at_sync) {
		list_for_each_entry(armed, &domain->members, link) {
			struct altmmap_luck luck = member_luck(armed, &domain->cut);

			/* Failing keeps fewer pages, which a crash might as well. */
			altmmap_durable_keep(armed->obj, &armed->durable, &luck);
			cond_resched();
		}
		domain->off = true;
	}
	return domain->off ? -EIO : 0;
}

static int domain_rearm(const struct altmmap_target *target, struct altmmap_domain *domain)
{
	int err = target_controls(target, domain) ?: domain->off ? -EBUSY : domain_sync_all(domain);

	if (!err) {
		domain->syncs = 0;
		domain->cut = (struct altmmap_cut) {};
	}
	return err;
}

int altmmap_power_arm(const struct altmmap_target *target)
{
	struct altmmap_domain *domain;
	int err = target_lock(target);

	if (err)
		return err;

	domain = target_domain(target);
	if (domain)
		err = domain_rearm(target, domain);
	else if (target->obj)
		err = altmmap_domain_new_object(target->obj);
	else
		err = altmmap_domain_new_dir(target->rig, target->dir);
	mutex_unlock(&target->rig->lock);
	return err;
}

int altmmap_power_disarm(const struct altmmap_target *target)
{
	struct altmmap_domain *domain;
	int err = mutex_lock_killable(&target->rig->lock);

	if (err)
		return err;

	domain = target_domain(target);
	err = domain ? target_controls(target, domain) : 0;
	if (domain && !err)
		altmmap_domain_free(target->rig, domain);
	mutex_unlock(&target->rig->lock);
	return err;
}

static int member_cut(struct altmmap_armed *armed, const struct altmmap_cut *cut)
{
	struct altmmap_luck luck = member_luck(armed, cut);

	return altmmap_durable_restore(armed->obj, &armed->durable, &luck);
}

static int domain_cut(const struct altmmap_target *target, struct altmmap_domain *domain,
		      const struct altmmap_cut *cut)
{
	struct altmmap_armed *armed;
	int err;

	if (target->obj && domain->dir && !cut->at_sync)
		return member_cut(altmmap_subject(target->obj)->armed, cut);
	err = target_controls(target, domain);
	if (err)
		return err;

	if (cut->at_sync) {
		if (domain->off)
			return -EBUSY;
		domain->cut = *cut;
		return 0;
	}

	/* Go on after a failure: cutting one file may free the room that another needs. */
	list_for_each_entry(armed, &domain->members, link) {
		if (altmmap_domain_takes(domain, armed->obj))
			err = member_cut(armed, cut) ?: err;
		cond_resched();
	}
	if (!err)
		altmmap_domain_switch_on(target->rig, domain);
	return err;
}

int altmmap_power_cut(const struct altmmap_target *target, const struct altmmap_cut *cut)
{
	struct altmmap_domain *domain;
	int err;

	if (cut->keep_percent > 100 || cut->flags & ~(cut->at_sync ? ALTMMAP_CUT_HOLD : 0))
		return -EINVAL;
	err = target_lock(target);
	if (err)
		return err;

	domain = target_domain(target);
	err = domain ? domain_cut(target, domain, cut) : -ENODATA;
	mutex_unlock(&target->rig->lock);
	return err;
}

int altmmap_power_state(const struct altmmap_target *target, struct altmmap_power *state)
{
	struct altmmap_domain *domain;
	int err = mutex_lock_killable(&target->rig->lock);

	if (err)
		return err;

	domain = target_domain(target);
	if (domain) {
		state->syncs = domain->syncs;
		state->cut_in = domain->cut.at_sync;
		state->state = domain->off ? ALTMMAP_POWER_OFF : ALTMMAP_POWER_ARMED;
	}
	mutex_unlock(&target->rig->lock);
	return 0;
}

static bool object_held(struct altmmap_object *obj)
{
	struct altmmap_domain *domain = object_domain(obj);

	return domain && domain->off && domain->cut.flags & ALTMMAP_CUT_HOLD;
}

/* Wait while the power is off, if the cut asked for that. Drops the rig's lock. */
static void power_hold(struct altmmap_object *obj)
{
	struct altmmap_rig *rig = altmmap_subject(obj)->rig;

	while (object_held(obj)) {
		unsigned long seen = rig->power_ons;

		mutex_unlock(&rig->lock);
		if (wait_event_killable(rig->power_wait, READ_ONCE(rig->power_ons) != seen) ||
		    mutex_lock_killable(&rig->lock))
			return;
	}
	mutex_unlock(&rig->lock);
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

	if (!READ_ONCE(altmmap_subject(obj)->armed))
		return sync_unarmed(obj, start, end);
	if (mutex_lock_killable(&altmmap_subject(obj)->rig->lock))
		return -EINTR;

	armed = altmmap_subject(obj)->armed;
	if (armed) {
		err = domain_tick(armed->domain) ?:
		      altmmap_durable_sync(obj, &armed->durable, start, end);
		armed->domain->syncs += !err;
	} else {
		err = sync_unarmed(obj, start, end);
	}
	power_hold(obj);
	return err;
}

static int domain_sync_rig(struct altmmap_domain *domain)
{
	int err = domain_tick(domain) ?: domain_sync_all(domain);

	domain->syncs += !err;
	return err;
}

/* One sync for each domain. It never holds: the caller may be anyone's sync(2). */
int altmmap_power_sync_rig(struct altmmap_rig *rig)
{
	struct altmmap_domain *domain;
	struct altmmap_subject *subject;
	int err = mutex_lock_killable(&rig->lock);

	if (err)
		return err;

	list_for_each_entry(domain, &rig->domains, link)
		err = domain_sync_rig(domain) ?: err;
	list_for_each_entry(subject, &rig->subjects, link) {
		if (subject->armed && !subject->armed->domain->dir)
			err = domain_sync_rig(subject->armed->domain) ?: err;
		cond_resched();
	}
	mutex_unlock(&rig->lock);
	return err;
}
