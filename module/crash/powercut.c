// SPDX-License-Identifier: GPL-2.0
/* The power ioctls: arming, and cutting now or at a later sync. */

#include "crash/durable.h"
#include "crash/powercut.h"
#include "crash/sync.h"

struct altmmap_domain *altmmap_target_domain(const struct altmmap_target *target)
{
	struct altmmap_armed *armed;

	if (!target->obj)
		return altmmap_domain_above(target->rig, target->dir);
	armed = altmmap_subject(target->obj)->armed;
	return armed ? armed->domain : NULL;
}

/* A domain is worked where it was armed and, if on a directory, by whoever armed it. */
int altmmap_target_controls(const struct altmmap_target *target, struct altmmap_domain *domain)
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

static int domain_rearm(struct altmmap_domain *domain)
{
	int err = altmmap_power_sync_all(domain, false);

	if (!err) {
		domain->syncs = 0;
		domain->fail_in = 0;
		domain->cut = (struct altmmap_cut) {};
	}
	return err;
}

static int target_arm(const struct altmmap_target *target, u32 flags)
{
	struct altmmap_domain *domain = altmmap_target_domain(target);
	int err;

	if (domain) {
		err = altmmap_target_controls(target, domain) ?: domain->off ? -EBUSY : 0;
		if (err || !(flags | domain->flags))
			return err ?: domain_rearm(domain);
		altmmap_domain_free(target->rig, domain);
	}
	return target->obj ? altmmap_domain_new_object(target->obj, flags) :
			     altmmap_domain_new_dir(target->rig, target->dir, flags);
}

int altmmap_power_arm(const struct altmmap_target *target, u32 flags)
{
	int err = target_lock(target);

	if (!err) {
		err = target_arm(target, flags ? flags | ALTMMAP_ARM_RECORD : 0);
		mutex_unlock(&target->rig->lock);
	}
	return err;
}

int altmmap_power_disarm(const struct altmmap_target *target)
{
	struct altmmap_domain *domain;
	int err = mutex_lock_killable(&target->rig->lock);

	if (err)
		return err;

	domain = altmmap_target_domain(target);
	err = domain ? altmmap_target_controls(target, domain) : 0;
	if (domain && !err)
		altmmap_domain_free(target->rig, domain);
	mutex_unlock(&target->rig->lock);
	return err;
}

static int domain_schedule(struct altmmap_domain *domain, const struct altmmap_cut *cut)
{
	if (domain->off)
		return -EBUSY;
	if (cut->flags & ALTMMAP_CUT_FAIL) {
		domain->fail_in = cut->at_sync;
		return 0;
	}
	domain->cut = *cut;
	put_pid(domain->cutter);
	domain->cutter = get_pid(task_tgid(current));
	return 0;
}

static int domain_cut(const struct altmmap_target *target, struct altmmap_domain *domain,
		      const struct altmmap_cut *cut)
{
	struct altmmap_armed *armed;
	int err;

	/* What survives of a recording is for its reader to choose. */
	if (domain->flags && (cut->keep_percent || cut->seed))
		return -EINVAL;
	if (target->obj && domain->dir && !cut->at_sync && !domain->flags)
		return altmmap_durable_restore(altmmap_subject(target->obj)->armed, cut);
	err = altmmap_target_controls(target, domain);
	if (err || cut->at_sync)
		return err ?: domain_schedule(domain, cut);

	if (domain->flags) {
		err = altmmap_power_sync_all(domain, false);
		domain->off |= !err;
		return err;
	}

	/* Go on after a failure: cutting one file may free the room that another needs. */
	list_for_each_entry(armed, &domain->members, link) {
		if (altmmap_domain_takes(domain, armed->obj))
			err = altmmap_durable_restore(armed, cut) ?: err;
		cond_resched();
	}
	if (!err)
		altmmap_domain_switch_on(target->rig, domain);
	return err;
}

static bool cut_is_valid(const struct altmmap_cut *cut)
{
	if (cut->flags == ALTMMAP_CUT_FAIL)
		return cut->at_sync && !cut->keep_percent && !cut->seed;
	return cut->keep_percent <= 100 && !(cut->flags & ~(cut->at_sync ? ALTMMAP_CUT_HOLD : 0));
}

int altmmap_power_cut(const struct altmmap_target *target, const struct altmmap_cut *cut)
{
	struct altmmap_domain *domain;
	int err = cut_is_valid(cut) ? target_lock(target) : -EINVAL;

	if (err)
		return err;

	domain = altmmap_target_domain(target);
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

	domain = altmmap_target_domain(target);
	if (domain) {
		state->syncs = domain->syncs;
		state->cut_in = domain->cut.at_sync;
		state->state = domain->off ? ALTMMAP_POWER_OFF : ALTMMAP_POWER_ARMED;
		state->flags = domain->flags;
	}
	mutex_unlock(&target->rig->lock);
	return 0;
}
