// SPDX-License-Identifier: GPL-2.0
/* Which objects are in which power domain. All of it is under csb->lock. */

#include <linux/capability.h>
#include <linux/cred.h>
#include <linux/file.h>
#include <linux/slab.h>

#include "crash/domain.h"
#include "crash/record.h"
#include "share/share.h"

#define WALK_MAX_STEPS (1 << 20)

/* The domain of @dentry or the nearest one above it: a rename can nest them. */
struct altmmap_domain *altmmap_domain_above(struct altmmap_crash_sb *csb, struct dentry *dentry)
{
	struct altmmap_domain *domain, *nearest = NULL;

	lockdep_assert_held(&csb->lock);
	list_for_each_entry(domain, &csb->domains, link)
		if (is_subdir(dentry, domain->dir) &&
		    (!nearest || is_subdir(domain->dir, nearest->dir)))
			nearest = domain;
	return nearest;
}

static int member_start(struct altmmap_armed *armed)
{
	struct altmmap_object *obj = armed->obj;
	int err = altmmap_barrier_lock(obj);

	if (err)
		return err;
	err = altmmap_barrier_sync(obj, 0, ALTMMAP_END) ?: altmmap_barrier_watch(obj, &armed->watch);
	if (!err) {
		if (altmmap_domain_keeps_checkpoints(armed->domain))
			err = altmmap_checkpoint_take(obj, &armed->durable, NULL);
		if (!err && altmmap_domain_records(armed->domain))
			err = altmmap_record_start(armed);
		if (err)
			altmmap_barrier_unwatch(obj, &armed->watch);
	}
	altmmap_barrier_unlock(obj);
	if (err)
		altmmap_checkpoint_close(&armed->durable);
	return err;
}

static void member_stop(struct altmmap_armed *armed)
{
	struct altmmap_object *obj = armed->obj;

	down_write(&obj->barrier);
	altmmap_barrier_unwatch(obj, &armed->watch);
	altmmap_barrier_unlock(obj);
	altmmap_checkpoint_close(&armed->durable);
	xa_destroy(&armed->dropped);
}

static int domain_join(struct altmmap_domain *domain, struct altmmap_object *obj)
{
	struct altmmap_armed *armed;
	int err;

	if (altmmap_crash_inode(obj)->armed)
		return -EBUSY;
	armed = kzalloc(sizeof(*armed), GFP_KERNEL_ACCOUNT);
	if (!armed)
		return -ENOMEM;
	armed->domain = domain;
	armed->obj = obj;
	xa_init_flags(&armed->dropped, XA_FLAGS_ACCOUNT);
	armed->id = domain->next_id;
	err = member_start(armed);
	if (err) {
		kfree(armed);
		return err;
	}

	domain->next_id++;
	list_add_tail(&armed->link, &domain->members);
	WRITE_ONCE(altmmap_crash_inode(obj)->armed, armed);
	return 0;
}

static void domain_leave(struct altmmap_armed *armed)
{
	WRITE_ONCE(altmmap_crash_inode(armed->obj)->armed, NULL);
	member_stop(armed);
	list_del(&armed->link);
	kfree(armed);
}

static struct altmmap_domain *domain_new(u32 flags)
{
	struct altmmap_domain *domain = kzalloc(sizeof(*domain), GFP_KERNEL_ACCOUNT);

	if (domain) {
		INIT_LIST_HEAD(&domain->link);
		INIT_LIST_HEAD(&domain->members);
		altmmap_stream_init(&domain->log);
		domain->flags = flags;
		if (flags & ALTMMAP_ARM_TRIAL)
			domain->tester = get_pid(task_tgid(current));
	}
	return domain;
}

/* Also releases the syncs that wait for it. */
void altmmap_domain_switch_on(struct altmmap_crash_sb *csb, struct altmmap_domain *domain)
{
	domain->off = false;
	altmmap_domain_unschedule(domain);
	WRITE_ONCE(csb->power_ons, csb->power_ons + 1);
	wake_up_all(&csb->power_wait);
}

void altmmap_domain_free(struct altmmap_crash_sb *csb, struct altmmap_domain *domain)
{
	struct altmmap_armed *armed, *next;

	altmmap_domain_switch_on(csb, domain);
	list_for_each_entry_safe(armed, next, &domain->members, link) {
		domain_leave(armed);
		cond_resched();
	}
	list_del(&domain->link);
	/* This can evict only directories, which do not take csb->lock. */
	dput(domain->dir);
	put_pid(domain->cutter);
	put_pid(domain->tester);
	if (domain->output)
		fput(domain->output);
	altmmap_stream_free(&domain->log);
	kfree(domain);
}

int altmmap_domain_new_object(struct altmmap_object *obj, u32 flags)
{
	struct altmmap_domain *domain = domain_new(flags);
	int err;

	if (!domain)
		return -ENOMEM;
	domain->owner = INVALID_UID;
	err = domain_join(domain, obj);
	if (err)
		altmmap_domain_free(altmmap_crash_inode(obj)->csb, domain);
	return err;
}

/*
 * Returns 1 if any name of @obj is beneath @dir. The lock spares us a reference,
 * whose put could evict the file, but allows only so many steps.
 */
static int object_is_beneath(struct altmmap_object *obj, struct dentry *dir)
{
	unsigned int steps = WALK_MAX_STEPS;
	struct dentry *alias, *dentry = NULL;

	if (IS_ROOT(dir))
		return 1;

	spin_lock(&obj->inode->i_lock);
	rcu_read_lock();
	for_each_alias(alias, obj->inode) {
		for (dentry = alias; steps && dentry != dir && !IS_ROOT(dentry); steps--)
			dentry = READ_ONCE(dentry->d_parent);
		if (!steps || dentry == dir)
			break;
	}
	rcu_read_unlock();
	spin_unlock(&obj->inode->i_lock);
	return steps ? dentry == dir : -ELOOP;
}

int altmmap_domain_new_dir(struct altmmap_crash_sb *csb, struct dentry *dir, u32 flags)
{
	struct altmmap_domain *domain;
	struct altmmap_crash_inode *ci;
	unsigned int nr = 0;
	int err = 0;

	list_for_each_entry(domain, &csb->domains, link) {
		if (is_subdir(domain->dir, dir))
			return -EBUSY;
		nr++;
	}
	if (nr == ALTMMAP_MAX_ARMED_DIRS)
		return -ENOSPC;
	if (d_unlinked(dir))
		return -ENOENT;

	domain = domain_new(flags);
	if (!domain)
		return -ENOMEM;
	domain->dir = dget(dir);
	domain->owner = ns_capable_noaudit(&init_user_ns, CAP_FOWNER) ?
			INVALID_UID : current_fsuid();
	list_add(&domain->link, &csb->domains);

	list_for_each_entry(ci, &csb->inodes, link) {
		err = altmmap_domain_takes(domain, ci->obj) ? object_is_beneath(ci->obj, dir) : 0;
		if (err > 0)
			err = domain_join(domain, ci->obj);
		if (!err && fatal_signal_pending(current))
			err = -EINTR;
		if (err) {
			altmmap_domain_free(csb, domain);
			break;
		}
		cond_resched();
	}
	return err;
}

/*
 * Add a file that is being created at @dentry to csb->inodes, and to any domain there. The
 * caller keeps the lock until the file has its name.
 */
int altmmap_crash_sb_enter(struct altmmap_object *obj, struct dentry *dentry)
{
	struct altmmap_crash_sb *csb = altmmap_crash_inode(obj)->csb;
	struct altmmap_domain *domain;

	list_add_tail(&altmmap_crash_inode(obj)->link, &csb->inodes);
	domain = altmmap_domain_above(csb, dentry);
	return domain && altmmap_domain_takes(domain, obj) ? domain_join(domain, obj) : 0;
}

void altmmap_crash_sb_leave(struct altmmap_crash_inode *ci)
{
	struct altmmap_crash_sb *csb = ci->csb;

	mutex_lock(&csb->lock);
	list_del_init(&ci->link);
	if (ci->armed && ci->armed->domain->dir)
		domain_leave(ci->armed);
	else if (ci->armed)
		altmmap_domain_free(csb, ci->armed->domain);
	mutex_unlock(&csb->lock);
}

/* Free the domains of directories that have been removed, or @all of them. */
void altmmap_crash_sb_sweep(struct altmmap_crash_sb *csb, bool all)
{
	struct altmmap_domain *domain, *next;

	mutex_lock(&csb->lock);
	list_for_each_entry_safe(domain, next, &csb->domains, link)
		if (all || !d_inode(domain->dir)->i_nlink)
			altmmap_domain_free(csb, domain);
	mutex_unlock(&csb->lock);
}
