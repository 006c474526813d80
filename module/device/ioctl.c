// SPDX-License-Identifier: GPL-2.0
/* The ioctls of objects, and those that directories share with them. */

#include <linux/fs.h>
#include <linux/falloc.h>
#include <linux/file.h>

#include "backing/writer.h"
#include "crash/inject.h"
#include "crash/powercut.h"
#include "crash/write.h"
#include "device/call.h"
#include "device/descriptor.h"
#include "device/fops.h"
#include "device/info.h"
#include "device/ioctl.h"
#include "fs/inode.h"
#include "mmap/file.h"
#include "mmap/readwrite.h"
#include "snapshot/snapshot.h"
#include "snapshot/tracker.h"
#include "store/resize.h"

static long call_info(struct file *file, union altmmap_arg *arg)
{
	altmmap_info_get(file->private_data, &arg->info);
	return 0;
}

static long call_resize(struct file *file, union altmmap_arg *arg)
{
	struct altmmap_object *obj = file->private_data;
	int err;

	if (arg->resize.flags || arg->resize.pad)
		return -EINVAL;
	if (arg->resize.size > ALTMMAP_MAX_SIZE)
		return -EFBIG;

	err = altmmap_write_lock(file, false);
	if (err)
		return err;
	if (!altmmap_is_node(file))
		err = inode_newsize_ok(obj->inode, arg->resize.size);
	if (!err)
		err = altmmap_resize(obj, arg->resize.size);
	altmmap_power_wrote(obj, 0, 0);
	altmmap_write_unlock(file);
	return err;
}

static int extent_check(const struct altmmap_extent *extent)
{
	if (extent->flags || extent->pad || !extent->length)
		return -EINVAL;
	return altmmap_range_fits(extent->offset, extent->length) ? 0 : -EFBIG;
}

static long call_reserve(struct file *file, union altmmap_arg *arg)
{
	const struct altmmap_extent *extent = &arg->extent;
	int err = extent_check(extent);

	if (!err && extent->offset + extent->length > altmmap_size(file->private_data))
		err = -EINVAL;
	return err ?: altmmap_file_fallocate(file, FALLOC_FL_KEEP_SIZE, extent->offset,
					     extent->length);
}

static long call_punch(struct file *file, union altmmap_arg *arg)
{
	const struct altmmap_extent *extent = &arg->extent;

	return extent_check(extent) ?:
	       altmmap_file_fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
				      extent->offset, extent->length);
}

static long call_get_fd(struct file *file, union altmmap_arg *arg)
{
	fmode_t mode = file->f_mode & (FMODE_READ | FMODE_WRITE);
	int err = altmmap_check_flags(&arg->flags, ALTMMAP_READONLY);

	if (arg->flags.flags & ALTMMAP_READONLY)
		mode &= FMODE_READ;
	return err ?: mode ? altmmap_unnamed_reopen(file, mode) : -EBADF;
}

static long call_track(struct file *file, union altmmap_arg *arg)
{
	return altmmap_check_flags(&arg->flags, 0) ?: altmmap_tracker_open(file->private_data);
}

/* The inode of a new clone of @origin's object, or with the @flags of one, a snapshot. */
struct inode *altmmap_derived_inode(struct file *origin, u32 flags)
{
	struct inode *inode = altmmap_unnamed_inode(0, flags);
	int err;

	if (IS_ERR(inode))
		return inode;
	err = altmmap_derive(inode->i_private, origin);
	if (!err)
		return inode;
	iput(inode);
	return ERR_PTR(err);
}

static int derived_fd(struct file *origin, u32 flags, fmode_t mode)
{
	struct inode *inode = altmmap_derived_inode(origin, flags);
	int ret;

	if (IS_ERR(inode))
		return PTR_ERR(inode);
	ret = altmmap_unnamed_fd(inode, mode);
	iput(inode);
	return ret;
}

static long call_snapshot(struct file *file, union altmmap_arg *arg)
{
	int err = altmmap_check_flags(&arg->flags, 0);

	if (!err && altmmap_is_snapshot(file->private_data))
		return altmmap_unnamed_reopen(file, FMODE_READ);
	return err ?: derived_fd(file, ALTMMAP_SNAPSHOT | ALTMMAP_READONLY, FMODE_READ);
}

static long call_clone(struct file *file, union altmmap_arg *arg)
{
	return altmmap_check_flags(&arg->flags, 0) ?: derived_fd(file, 0, FMODE_READ | FMODE_WRITE);
}

/* The open file that @arg names. It is to be readable, and its object to have all of @flags. */
struct file *altmmap_object_fget(const struct altmmap_snapshot_fd *arg, u32 flags)
{
	struct altmmap_object *obj;
	struct file *file;
	int err = -EINVAL;

	if (arg->flags)
		return ERR_PTR(-EINVAL);
	file = fget(arg->fd);
	if (!file)
		return ERR_PTR(-EBADF);

	obj = file->f_op == &altmmap_file_ops ? file->private_data : NULL;
	if (obj && (obj->flags & flags) == flags)
		err = file->f_mode & FMODE_READ ? 0 : -EBADF;
	if (!err)
		return file;
	fput(file);
	return ERR_PTR(err);
}

static long call_rollback(struct file *file, union altmmap_arg *arg)
{
	bool idle = arg->snapshot.flags & ALTMMAP_ROLLBACK_IDLE;
	struct file *snapshot;
	int err;

	arg->snapshot.flags &= ~ALTMMAP_ROLLBACK_IDLE;
	snapshot = altmmap_object_fget(&arg->snapshot, ALTMMAP_SNAPSHOT);
	if (IS_ERR(snapshot))
		return PTR_ERR(snapshot);

	err = altmmap_write_lock(file, false);
	if (!err) {
		err = altmmap_rollback(file->private_data, snapshot->private_data, idle);
		altmmap_power_wrote(file->private_data, 0, 0);
		altmmap_write_unlock(file);
	}
	fput(snapshot);
	return err;
}

static long call_exclude(struct file *file, union altmmap_arg *arg)
{
	return altmmap_check_flags(&arg->flags, 0) ?: altmmap_writer_exclude(file->private_data, file);
}

static const struct altmmap_call object_calls[] = {
	{ ALTMMAP_IOC_INFO,		0,		call_info },
	{ ALTMMAP_IOC_RESIZE,		FMODE_WRITE,	call_resize },
	{ ALTMMAP_IOC_RESERVE,		FMODE_WRITE,	call_reserve },
	{ ALTMMAP_IOC_PUNCH,		FMODE_WRITE,	call_punch },
	{ ALTMMAP_IOC_GET_FD,		0,		call_get_fd },
	{ ALTMMAP_IOC_TRACK,		FMODE_READ,	call_track },
	{ ALTMMAP_IOC_SNAPSHOT,		FMODE_READ,	call_snapshot },
	{ ALTMMAP_IOC_ROLLBACK,		FMODE_WRITE,	call_rollback },
	{ ALTMMAP_IOC_CLONE,		FMODE_READ,	call_clone },
	{ ALTMMAP_IOC_EXCLUDE,		FMODE_WRITE,	call_exclude },
	{}
};

static struct altmmap_target file_target(struct file *file)
{
	struct dentry *dentry = file->f_path.dentry;
	struct altmmap_object *obj = file->private_data;

	if (d_is_dir(dentry))
		return (struct altmmap_target) { altmmap_crash_sb(dentry->d_sb), NULL, dentry };
	return (struct altmmap_target) { altmmap_crash_inode(obj)->csb, obj, NULL };
}

static struct altmmap_rules *file_rules(struct file *file)
{
	struct altmmap_target target = file_target(file);

	return target.obj ? &altmmap_crash_inode(target.obj)->rules : &target.csb->rules;
}

static long call_rule_add(struct file *file, union altmmap_arg *arg)
{
	struct altmmap_target target = file_target(file);

	return altmmap_rules_add(target.csb, target.obj, &arg->rule);
}

static long call_rule_clear(struct file *file, union altmmap_arg *arg)
{
	int err = altmmap_check_flags(&arg->flags, 0);

	if (!err)
		altmmap_rules_clear(file_rules(file));
	return err;
}

static long call_rule_info(struct file *file, union altmmap_arg *arg)
{
	return altmmap_rules_info(file_rules(file), &arg->rule_info);
}

static long call_rule_remove(struct file *file, union altmmap_arg *arg)
{
	return altmmap_rules_remove(file_rules(file), &arg->rule_remove);
}

static const struct altmmap_call rule_calls[] = {
	{ ALTMMAP_IOC_RULE_ADD,		FMODE_WRITE,	call_rule_add },
	{ ALTMMAP_IOC_RULE_CLEAR,	FMODE_WRITE,	call_rule_clear },
	{ ALTMMAP_IOC_RULE_INFO,	0,		call_rule_info },
	{ ALTMMAP_IOC_RULE_REMOVE,	FMODE_WRITE,	call_rule_remove },
	{}
};

static long call_arm(struct file *file, union altmmap_arg *arg)
{
	struct altmmap_target target = file_target(file);

	return altmmap_check_flags(&arg->flags, ALTMMAP_ARM_RECORD | ALTMMAP_ARM_STRICT | ALTMMAP_ARM_TRIAL |
						ALTMMAP_ARM_WRITES | ALTMMAP_ARM_EVICT | ALTMMAP_ARM_LABEL) ?:
	       altmmap_power_arm(&target, arg->flags.flags);
}

static long call_disarm(struct file *file, union altmmap_arg *arg)
{
	struct altmmap_target target = file_target(file);

	return altmmap_check_flags(&arg->flags, 0) ?: altmmap_power_disarm(&target);
}

static long call_cut(struct file *file, union altmmap_arg *arg)
{
	struct altmmap_target target = file_target(file);

	return altmmap_power_cut(&target, &arg->cut);
}

static long call_power(struct file *file, union altmmap_arg *arg)
{
	struct altmmap_target target = file_target(file);

	return altmmap_power_state(&target, &arg->power);
}

static long call_log(struct file *file, union altmmap_arg *arg)
{
	struct altmmap_target target = file_target(file);

	return altmmap_power_log(&target, &arg->log);
}

static long call_follow(struct file *file, union altmmap_arg *arg)
{
	struct altmmap_target target = file_target(file);

	return altmmap_power_follow(&target, &arg->follow);
}

static const struct altmmap_call power_calls[] = {
	{ ALTMMAP_IOC_ARM,		FMODE_WRITE,	call_arm },
	{ ALTMMAP_IOC_DISARM,		FMODE_WRITE,	call_disarm },
	{ ALTMMAP_IOC_CUT,		FMODE_WRITE,	call_cut },
	{ ALTMMAP_IOC_POWER,		0,		call_power },
	{ ALTMMAP_IOC_LOG,		FMODE_READ | FMODE_WRITE, call_log },
	{ ALTMMAP_IOC_FOLLOW,		FMODE_WRITE,	call_follow },
	{}
};

long altmmap_file_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	const struct altmmap_call *call = altmmap_call_find(object_calls, cmd) ?:
					  altmmap_call_find(rule_calls, cmd) ?:
					  altmmap_call_find(power_calls, cmd);

	return altmmap_call(call, file, cmd, arg);
}

long altmmap_dir_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	const struct altmmap_call *call = altmmap_call_find(power_calls, cmd);

	if (!call && IS_ROOT(file->f_path.dentry))
		call = altmmap_call_find(rule_calls, cmd);
	return altmmap_call(call, file, cmd, arg);
}
