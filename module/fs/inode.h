/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_INODE_H
#define ALTMMAP_INODE_H

#include "crash/rig.h"

/* The tables of the ioctls, which lie a layer above the inodes that point to them. */
struct altmmap_entry_points {
	const struct file_operations *file_ops;
	long (*dir_ioctl)(struct file *file, unsigned int cmd, unsigned long arg);
};

/* What a superblock has of ours, be it a mount's or that of the unnamed objects. */
struct altmmap_super {
	struct altmmap_quota *quota;	/* NULL without a limit of its own */
	atomic_long_t inodes;
	struct altmmap_rig rig;
};

extern struct altmmap_entry_points altmmap_entry_points;

static inline struct altmmap_super *altmmap_super(struct super_block *sb)
{
	return sb->s_fs_info;
}

static inline struct altmmap_rig *altmmap_rig(struct super_block *sb)
{
	return &altmmap_super(sb)->rig;
}

struct inode *altmmap_inode_new(struct super_block *sb, const struct inode *dir, umode_t mode,
				u32 flags);
int altmmap_foster_new(struct super_block *sb);
void altmmap_foster_put(void);
void altmmap_inode_evict(struct inode *inode);
void altmmap_inode_setup_super(struct super_block *sb);
int altmmap_statfs(struct dentry *dentry, struct kstatfs *stat);

static inline unsigned long altmmap_max_inodes(void)
{
	return totalram_pages() / 2;
}

#endif
