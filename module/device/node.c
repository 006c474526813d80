// SPDX-License-Identifier: GPL-2.0
/* /dev/altmmapN: character devices that each keep one object alive. */

#include <linux/capability.h>
#include <linux/cred.h>
#include <linux/device.h>
#include <linux/module.h>
#include <linux/namei.h>
#include <linux/slab.h>

#include "backing/attach.h"
#include "device/fops.h"
#include "device/node.h"
#include "device/sysfs.h"
#include "mmap/file.h"

struct altmmap_node {
	struct device dev;
	struct altmmap_object *obj;	/* with a reference to its inode */
	kuid_t uid;
	kgid_t gid;
};

/*
 * The lock covers only lookups in the table and changes to it. Whoever has set
 * an object's ->opens to -1 has its node to itself, for as long as it takes.
 */
static DEFINE_MUTEX(altmmap_nodes_lock);
static DEFINE_XARRAY_ALLOC(nodes);
static int node_major;
static struct class *node_class;

static bool on_devtmpfs(struct inode *inode)
{
	return !strcmp(inode->i_sb->s_type->name, "devtmpfs");
}

static int node_open(struct inode *inode, struct file *file)
{
	struct altmmap_object *obj = NULL;
	struct altmmap_node *node;
	int err;

	mutex_lock(&altmmap_nodes_lock);
	node = xa_load(&nodes, iminor(inode));
	/* The permissions of a node that was removed say nothing about its number's next user. */
	if (node && (inode->i_nlink || !on_devtmpfs(inode)) &&
	    atomic_inc_unless_negative(&node->obj->opens))
		obj = node->obj;
	mutex_unlock(&altmmap_nodes_lock);
	if (!obj)
		return -ENXIO;

	if (!READ_ONCE(obj->node_inode) && on_devtmpfs(inode))
		altmmap_object_show_on(obj, inode);
	err = altmmap_file_open(obj, file);
	/* Both tables have the same owner, so its reference carries over. */
	if (!err)
		file->f_op = &altmmap_file_ops;
	return err;
}

static const struct file_operations node_fops = {
	.owner	= THIS_MODULE,
	.open	= node_open,
};

static char *node_devnode(altmmap_devnode_device *dev, umode_t *mode, kuid_t *uid, kgid_t *gid)
{
	const struct altmmap_node *node = container_of(dev, struct altmmap_node, dev);

	if (mode)
		*mode = 0600;
	if (uid)
		*uid = node->uid;
	if (gid)
		*gid = node->gid;
	return NULL;
}

static void node_release(struct device *dev)
{
	kfree(container_of(dev, struct altmmap_node, dev));
}

static const struct device_type node_type = {
	.name		= "node",
	.groups		= altmmap_node_groups,
	.devnode	= node_devnode,
	.release	= node_release,
};

/* Give @node a number, with its object closed to opens. */
static int node_enter(struct altmmap_node *node)
{
	unsigned int mine = 0;
	unsigned long index;
	struct altmmap_node *other;
	u32 number;
	int err = 0;

	mutex_lock(&altmmap_nodes_lock);
	xa_for_each(&nodes, index, other) {
		mine += uid_eq(other->uid, node->uid);
		if (other->obj == node->obj)
			err = -EEXIST;
	}
	if (!err && mine >= ALTMMAP_MAX_USER_NODES && !capable(CAP_SYS_RESOURCE))
		err = -EDQUOT;
	if (!err)
		err = xa_alloc(&nodes, &number, node, XA_LIMIT(0, ALTMMAP_MAX_NODES - 1), GFP_KERNEL);
	if (!err) {
		atomic_set(&node->obj->opens, -1);
		node->dev.devt = MKDEV(node_major, number);
	}
	mutex_unlock(&altmmap_nodes_lock);
	return err == -EBUSY ? -ENOSPC : err;
}

static void node_remove(struct altmmap_node *node)
{
	struct altmmap_object *obj = node->obj;

	if (device_is_registered(&node->dev))
		device_del(&node->dev);
	altmmap_object_show_on(obj, NULL);

	mutex_lock(&altmmap_nodes_lock);
	xa_erase(&nodes, MINOR(node->dev.devt));
	mutex_unlock(&altmmap_nodes_lock);
	put_device(&node->dev);
	iput(obj->inode);
}

/* So that stat gives the size before the first open, where the caller's /dev is devtmpfs. */
static void node_show_size(struct altmmap_node *node)
{
	char name[sizeof(ALTMMAP_NODE_PREFIX) + 8];
	struct inode *inode;
	struct path path;

	snprintf(name, sizeof(name), ALTMMAP_NODE_PREFIX "%u", MINOR(node->dev.devt));
	if (kern_path(name, 0, &path))
		return;
	inode = d_inode(path.dentry);
	if (on_devtmpfs(inode) && S_ISCHR(inode->i_mode) && inode->i_rdev == node->dev.devt)
		altmmap_object_show_on(node->obj, inode);
	path_put(&path);
}

/*
 * Make a node for @inode's object, which has no open file unless it is a
 * snapshot, and back it as @attach says, if given. Returns the node's number.
 */
int altmmap_node_create(struct inode *inode, const struct altmmap_attach *attach)
{
	struct altmmap_node *node = kzalloc(sizeof(*node), GFP_KERNEL_ACCOUNT);
	int number, err;

	if (!node)
		return -ENOMEM;
	device_initialize(&node->dev);
	node->dev.class = node_class;
	node->dev.type = &node_type;
	node->obj = inode->i_private;
	node->uid = current_fsuid();
	node->gid = current_fsgid();
	dev_set_drvdata(&node->dev, node->obj);

	err = node_enter(node);
	if (err) {
		put_device(&node->dev);
		return err;
	}

	ihold(inode);
	number = MINOR(node->dev.devt);
	err = dev_set_name(&node->dev, "altmmap%d", number) ?: device_add(&node->dev);
	/* Last, because undoing it could fail. */
	if (!err && attach)
		err = altmmap_backing_attach(node->obj, attach);
	if (err) {
		node_remove(node);
		return err;
	}

	node_show_size(node);
	atomic_set_release(&node->obj->opens, 0);
	return number;
}

/* Returns an error, or what altmmap_backing_detach() has left. */
int altmmap_node_destroy(u32 number, bool force)
{
	struct altmmap_node *node;
	int err = 0;

	mutex_lock(&altmmap_nodes_lock);
	node = xa_load(&nodes, number);
	if (!node)
		err = -ENOENT;
	else if (!uid_eq(node->uid, current_fsuid()) && !capable(CAP_FOWNER))
		err = -EPERM;
	else if (atomic_cmpxchg(&node->obj->opens, 0, -1))
		err = -EBUSY;
	mutex_unlock(&altmmap_nodes_lock);
	if (err)
		return err;

	if (node->obj->flags & ALTMMAP_BACKED)
		err = altmmap_backing_detach(node->obj, force);
	if (err < 0)
		atomic_set_release(&node->obj->opens, 0);
	else
		node_remove(node);
	return err;
}

/* The number of @obj's node, or -ENOENT. */
int altmmap_node_number(const struct altmmap_object *obj)
{
	struct altmmap_node *node;
	unsigned long index;
	int number = -ENOENT;

	mutex_lock(&altmmap_nodes_lock);
	xa_for_each(&nodes, index, node)
		if (node->obj == obj)
			number = index;
	mutex_unlock(&altmmap_nodes_lock);
	return number;
}

int __init altmmap_node_init(void)
{
	node_major = __register_chrdev(0, 0, ALTMMAP_MAX_NODES, "altmmap", &node_fops);
	if (node_major < 0)
		return node_major;
	node_class = altmmap_class_create("altmmap");
	if (IS_ERR(node_class))
		__unregister_chrdev(node_major, 0, ALTMMAP_MAX_NODES, "altmmap");
	return PTR_ERR_OR_ZERO(node_class);
}

/* Open files and backed nodes hold the module, so neither is left. */
void altmmap_node_exit(void)
{
	unsigned long number;
	struct altmmap_node *node;

	xa_for_each(&nodes, number, node)
		node_remove(node);
	xa_destroy(&nodes);
	class_destroy(node_class);
	__unregister_chrdev(node_major, 0, ALTMMAP_MAX_NODES, "altmmap");
}
