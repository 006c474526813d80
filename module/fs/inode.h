/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_INODE_H
#define ALTMMAP_INODE_H

#include "store/object.h"

struct inode *altmmap_inode_new(struct super_block *sb, const struct inode *dir, umode_t mode,
				u32 flags);
void altmmap_inode_evict(struct inode *inode);
void altmmap_inode_setup_super(struct super_block *sb);
int altmmap_statfs(struct dentry *dentry, struct kstatfs *stat);

static inline unsigned long altmmap_max_inodes(void)
{
	return totalram_pages() / 2;
}

#endif
