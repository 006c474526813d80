// SPDX-License-Identifier: GPL-2.0
/* The index of the driver: all that can be done with an open object, whichever way it came in. */

#include <linux/module.h>

#include "device/fops.h"
#include "device/ioctl.h"
#include "fs/reflink.h"
#include "mmap/file.h"
#include "mmap/readwrite.h"
#include "mmap/vm.h"

const struct file_operations altmmap_file_ops = {
	.owner			= THIS_MODULE,
	.open			= altmmap_open_regular,
	.release		= altmmap_release,
	.mmap			= altmmap_mmap,
	.get_unmapped_area	= thp_get_unmapped_area,
	.llseek			= altmmap_llseek,
	.read_iter		= altmmap_read_iter,
	.write_iter		= altmmap_write_iter,
	.splice_read		= copy_splice_read,
	.splice_write		= iter_file_splice_write,
	.copy_file_range	= altmmap_copy_file_range,
	.remap_file_range	= altmmap_remap_file_range,
	.fsync			= altmmap_fsync,
	.fallocate		= altmmap_file_fallocate,
	.setlease		= generic_setlease,
	.unlocked_ioctl		= altmmap_file_ioctl,
	.compat_ioctl		= compat_ptr_ioctl,
};
