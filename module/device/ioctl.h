/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_IOCTL_H
#define ALTMMAP_IOCTL_H

#include <linux/fs.h>
#include <altmmap.h>

long altmmap_file_ioctl(struct file *file, unsigned int cmd, unsigned long arg);
long altmmap_dir_ioctl(struct file *file, unsigned int cmd, unsigned long arg);
struct file *altmmap_snapshot_fget(const struct altmmap_snapshot_fd *arg);

#endif
