// SPDX-License-Identifier: GPL-2.0
/* altmmap: mmap with a private page store. Parameters, loading and unloading. */

#include <linux/module.h>
#include <linux/moduleparam.h>
#include <linux/sizes.h>

#include "backing/attach.h"
#include "device/control.h"
#include "device/descriptor.h"
#include "device/fops.h"
#include "device/ioctl.h"
#include "device/node.h"
#include "fs/inode.h"
#include "fs/super.h"
#include "share/table.h"

static u64 size = SZ_64M;
static bool max_memory_given;

static int size_set(const char *text, const struct kernel_param *param)
{
	return altmmap_parse_size(text, param->arg);
}

static const struct kernel_param_ops size_ops = {
	.set = size_set,
	.get = param_get_ullong,
};
module_param_cb(size, &size_ops, &size, 0444);
MODULE_PARM_DESC(size, "Size of /dev/altmmap0 (default 64M)");

static int max_memory_set(const char *text, const struct kernel_param *param)
{
	u64 bytes;
	int err = altmmap_parse_size(text, &bytes);

	if (!err) {
		WRITE_ONCE(altmmap_memory.limit, bytes >> PAGE_SHIFT);
		max_memory_given = true;
	}
	return err;
}

static int max_memory_get(char *buffer, const struct kernel_param *param)
{
	return sysfs_emit(buffer, "%lld\n", altmmap_bytes(READ_ONCE(altmmap_memory.limit)));
}

static const struct kernel_param_ops max_memory_ops = {
	.set = max_memory_set,
	.get = max_memory_get,
};
module_param_cb(max_memory, &max_memory_ops, NULL, 0644);
MODULE_PARM_DESC(max_memory, "Cap on all stores together (default half of RAM)");

static int __init altmmap_init(void)
{
	int err;

	if (!max_memory_given)
		altmmap_memory.limit = totalram_pages() / 2;

	altmmap_entry_points.file_ops = &altmmap_file_ops;
	altmmap_entry_points.dir_ioctl = altmmap_dir_ioctl;

	err = altmmap_table_init();
	if (err)
		return err;
	err = altmmap_backing_init();
	if (err)
		goto exit_table;
	err = altmmap_unnamed_init();
	if (err)
		goto exit_backing;
	err = altmmap_node_init();
	if (err)
		goto exit_unnamed;
	err = altmmap_control_init(size);
	if (err)
		goto exit_node;
	err = altmmap_fs_init();
	if (!err)
		return 0;

	altmmap_control_exit();
exit_node:
	altmmap_node_exit();
exit_unnamed:
	altmmap_unnamed_exit();
exit_backing:
	altmmap_backing_exit();
exit_table:
	altmmap_table_exit();
	return err;
}
module_init(altmmap_init);

static void __exit altmmap_exit(void)
{
	altmmap_fs_exit();
	altmmap_control_exit();
	altmmap_node_exit();
	altmmap_unnamed_exit();
	altmmap_backing_exit();
	altmmap_table_exit();
	/* Outwait whatever is still to be freed after a grace period. */
	rcu_barrier();
	WARN_ON(atomic_long_read(&altmmap_memory.used) || atomic_long_read(&altmmap_memory.overhead));
}
module_exit(altmmap_exit);

MODULE_DESCRIPTION("mmap with a private page store, dirty tracking, snapshots, clones and atomic msync");
MODULE_VERSION(ALTMMAP_VERSION);
MODULE_LICENSE("GPL");
