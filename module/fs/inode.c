// SPDX-License-Identifier: GPL-2.0
/* Inodes, on a mount or not. A regular one owns an object, in ->i_private. */

#include <linux/statfs.h>

#include "crash/domain.h"
#include "crash/inject.h"
#include "fs/inode.h"
#include "mmap/file.h"
#include "snapshot/snapshot.h"
#include "store/barrier.h"
#include "store/resize.h"

static int altmmap_setattr(struct mnt_idmap *idmap, struct dentry *dentry, struct iattr *attr)
{
	struct inode *inode = d_inode(dentry);
	int err;

	if (altmmap_dentry_denies(dentry) & FMODE_WRITE)
		return -EACCES;
	err = setattr_prepare(idmap, dentry, attr);
	if (err)
		return err;

	if (attr->ia_valid & ATTR_SIZE) {
		struct altmmap_object *obj = inode->i_private;

		/* truncate(2) needs no open file, but must keep the node as one does. */
		if (!atomic_inc_unless_negative(&obj->opens))
			return -ENXIO;
		err = altmmap_resize(obj, attr->ia_size);
		atomic_dec_return_release(&obj->opens);
	}
	if (!err)
		setattr_copy(idmap, inode, attr);
	return err;
}

static int altmmap_getattr(struct mnt_idmap *idmap, const struct path *path, struct kstat *stat,
			   u32 mask, unsigned int flags)
{
	struct inode *inode = d_inode(path->dentry);
	struct altmmap_object *obj = inode->i_private;
	/* cp and tar take a file with fewer blocks than bytes for sparse, one with none for empty. */
	bool borrows = obj->flags & (ALTMMAP_SNAPSHOT | ALTMMAP_BACKED);

	generic_fillattr(idmap, mask, inode, stat);
	stat->blocks = altmmap_bytes(borrows ? altmmap_end(obj) : READ_ONCE(obj->resident)) >> 9;
	return 0;
}

static const struct inode_operations altmmap_inode_ops = {
	.setattr	= altmmap_setattr,
	.getattr	= altmmap_getattr,
};

/*
 * The page cache stays empty. MADV_COLLAPSE tries to read ahead into it, and
 * gives up for lack of ->read_folio only because our bdi has no read-ahead.
 */
static const struct address_space_operations altmmap_aops = {
	.dirty_folio	= noop_dirty_folio,
};

/* For a regular file, @flags are its object's. Other kinds are left to the caller to finish. */
struct inode *altmmap_inode_new(struct super_block *sb, const struct inode *dir, umode_t mode,
				u32 flags)
{
	struct inode *inode = new_inode(sb);

	if (!inode)
		return ERR_PTR(-ENOMEM);
	if (atomic_long_inc_return(&altmmap_volume(sb)->inodes) > altmmap_max_inodes()) {
		iput(inode);
		return ERR_PTR(-ENOSPC);
	}

	inode->i_ino = get_next_ino();
	inode_init_owner(&nop_mnt_idmap, inode, dir, mode);
	simple_inode_init_ts(inode);
	if (!S_ISREG(mode))
		return inode;

	inode->i_op = &altmmap_inode_ops;
	inode->i_fop = &altmmap_file_ops;
	inode->i_mapping->a_ops = &altmmap_aops;
	inode->i_private = altmmap_object_new(inode, flags);
	if (inode->i_private)
		return inode;
	iput(inode);
	return ERR_PTR(-ENOMEM);
}

void altmmap_inode_evict(struct inode *inode)
{
	struct altmmap_object *obj = inode->i_private;

	if (obj) {
		altmmap_volume_leave(obj);
		altmmap_rules_clear(&obj->rules);
		if (obj->origin)
			altmmap_snapshot_drop(obj);
		altmmap_barrier_retire(obj);
		altmmap_object_put(obj);
	}
	atomic_long_dec(&altmmap_volume(inode->i_sb)->inodes);
	truncate_inode_pages_final(inode->i_mapping);
	clear_inode(inode);
}

void altmmap_inode_setup_super(struct super_block *sb)
{
	sb->s_maxbytes = ALTMMAP_MAX_SIZE;
	sb->s_blocksize = PAGE_SIZE;
	sb->s_blocksize_bits = PAGE_SHIFT;
	sb->s_magic = ALTMMAP_SUPER_MAGIC;
	sb->s_time_gran = 1;
	sb->s_flags |= SB_NOSEC;
}

/* What is free is what the tighter of size= and max_memory leaves. */
int altmmap_statfs(struct dentry *dentry, struct kstatfs *stat)
{
	struct altmmap_volume *volume = altmmap_volume(dentry->d_sb);
	struct altmmap_quota *quota = volume->quota ?: &altmmap_memory;

	simple_statfs(dentry, stat);
	stat->f_bfree = altmmap_quota_room(volume->quota);
	stat->f_bavail = stat->f_bfree;
	/* So that the difference, which df shows as used, is this mount's alone. */
	stat->f_blocks = stat->f_bfree + atomic_long_read(&quota->used);
	stat->f_files = altmmap_max_inodes();
	stat->f_ffree = max_t(long, stat->f_files - atomic_long_read(&volume->inodes), 0);
	return 0;
}
