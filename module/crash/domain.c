// SPDX-License-Identifier: GPL-2.0
/* Which objects hang on which power supply. All of it is under the volume's lock. */

#include <linux/capability.h>
#include <linux/cred.h>
#include <linux/slab.h>

#include "crash/domain.h"
#include "crash/durable.h"

#define WALK_MAX_STEPS (1 << 20)

/* The supply of @dentry or the nearest one above it: a rename can nest them. */
struct altmmap_supply *altmmap_supply_above(struct altmmap_volume *volume, struct dentry *dentry)
{
	struct altmmap_supply *supply, *nearest = NULL;

	lockdep_assert_held(&volume->lock);
	list_for_each_entry(supply, &volume->supplies, link)
		if (is_subdir(dentry, supply->dir) &&
		    (!nearest || is_subdir(supply->dir, nearest->dir)))
			nearest = supply;
	return nearest;
}

/* A file can be given away while it is armed, so a cut asks again. */
bool altmmap_supply_takes(struct altmmap_supply *supply, struct altmmap_object *obj)
{
	return !uid_valid(supply->owner) || uid_eq(supply->owner, obj->inode->i_uid);
}

static int supply_join(struct altmmap_supply *supply, struct altmmap_object *obj)
{
	struct altmmap_armed *armed;
	int err;

	if (obj->armed)
		return -EBUSY;
	armed = kzalloc(sizeof(*armed), GFP_KERNEL_ACCOUNT);
	if (!armed)
		return -ENOMEM;
	err = altmmap_synced_start(obj, &armed->synced);
	if (err) {
		kfree(armed);
		return err;
	}

	armed->supply = supply;
	armed->obj = obj;
	armed->id = supply->next_id++;
	list_add_tail(&armed->link, &supply->members);
	WRITE_ONCE(obj->armed, armed);
	return 0;
}

static void supply_leave(struct altmmap_armed *armed)
{
	WRITE_ONCE(armed->obj->armed, NULL);
	altmmap_synced_stop(armed->obj, &armed->synced);
	list_del(&armed->link);
	kfree(armed);
}

static struct altmmap_supply *supply_new(void)
{
	struct altmmap_supply *supply = kzalloc(sizeof(*supply), GFP_KERNEL_ACCOUNT);

	if (supply) {
		INIT_LIST_HEAD(&supply->link);
		INIT_LIST_HEAD(&supply->members);
	}
	return supply;
}

/* Also releases the syncs that wait for it. */
void altmmap_supply_switch_on(struct altmmap_volume *volume, struct altmmap_supply *supply)
{
	supply->off = false;
	supply->cut = (struct altmmap_cut) {};
	WRITE_ONCE(volume->power_ons, volume->power_ons + 1);
	wake_up_all(&volume->power_wait);
}

void altmmap_supply_free(struct altmmap_volume *volume, struct altmmap_supply *supply)
{
	struct altmmap_armed *armed, *next;

	altmmap_supply_switch_on(volume, supply);
	list_for_each_entry_safe(armed, next, &supply->members, link) {
		supply_leave(armed);
		cond_resched();
	}
	list_del(&supply->link);
	/* This can evict only directories, which do not take the volume's lock. */
	dput(supply->dir);
	kfree(supply);
}

int altmmap_supply_new_object(struct altmmap_object *obj)
{
	struct altmmap_supply *supply = supply_new();
	int err = supply ? supply_join(supply, obj) : -ENOMEM;

	if (err)
		kfree(supply);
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

int altmmap_supply_new_dir(struct altmmap_volume *volume, struct dentry *dir)
{
	struct altmmap_supply *supply;
	struct altmmap_object *obj;
	unsigned int nr = 0;
	int err = 0;

	list_for_each_entry(supply, &volume->supplies, link) {
		if (is_subdir(supply->dir, dir))
			return -EBUSY;
		nr++;
	}
	if (nr == ALTMMAP_MAX_ARMED_DIRS)
		return -ENOSPC;
	if (d_unlinked(dir))
		return -ENOENT;

	supply = supply_new();
	if (!supply)
		return -ENOMEM;
	supply->dir = dget(dir);
	supply->owner = ns_capable_noaudit(&init_user_ns, CAP_FOWNER) ?
			INVALID_UID : current_fsuid();
	list_add(&supply->link, &volume->supplies);

	list_for_each_entry(obj, &volume->objects, link) {
		err = altmmap_supply_takes(supply, obj) ? object_is_beneath(obj, dir) : 0;
		if (err > 0)
			err = supply_join(supply, obj);
		if (!err && fatal_signal_pending(current))
			err = -EINTR;
		if (err) {
			altmmap_supply_free(volume, supply);
			break;
		}
		cond_resched();
	}
	return err;
}

/*
 * Add a file that is being created at @dentry to its volume, and to any supply
 * there. The caller keeps the lock until the file has its name.
 */
int altmmap_volume_enter(struct altmmap_object *obj, struct dentry *dentry)
{
	struct altmmap_volume *volume = obj->volume;
	struct altmmap_supply *supply;

	list_add_tail(&obj->link, &volume->objects);
	supply = altmmap_supply_above(volume, dentry);
	return supply && altmmap_supply_takes(supply, obj) ? supply_join(supply, obj) : 0;
}

/* The first step of eviction: until this is done, the volume's walks can use the inode. */
void altmmap_volume_leave(struct altmmap_object *obj)
{
	struct altmmap_volume *volume = obj->volume;

	mutex_lock(&volume->lock);
	list_del_init(&obj->link);
	if (obj->armed && obj->armed->supply->dir)
		supply_leave(obj->armed);
	else if (obj->armed)
		altmmap_supply_free(volume, obj->armed->supply);
	mutex_unlock(&volume->lock);
}

/* Directory operations are durable at once, so none may happen with the power off. */
int altmmap_volume_powered(struct dentry *dentry)
{
	struct altmmap_volume *volume = altmmap_volume(dentry->d_sb);
	struct altmmap_supply *supply;
	int err;

	if (list_empty(&volume->supplies))
		return 0;
	if (mutex_lock_killable(&volume->lock))
		return -EINTR;
	supply = altmmap_supply_above(volume, dentry);
	err = supply && supply->off ? -EIO : 0;
	mutex_unlock(&volume->lock);
	return err;
}

/* Free the supplies of directories that have been removed, or @all of them. */
void altmmap_volume_sweep(struct altmmap_volume *volume, bool all)
{
	struct altmmap_supply *supply, *next;

	mutex_lock(&volume->lock);
	list_for_each_entry_safe(supply, next, &volume->supplies, link)
		if (all || !d_inode(supply->dir)->i_nlink)
			altmmap_supply_free(volume, supply);
	mutex_unlock(&volume->lock);
}
