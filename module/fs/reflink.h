/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_REFLINK_H
#define ALTMMAP_REFLINK_H

#include <linux/fs.h>

loff_t altmmap_remap_file_range(struct file *in, loff_t from, struct file *out, loff_t to,
				loff_t length, unsigned int flags);

#endif
