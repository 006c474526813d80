/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_IOCTL_H
#define ALTMMAP_IOCTL_H

#include "store/object.h"

long altmmap_file_ioctl(struct file *file, unsigned int cmd, unsigned long arg);
long altmmap_dir_ioctl(struct file *file, unsigned int cmd, unsigned long arg);
struct file *altmmap_object_fget(const struct altmmap_snapshot_fd *arg, u32 flags);
struct inode *altmmap_derived_inode(struct file *origin, u32 flags);

#endif
