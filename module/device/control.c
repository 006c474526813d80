// SPDX-License-Identifier: GPL-2.0
/* /dev/altmmap-control: making and destroying objects. */

#include <linux/file.h>
#include <linux/miscdevice.h>
#include <linux/module.h>

#include "backing/attach.h"
#include "device/call.h"
#include "device/control.h"
#include "device/descriptor.h"
#include "device/ioctl.h"
#include "device/node.h"
#include "device/sysfs.h"

static int create_node(u64 size, u32 flags, const struct altmmap_attach *attach)
{
	struct inode *inode = altmmap_unnamed_inode(size, flags);
	int ret;

	if (IS_ERR(inode))
		return PTR_ERR(inode);
	ret = altmmap_node_create(inode, attach);
	iput(inode);
	return ret;
}

static int create_check(const struct altmmap_create *create)
{
	if (create->flags & ~(ALTMMAP_HUGE | ALTMMAP_UNTRACKED) || create->pad)
		return -EINVAL;
	return create->size > ALTMMAP_MAX_SIZE ? -EFBIG : 0;
}

static long call_create(struct file *file, union altmmap_arg *arg)
{
	return create_check(&arg->create) ?: create_node(arg->create.size, arg->create.flags, NULL);
}

static long call_destroy(struct file *file, union altmmap_arg *arg)
{
	u32 flags = arg->destroy.flags;
	int ret;

	if (flags & ~(ALTMMAP_DESTROY_FORCE | ALTMMAP_DESTROY_REPORT))
		return -EINVAL;
	ret = altmmap_node_destroy(arg->destroy.node, flags & ALTMMAP_DESTROY_FORCE);
	return flags & ALTMMAP_DESTROY_REPORT ? ret : min(ret, 0);
}

static long call_create_fd(struct file *file, union altmmap_arg *arg)
{
	struct inode *inode;
	int ret = create_check(&arg->create);

	if (ret)
		return ret;
	inode = altmmap_unnamed_inode(0, arg->create.flags);
	if (IS_ERR(inode))
		return PTR_ERR(inode);

	ret = inode_newsize_ok(inode, arg->create.size);
	if (!ret) {
		altmmap_object_set_size(inode->i_private, arg->create.size);
		ret = altmmap_unnamed_fd(inode, FMODE_READ | FMODE_WRITE);
	}
	iput(inode);
	return ret;
}

static long call_publish(struct file *file, union altmmap_arg *arg)
{
	struct file *snapshot = altmmap_object_fget(&arg->snapshot, ALTMMAP_SNAPSHOT);
	int ret;

	if (IS_ERR(snapshot))
		return PTR_ERR(snapshot);
	ret = altmmap_node_create(snapshot->f_mapping->host, NULL);
	fput(snapshot);
	return ret;
}

static long call_create_clone(struct file *file, union altmmap_arg *arg)
{
	struct file *origin = altmmap_object_fget(&arg->snapshot, 0);
	struct inode *inode;
	int ret;

	if (IS_ERR(origin))
		return PTR_ERR(origin);
	inode = altmmap_derived_inode(origin, 0);
	fput(origin);
	if (IS_ERR(inode))
		return PTR_ERR(inode);
	ret = altmmap_node_create(inode, NULL);
	iput(inode);
	return ret;
}

static long call_attach(struct file *file, union altmmap_arg *arg)
{
	u32 flags = ALTMMAP_BACKED | (arg->attach.flags & ~ALTMMAP_ATTACH_ADOPT);

	return altmmap_backing_check(&arg->attach) ?: create_node(0, flags, &arg->attach);
}

static const struct altmmap_call control_calls[] = {
	{ ALTMMAP_IOC_CREATE,		FMODE_WRITE,	call_create },
	{ ALTMMAP_IOC_DESTROY,		FMODE_WRITE,	call_destroy },
	{ ALTMMAP_IOC_CREATE_FD,	FMODE_WRITE,	call_create_fd },
	{ ALTMMAP_IOC_PUBLISH,		FMODE_WRITE,	call_publish },
	{ ALTMMAP_IOC_ATTACH,		FMODE_WRITE,	call_attach },
	{ ALTMMAP_IOC_CREATE_CLONE,	FMODE_WRITE,	call_create_clone },
	{}
};

static long control_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	return altmmap_call(altmmap_call_find(control_calls, cmd), file, cmd, arg);
}

static const struct file_operations control_fops = {
	.owner		= THIS_MODULE,
	.open		= nonseekable_open,
	.unlocked_ioctl	= control_ioctl,
	.compat_ioctl	= compat_ptr_ioctl,
};

static struct miscdevice control_device = {
	.minor	= MISC_DYNAMIC_MINOR,
	.name	= "altmmap-control",
	.fops	= &control_fops,
	.groups	= altmmap_control_groups,
	.mode	= 0600,
};

/* Makes /dev/altmmap0 first, so that nobody else gets that number. */
int __init altmmap_control_init(u64 size)
{
	int number = create_node(size, 0, NULL);

	return number < 0 ? number : misc_register(&control_device);
}

void altmmap_control_exit(void)
{
	misc_deregister(&control_device);
}
