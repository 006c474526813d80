/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_SUPER_H
#define ALTMMAP_SUPER_H

#include <linux/fs.h>

extern struct file_system_type altmmap_fs_type;

#endif
