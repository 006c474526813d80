/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_INODE_H
#define ALTMMAP_INODE_H

#include <linux/llist.h>

#include "crash/state.h"

#define ALTMMAP_NO_LIMIT ULONG_MAX

/* The tables of the ioctls, which lie a layer above the inodes that point to them. */
struct altmmap_entry_points {
	const struct file_operations *file_ops;
	long (*dir_ioctl)(struct file *file, unsigned int cmd, unsigned long arg);
};

/* What a superblock has of ours, be it a mount's or that of the unnamed objects. */
struct altmmap_super {
	struct altmmap_pool *pool;	/* NULL but for a mount */
	struct altmmap_quota *quota;	/* the pool's */
	atomic_long_t inodes;
	unsigned long max_inodes;	/* 0 for the default */
	atomic_long_t xattr_bytes;	/* ACLs too */
	bool noreflink;
	bool inode64;
	atomic_long_t last_ino;		/* with inode64 */
	struct altmmap_crash_sb csb;
	struct llist_head dropped;	/* inodes that reclaim has left for @evictor to put */
	struct work_struct evictor;
};

/* An inode on a mount. Those of unnamed objects are plain ones. */
struct altmmap_inode {
	struct inode vfs;
	struct llist_node dropped;
	struct timespec64 birth;
	u32 flags;			/* chattr's; under i_rwsem */
	atomic_long_t xattr_bytes;	/* its part of the mount's */
	struct rw_semaphore xattr_lock;	/* all below; nothing nests in it */
	struct list_head xattrs;
	size_t xattr_names;		/* the length of their list */
};

extern struct altmmap_entry_points altmmap_entry_points;

static inline struct altmmap_super *altmmap_super(struct super_block *sb)
{
	return sb->s_fs_info;
}

static inline struct altmmap_crash_sb *altmmap_crash_sb(struct super_block *sb)
{
	return &altmmap_super(sb)->csb;
}

static inline bool altmmap_on_mount(const struct inode *inode)
{
	return inode->i_sb->s_op->alloc_inode;
}

static inline struct altmmap_inode *altmmap_inode(struct inode *inode)
{
	return container_of(inode, struct altmmap_inode, vfs);
}

int altmmap_setattr(struct mnt_idmap *idmap, struct dentry *dentry, struct iattr *attr);
int altmmap_getattr(struct mnt_idmap *idmap, const struct path *path, struct kstat *stat,
		    u32 mask, unsigned int flags);
int altmmap_inodes_take(struct super_block *sb);
void altmmap_inodes_give(struct super_block *sb);
struct inode *altmmap_inode_new(struct super_block *sb, const struct inode *dir, umode_t mode,
				u32 flags);
int altmmap_foster_new(struct super_block *sb);
void altmmap_foster_put(void);
void altmmap_inode_evict(struct inode *inode);
void altmmap_inode_setup_super(struct super_block *sb);
int altmmap_statfs(struct dentry *dentry, struct kstatfs *stat);

static inline unsigned long altmmap_default_inodes(void)
{
	return totalram_pages() / 2;
}

static inline unsigned long altmmap_max_inodes(const struct altmmap_super *super)
{
	return READ_ONCE(super->max_inodes) ?: altmmap_default_inodes();
}

#endif
