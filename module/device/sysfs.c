// SPDX-License-Identifier: GPL-2.0
/* Sizes and counters in sysfs. */

#include <linux/device.h>

#include "backing/attach.h"
#include "device/info.h"
#include "device/node.h"
#include "device/sysfs.h"

#define INFO_ATTR(field)								\
static ssize_t field##_show(struct device *dev, struct device_attribute *attr, char *buf) \
{											\
	struct altmmap_info info;							\
											\
	altmmap_info_get(dev_get_drvdata(dev), &info);					\
	return sysfs_emit(buf, "%llu\n", (u64)info.field);				\
}											\
static DEVICE_ATTR_RO(field)

INFO_ATTR(size);
INFO_ATTR(flags);
INFO_ATTR(resident_pages);
INFO_ATTR(mappings);
INFO_ATTR(faults);
INFO_ATTR(write_faults);
INFO_ATTR(sigbus);
INFO_ATTR(huge_pages);
INFO_ATTR(huge_fallbacks);
INFO_ATTR(max_resident);
INFO_ATTR(commits);
INFO_ATTR(evictions);
INFO_ATTR(trackers);
INFO_ATTR(snapshots);

static ssize_t backing_file_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	struct altmmap_object *obj = dev_get_drvdata(dev);

	return obj->flags & ALTMMAP_BACKED ? altmmap_backing_path(obj, buf) : 0;
}
static DEVICE_ATTR_ADMIN_RO(backing_file);

/* Anyone may read this, so a file is given by its numbers and not by its name. */
static ssize_t origin_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	struct altmmap_object *obj = dev_get_drvdata(dev), *origin = obj->origin;
	struct inode *inode;
	int ret;

	if (!origin)
		return 0;
	ret = altmmap_node_number(origin);
	if (ret >= 0)
		return sysfs_emit(buf, "altmmap%d\n", ret);

	if (down_read_killable(&origin->barrier))
		return -EINTR;
	inode = origin->inode;
	if (inode && inode->i_nlink)
		ret = sysfs_emit(buf, "%u:%u:%llu\n", MAJOR(inode->i_sb->s_dev),
				 MINOR(inode->i_sb->s_dev), (u64)inode->i_ino);
	else
		ret = sysfs_emit(buf, "%s\n", inode ? "unnamed" : "gone");
	up_read(&origin->barrier);
	return ret;
}
static DEVICE_ATTR_RO(origin);

static struct attribute *node_attrs[] = {
	&dev_attr_size.attr,
	&dev_attr_flags.attr,
	&dev_attr_resident_pages.attr,
	&dev_attr_mappings.attr,
	&dev_attr_faults.attr,
	&dev_attr_write_faults.attr,
	&dev_attr_sigbus.attr,
	&dev_attr_huge_pages.attr,
	&dev_attr_huge_fallbacks.attr,
	&dev_attr_max_resident.attr,
	&dev_attr_commits.attr,
	&dev_attr_evictions.attr,
	&dev_attr_trackers.attr,
	&dev_attr_snapshots.attr,
	&dev_attr_backing_file.attr,
	&dev_attr_origin.attr,
	NULL
};

static const struct attribute_group node_group = { .attrs = node_attrs };
const struct attribute_group *altmmap_node_groups[] = { &node_group, NULL };

static ssize_t used_memory_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%lld\n", altmmap_bytes(atomic_long_read(&altmmap_memory.used)));
}
static DEVICE_ATTR_RO(used_memory);

static struct attribute *control_attrs[] = { &dev_attr_used_memory.attr, NULL };
static const struct attribute_group control_group = { .attrs = control_attrs };
const struct attribute_group *altmmap_control_groups[] = { &control_group, NULL };
