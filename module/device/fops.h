/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_FOPS_H
#define ALTMMAP_FOPS_H

#include <linux/fs.h>

extern const struct file_operations altmmap_file_ops;

#endif
