/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_DIR_H
#define ALTMMAP_DIR_H

#include <linux/fs.h>

struct inode *altmmap_dir_root(struct super_block *sb, umode_t mode);

#endif
