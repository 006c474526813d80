// SPDX-License-Identifier: GPL-2.0
/* The power ioctls: arming, cutting now or at a later sync, and reading a recording. */

#include <linux/file.h>
#include <linux/magic.h>
#include <linux/uaccess.h>

#include "crash/durable.h"
#include "crash/powercut.h"
#include "crash/record.h"
#include "crash/sync.h"

static struct altmmap_domain *target_domain(const struct altmmap_target *target)
{
	struct altmmap_armed *armed;

	if (!target->obj)
		return altmmap_domain_above(target->csb, target->dir);
	armed = altmmap_crash_inode(target->obj)->armed;
	return armed ? armed->domain : NULL;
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
	u32 flags = target->obj ? target->obj->flags : target->csb->flags;

	if (flags & (ALTMMAP_UNTRACKED | ALTMMAP_BACKED))
		return -EOPNOTSUPP;
	return mutex_lock_killable(&target->csb->lock);
}

static int domain_rearm(struct altmmap_domain *domain)
{
	int err = altmmap_power_sync_all(domain, false);

	if (!err) {
		domain->syncs = 0;
		altmmap_domain_unschedule(domain);
	}
	return err;
}

static int target_arm(const struct altmmap_target *target, u32 flags)
{
	struct altmmap_domain *domain = target_domain(target);
	int err;

	if (domain) {
		err = target_controls(target, domain) ?: domain->off ? -EBUSY : 0;
		if (err || !(flags | domain->flags))
			return err ?: domain_rearm(domain);
		altmmap_domain_free(target->csb, domain);
	}
	return target->obj ? altmmap_domain_new_object(target->obj, flags) :
			     altmmap_domain_new_dir(target->csb, target->dir, flags);
}

int altmmap_power_arm(const struct altmmap_target *target, u32 flags)
{
	int err = target_lock(target);

	if (flags & (ALTMMAP_ARM_STRICT | ALTMMAP_ARM_WRITES))
		flags |= ALTMMAP_ARM_RECORD;
	if (!err) {
		err = target_arm(target, flags);
		mutex_unlock(&target->csb->lock);
	}
	return err;
}

int altmmap_power_disarm(const struct altmmap_target *target)
{
	struct altmmap_domain *domain;
	int err = mutex_lock_killable(&target->csb->lock);

	if (err)
		return err;

	domain = target_domain(target);
	err = domain ? target_controls(target, domain) : 0;
	if (domain && !err)
		altmmap_domain_free(target->csb, domain);
	mutex_unlock(&target->csb->lock);
	return err;
}

static int domain_schedule(struct altmmap_domain *domain, const struct altmmap_cut *cut)
{
	if (domain->off)
		return -EBUSY;
	if (cut->flags & ALTMMAP_CUT_FAIL) {
		domain->fail_in = cut->at_sync;
	} else if (cut->flags & (ALTMMAP_CUT_FAIL_WRITE | ALTMMAP_CUT_SHORT_WRITE)) {
		domain->bad_write = *cut;
	} else {
		domain->cut = *cut;
		put_pid(domain->cutter);
		domain->cutter = get_pid(task_tgid(current));
	}
	return 0;
}

static int domain_cut(const struct altmmap_target *target, struct altmmap_domain *domain,
		      const struct altmmap_cut *cut)
{
	bool records = altmmap_domain_records(domain);
	struct altmmap_armed *armed;
	int err;

	/* What survives of a recording is for its reader to choose. */
	if (records && (cut->keep_percent || cut->seed))
		return -EINVAL;
	if (target->obj && domain->dir && !cut->at_sync && !records)
		return altmmap_durable_restore(altmmap_crash_inode(target->obj)->armed, cut);
	err = target_controls(target, domain);
	if (err || cut->at_sync)
		return err ?: domain_schedule(domain, cut);

	if (records) {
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
		altmmap_domain_switch_on(target->csb, domain);
	return err;
}

static bool cut_is_valid(const struct altmmap_cut *cut)
{
	if (cut->flags == ALTMMAP_CUT_FAIL || cut->flags == ALTMMAP_CUT_FAIL_WRITE ||
	    cut->flags == ALTMMAP_CUT_SHORT_WRITE)
		return cut->at_sync && !cut->keep_percent && !cut->seed;
	return cut->keep_percent <= 100 && !(cut->flags & ~(cut->at_sync ? ALTMMAP_CUT_HOLD : 0));
}

int altmmap_power_cut(const struct altmmap_target *target, const struct altmmap_cut *cut)
{
	struct altmmap_domain *domain;
	int err = cut_is_valid(cut) ? target_lock(target) : -EINVAL;

	if (err)
		return err;

	domain = target_domain(target);
	err = domain ? domain_cut(target, domain, cut) : -ENODATA;
	mutex_unlock(&target->csb->lock);
	return err;
}

int altmmap_power_state(const struct altmmap_target *target, struct altmmap_power *state)
{
	struct altmmap_domain *domain;
	int err = mutex_lock_killable(&target->csb->lock);

	if (err)
		return err;

	domain = target_domain(target);
	if (domain) {
		state->syncs = domain->syncs;
		state->cut_in = domain->cut.at_sync;
		state->state = domain->off ? ALTMMAP_POWER_OFF : ALTMMAP_POWER_ARMED;
		state->flags = domain->flags;
	}
	mutex_unlock(&target->csb->lock);
	return 0;
}

static int target_reads(const struct altmmap_target *target, struct altmmap_domain *domain)
{
	return domain && altmmap_domain_records(domain) ? target_controls(target, domain) : -ENODATA;
}

/*
 * The domain keeps the file open, so it has to be one that cannot in turn keep the domain. One on
 * a mounted tmpfs can: the locked mounts of a namespace that has gone stay with their parent.
 */
static bool is_memfd(struct file *file)
{
	struct super_block *sb = file_inode(file)->i_sb;

	return sb->s_magic == TMPFS_MAGIC && sb->s_flags & SB_KERNMOUNT;
}

int altmmap_power_follow(const struct altmmap_target *target, const struct altmmap_follow *arg)
{
	struct altmmap_domain *domain;
	struct file *file;
	int err;

	if (arg->flags & ~ALTMMAP_FOLLOW_ALL)
		return -EINVAL;
	file = fget(arg->fd);
	if (!file)
		return -EBADF;
	err = is_memfd(file) ? mutex_lock_killable(&target->csb->lock) : -EINVAL;
	if (!err) {
		domain = target_domain(target);
		err = target_reads(target, domain);
		if (!err) {
			swap(domain->output, file);
			domain->record_all = arg->flags;
		}
		mutex_unlock(&target->csb->lock);
	}
	if (file)
		fput(file);
	return err;
}

static ssize_t log_get(const struct altmmap_target *target, struct altmmap_log *arg, u64 done,
		       void *page)
{
	struct altmmap_domain *domain;
	ssize_t ret;

	if (mutex_lock_killable(&target->csb->lock))
		return -EINTR;
	domain = target_domain(target);
	ret = target_reads(target, domain);
	if (!ret && !done && arg->flags & ALTMMAP_LOG_SAMPLE)
		ret = altmmap_record_sample(domain);
	if (!ret) {
		arg->size = domain->log.size;
		ret = altmmap_stream_get(&domain->log, arg->offset + done, page);
	}
	mutex_unlock(&target->csb->lock);
	return min_t(s64, ret, arg->length - done);
}

/* The buffer may be slow to fault in, so it is filled without csb->lock. */
int altmmap_power_log(const struct altmmap_target *target, struct altmmap_log *arg)
{
	u64 done = 0;
	ssize_t ret;
	void *page;

	if (arg->flags & ~ALTMMAP_LOG_SAMPLE || arg->pad)
		return -EINVAL;
	if (!altmmap_range_fits(arg->offset, arg->length))
		return -EFBIG;
	page = (void *)__get_free_page(GFP_KERNEL_ACCOUNT);
	if (!page)
		return -ENOMEM;

	while ((ret = log_get(target, arg, done, page)) > 0) {
		if (copy_to_user(u64_to_user_ptr(arg->buffer + done), page, ret))
			ret = -EFAULT;
		else if (fatal_signal_pending(current))
			ret = -EINTR;
		if (ret < 0)
			break;
		done += ret;
		cond_resched();
	}
	free_page((unsigned long)page);
	arg->length = done;
	return ret;
}
