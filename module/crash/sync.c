// SPDX-License-Identifier: GPL-2.0
/* Syncs under the power model: counting them, and failing or cutting at the chosen one. */

#include "crash/durable.h"
#include "crash/record.h"
#include "crash/sync.h"

/* sync(2) and directory operations wait with locks that other users of the mount need. */
#define HOLD_LOCKED_JIFFIES (10 * HZ)

static int member_sync(struct altmmap_armed *armed, pgoff_t start, pgoff_t end, bool lose)
{
	int err = 0;

	armed->ring_writes = 0;
	if (altmmap_domain_records(armed->domain))
		err = altmmap_record_changes(armed, start, end);
	if (!err && altmmap_domain_keeps_checkpoints(armed->domain))
		err = altmmap_durable_sync(armed, start, end, lose);
	return err;
}

int altmmap_power_sync_all(struct altmmap_domain *domain, bool lose)
{
	struct altmmap_armed *armed;
	int err = 0;

	list_for_each_entry(armed, &domain->members, link) {
		err = err ?: member_sync(armed, 0, ALTMMAP_END, lose);
		cond_resched();
	}
	return err;
}

/* Fix what can survive. Failing at that keeps fewer pages, which a crash might as well. */
static void power_off(struct altmmap_domain *domain)
{
	struct altmmap_armed *armed;

	list_for_each_entry(armed, &domain->members, link) {
		if (altmmap_domain_records(domain))
			altmmap_record_changes(armed, 0, ALTMMAP_END);
		else
			altmmap_durable_keep(armed, &domain->cut);
		cond_resched();
	}
	domain->off = true;
}

/* A point to cut at has come, with the power on. Returns -EIO if it is cut there. */
int altmmap_power_tick(struct altmmap_domain *domain)
{
	domain->points++;
	altmmap_record_point(domain);
	if (!domain->cut.at_sync || --domain->cut.at_sync)
		return 0;
	power_off(domain);
	return -EIO;
}

/* A @sync of one file, or with !@armed of a directory or of all. */
int altmmap_power_point(struct altmmap_domain *domain, struct altmmap_armed *armed,
			struct altmmap_event *sync)
{
	int err = 0;

	if (domain->off)
		return -EIO;

	/* One that a rule has failed is no point. */
	if (!sync->flags) {
		if (altmmap_power_tick(domain))
			sync->flags = ALTMMAP_EVENT_CUT;
		else if (armed && domain->fail_in && !--domain->fail_in)
			sync->flags = ALTMMAP_EVENT_FAILED;
		sync->point = domain->points;
	}

	if (!domain->off && armed)
		err = member_sync(armed, sync->offset >> PAGE_SHIFT,
				  altmmap_pages(sync->offset + sync->length), sync->flags);
	else if (!domain->off && sync->type == ALTMMAP_EVENT_SYNCFS)
		err = altmmap_power_sync_all(domain, sync->flags);
	if (err)
		return err;

	if (altmmap_domain_records(domain))
		altmmap_stream_event(&domain->log, sync);
	if (sync->flags)
		return -EIO;
	domain->syncs++;
	return 0;
}

static bool domain_holds(struct altmmap_domain *domain)
{
	return domain->off && domain->cut.flags & ALTMMAP_CUT_HOLD;
}

static bool descends_from(struct pid *ancestor)
{
	struct task_struct *task = current, *parent;

	rcu_read_lock();
	while (task_tgid(task) != ancestor && pid_alive(task) &&
	       (parent = rcu_dereference(task->real_parent)) != task)
		task = parent;
	parent = task_tgid(task) == ancestor ? task : NULL;
	rcu_read_unlock();
	return parent;
}

/* A sync(2) may be anyone's, so that waits only in the programs of whoever cut the power. */
static bool caller_is_held(struct altmmap_crash_sb *csb, struct altmmap_object *obj)
{
	struct altmmap_domain *domain;

	/* A kernel thread, as for AIO, cannot be killed, and so neither could its program. */
	if (current->flags & PF_KTHREAD)
		return false;
	if (obj)
		return altmmap_crash_inode(obj)->armed &&
		       domain_holds(altmmap_crash_inode(obj)->armed->domain);
	list_for_each_entry(domain, &csb->domains, link)
		if (altmmap_domain_records(domain) && domain_holds(domain) && descends_from(domain->cutter))
			return true;
	return false;
}

/* Drop csb->lock, and wait while the power is off if the cut asked for that. */
void altmmap_power_release(struct altmmap_crash_sb *csb, struct altmmap_object *obj)
{
	long left = obj ? MAX_SCHEDULE_TIMEOUT : HOLD_LOCKED_JIFFIES;

	while (caller_is_held(csb, obj)) {
		unsigned long seen = csb->power_ons;

		mutex_unlock(&csb->lock);
		left = wait_event_killable_timeout(csb->power_wait,
						   READ_ONCE(csb->power_ons) != seen, left);
		if (left <= 0 || mutex_lock_killable(&csb->lock))
			return;
	}
	mutex_unlock(&csb->lock);
}

static int sync_unarmed(struct altmmap_object *obj, const struct altmmap_event *sync)
{
	int err = altmmap_barrier_lock(obj);

	if (!err) {
		err = altmmap_barrier_sync(obj, sync->offset >> PAGE_SHIFT,
					   altmmap_pages(sync->offset + sync->length));
		altmmap_barrier_unlock(obj);
	}
	return err;
}

/* Is the power to be cut at the next sync of @obj? Another's may yet come first. */
bool altmmap_power_cut_is_due(struct altmmap_object *obj)
{
	struct altmmap_crash_inode *ci = altmmap_crash_inode(obj);
	bool due;

	if (!READ_ONCE(ci->armed) || mutex_lock_killable(&ci->csb->lock))
		return false;
	due = ci->armed && ci->armed->domain->cut.at_sync == 1;
	mutex_unlock(&ci->csb->lock);
	return due;
}

/* Sync a range of an object that has no backing file. */
int altmmap_power_sync(struct altmmap_object *obj, struct altmmap_event *sync)
{
	struct altmmap_crash_inode *ci = altmmap_crash_inode(obj);
	int err;

	if (!READ_ONCE(ci->armed))
		return sync_unarmed(obj, sync);
	if (mutex_lock_killable(&ci->csb->lock))
		return -EINTR;

	sync->inode = obj->inode->i_ino;
	err = ci->armed ? altmmap_power_point(ci->armed->domain, ci->armed, sync) :
			  sync_unarmed(obj, sync);
	altmmap_power_release(ci->csb, obj);
	return err;
}

static int domain_sync_sb(struct altmmap_domain *domain, u32 flags)
{
	struct altmmap_event sync = { .type = ALTMMAP_EVENT_SYNCFS, .flags = flags };

	/* Others who sync the whole machine are no part of a trial. */
	if (domain->tester && !descends_from(domain->tester))
		return 0;
	return altmmap_power_point(domain, NULL, &sync);
}

/* One sync for each domain. */
int altmmap_power_sync_sb(struct altmmap_crash_sb *csb, u32 flags)
{
	struct altmmap_domain *domain;
	struct altmmap_crash_inode *ci;
	int err = mutex_lock_killable(&csb->lock);

	if (err)
		return err;

	list_for_each_entry(domain, &csb->domains, link)
		err = domain_sync_sb(domain, flags) ?: err;
	list_for_each_entry(ci, &csb->inodes, link) {
		if (ci->armed && !ci->armed->domain->dir)
			err = domain_sync_sb(ci->armed->domain, flags) ?: err;
		cond_resched();
	}
	altmmap_power_release(csb, NULL);
	return err;
}
