// SPDX-License-Identifier: GPL-2.0
/* Inodes, on a mount or not. A regular one owns an object, in ->i_private. */

#include <linux/sched/mm.h>
#include <linux/statfs.h>

#include "crash/write.h"
#include "fs/acl.h"
#include "fs/flags.h"
#include "fs/inode.h"
#include "fs/xattr.h"
#include "mmap/file.h"
#include "share/share.h"
#include "snapshot/snapshot.h"
#include "store/folios.h"
#include "store/resize.h"

struct altmmap_entry_points altmmap_entry_points __ro_after_init;

int altmmap_setattr(struct mnt_idmap *idmap, struct dentry *dentry, struct iattr *attr)
{
	struct inode *inode = d_inode(dentry);
	int err;

	if (altmmap_dentry_denies(dentry) & FMODE_WRITE)
		return -EACCES;
	/* Before setattr_prepare(), which already removes the file's capabilities. */
	if (IS_IMMUTABLE(inode) || (IS_APPEND(inode) && attr->ia_valid & ATTR_SIZE))
		return -EPERM;
	err = setattr_prepare(idmap, dentry, attr);
	if (err)
		return err;

	if (attr->ia_valid & ATTR_SIZE && S_ISREG(inode->i_mode)) {
		struct altmmap_object *obj = inode->i_private;

		/* truncate(2) needs no open file, but must keep the node as one does. */
		if (!atomic_inc_unless_negative(&obj->opens))
			return -ENXIO;
		err = altmmap_resize(obj, attr->ia_size);
		altmmap_power_wrote(obj, 0, 0);
		atomic_dec_return_release(&obj->opens);
	}
	if (err)
		return err;
	setattr_copy(idmap, inode, attr);
	if (attr->ia_valid & ATTR_MODE && inode->i_op->set_acl)
		return posix_acl_chmod(idmap, altmmap_acl_holder(dentry), inode->i_mode);
	return 0;
}

int altmmap_getattr(struct mnt_idmap *idmap, const struct path *path, struct kstat *stat,
		    u32 mask, unsigned int flags)
{
	struct inode *inode = d_inode(path->dentry);
	struct altmmap_object *obj = inode->i_private;

	generic_fillattr(idmap, mask, inode, stat);
	if (mask & STATX_BTIME && altmmap_on_mount(inode)) {
		stat->result_mask |= STATX_BTIME;
		stat->btime = altmmap_inode(inode)->birth;
	}
	if (altmmap_on_mount(inode))
		altmmap_flags_stat(inode, stat);
	if (!obj)
		return 0;

	if (obj->flags & ALTMMAP_HUGE)
		stat->blksize = altmmap_bytes(ALTMMAP_HUGE_PAGES);
	/* cp and tar take a file with fewer blocks than bytes for sparse, one with none for empty. */
	stat->blocks = altmmap_bytes(obj->flags & ALTMMAP_SNAPSHOT ? altmmap_end(obj) :
								     altmmap_data_pages(obj)) >> 9;
	return 0;
}

static const struct inode_operations altmmap_inode_ops = {
	.setattr	= altmmap_setattr,
	.getattr	= altmmap_getattr,
	.listxattr	= altmmap_listxattr,
	.set_acl	= altmmap_set_acl,
	.fileattr_get	= altmmap_fileattr_get,
	.fileattr_set	= altmmap_fileattr_set,
};

/* Count an inode, or a further name of one, against nr_inodes=. It is counted even on -ENOSPC. */
int altmmap_inodes_take(struct super_block *sb)
{
	struct altmmap_super *super = altmmap_super(sb);

	return atomic_long_inc_return(&super->inodes) > altmmap_max_inodes(super) ? -ENOSPC : 0;
}

void altmmap_inodes_give(struct super_block *sb)
{
	atomic_long_dec(&altmmap_super(sb)->inodes);
}

/* For a regular file, @flags are its object's. Other kinds are left to the caller to finish. */
struct inode *altmmap_inode_new(struct super_block *sb, const struct inode *dir, umode_t mode,
				u32 flags)
{
	struct altmmap_super *super = altmmap_super(sb);
	struct inode *inode = new_inode(sb);

	if (!inode)
		return ERR_PTR(-ENOMEM);
	if (altmmap_inodes_take(sb)) {
		iput(inode);
		return ERR_PTR(-ENOSPC);
	}

	inode->i_ino = super->inode64 ? atomic_long_inc_return(&super->last_ino) : get_next_ino();
	inode_init_owner(&nop_mnt_idmap, inode, dir, mode);
	simple_inode_init_ts(inode);
	if (altmmap_on_mount(inode))
		altmmap_inode(inode)->birth = inode_get_ctime(inode);
	cache_no_acl(inode);
	inode->i_op = &altmmap_inode_ops;
	if (!S_ISREG(mode))
		return inode;

	inode->i_fop = altmmap_entry_points.file_ops;
	inode->i_private = altmmap_object_new(inode, flags, super->quota);
	if (inode->i_private && !altmmap_crash_inode_new(altmmap_crash_sb(sb), inode->i_private))
		return inode;
	iput(inode);
	return ERR_PTR(-ENOMEM);
}

/* @sb outlives every object. */
int __init altmmap_foster_new(struct super_block *sb)
{
	struct inode *foster = altmmap_inode_new(sb, NULL, 0, 0);

	if (IS_ERR(foster))
		return PTR_ERR(foster);
	foster->i_mode = S_IFREG;
	i_size_write(foster, ALTMMAP_MAX_SIZE);
	altmmap_foster = foster;
	return 0;
}

void altmmap_foster_put(void)
{
	iput(altmmap_foster);
}

/* This takes locks under which memory is allocated, so altmmap_drop_inode() keeps it from reclaim. */
static void object_evict(struct altmmap_object *obj)
{
	might_alloc(GFP_KERNEL);
	altmmap_crash_inode_free(obj);
	altmmap_retire(obj);
	altmmap_share_leave(obj);
	altmmap_derived_end(obj);
	altmmap_object_put(obj);
}

void altmmap_inode_evict(struct inode *inode)
{
	if (inode->i_private)
		object_evict(inode->i_private);

	/* Reclaim can get here with any other inode. Tell lockdep, so that it need not happen first. */
	fs_reclaim_acquire(GFP_KERNEL);
	if (altmmap_on_mount(inode))
		altmmap_xattr_evict(inode);
	altmmap_inodes_give(inode->i_sb);
	truncate_inode_pages_final(inode->i_mapping);
	clear_inode(inode);
	fs_reclaim_release(GFP_KERNEL);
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
	struct altmmap_super *super = altmmap_super(dentry->d_sb);
	struct altmmap_quota *quota = super->quota ?: &altmmap_memory;
	unsigned long max_inodes = altmmap_max_inodes(super);

	simple_statfs(dentry, stat);
	stat->f_bfree = altmmap_quota_room(super->quota);
	stat->f_bavail = stat->f_bfree;
	/* So that the difference, which df shows as used, is this mount's alone. */
	stat->f_blocks = stat->f_bfree + atomic_long_read(&quota->used);
	stat->f_files = max_inodes == ALTMMAP_NO_LIMIT ? 0 : max_inodes;
	stat->f_ffree = max_t(long, stat->f_files - atomic_long_read(&super->inodes), 0);
	return 0;
}
