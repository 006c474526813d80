// SPDX-License-Identifier: GPL-2.0
/* The directories of a mount. As in ramfs, the dentry cache is the only copy. */

#include <linux/module.h>
#include <linux/slab.h>

#include "crash/domain.h"
#include "crash/naming.h"
#include "fs/acl.h"
#include "fs/dir.h"
#include "fs/flags.h"
#include "fs/inode.h"
#include "fs/xattr.h"

static const struct inode_operations dir_inode_ops;

static const struct inode_operations symlink_inode_ops = {
	.get_link	= simple_get_link,
	.setattr	= altmmap_setattr,
	.getattr	= altmmap_getattr,
	.listxattr	= altmmap_listxattr,
};

static long dir_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	return altmmap_entry_points.dir_ioctl(file, cmd, arg);
}

static int dir_fsync(struct file *file, loff_t start, loff_t end, int datasync)
{
	return altmmap_naming_sync(altmmap_crash_sb(file_inode(file)->i_sb), file_dentry(file));
}

static const struct file_operations dir_file_ops = {
	.open		= dcache_dir_open,
	.release	= dcache_dir_close,
	.llseek		= dcache_dir_lseek,
	.read		= generic_read_dir,
	.iterate_shared	= dcache_readdir,
	.fsync		= dir_fsync,
	.unlocked_ioctl	= dir_ioctl,
	.compat_ioctl	= compat_ptr_ioctl,
};

static void dir_init(struct inode *inode)
{
	inode->i_op = &dir_inode_ops;
	inode->i_fop = &dir_file_ops;
	inc_nlink(inode);
}

struct inode *altmmap_dir_root(struct super_block *sb, umode_t mode)
{
	struct inode *inode = altmmap_inode_new(sb, NULL, S_IFDIR | mode, 0);

	if (!IS_ERR(inode))
		dir_init(inode);
	return inode;
}

/* @target is a symlink's, and @rdev a device's. */
static struct inode *dir_new_inode(struct inode *dir, umode_t mode, dev_t rdev, const char *target)
{
	struct inode *inode = altmmap_inode_new(dir->i_sb, dir, mode,
						altmmap_crash_sb(dir->i_sb)->flags);
	int err = 0;

	if (IS_ERR(inode))
		return inode;

	switch (mode & S_IFMT) {
	case S_IFREG:
		break;
	case S_IFDIR:
		dir_init(inode);
		break;
	case S_IFLNK:
		inode->i_op = &symlink_inode_ops;
		inode->i_size = strlen(target);
		inode->i_link = kstrdup(target, GFP_KERNEL_ACCOUNT);
		err = inode->i_link ? 0 : -ENOMEM;
		break;
	default:
		init_special_inode(inode, mode, rdev);
	}

	altmmap_flags_inherit(dir, inode);
	err = err ?: altmmap_acl_inherit(dir, inode);
	if (!err)
		return inode;
	iput(inode);
	return ERR_PTR(err);
}

/* Give @inode its dentry, or put it. Arming a directory cannot fall between the two steps. */
static int dir_instantiate(struct dentry *dentry, struct inode *inode, struct file *tmpfile)
{
	struct altmmap_crash_sb *csb = altmmap_crash_sb(inode->i_sb);
	struct altmmap_naming op = { tmpfile ? 0 : ALTMMAP_EVENT_CREATE, dentry, NULL, inode };
	int err = altmmap_naming_begin(csb, &op);

	if (!err) {
		if (inode->i_private)
			err = altmmap_crash_sb_enter(inode->i_private, dentry);
		if (!err && tmpfile)
			d_tmpfile(tmpfile, inode);
		else if (!err)
			d_make_persistent(dentry, inode);
		altmmap_naming_end(csb, &op, err);
	}
	if (err)
		iput(inode);
	return err;
}

static int dir_add(struct inode *dir, struct dentry *dentry, umode_t mode, dev_t rdev,
		   const char *target)
{
	struct inode *inode = dir_new_inode(dir, mode, rdev, target);
	struct timespec64 now = current_time(dir);
	int err = PTR_ERR_OR_ZERO(inode) ?: dir_instantiate(dentry, inode, NULL);

	if (err)
		return err;
	if (S_ISDIR(mode))
		inc_nlink(dir);
	inode_set_mtime_to_ts(dir, now);
	inode_set_ctime_to_ts(dir, now);
	return 0;
}

static int altmmap_create(struct mnt_idmap *idmap, struct inode *dir, struct dentry *dentry,
			  ALTMMAP_CREATE_MODE(mode))
{
	return dir_add(dir, dentry, S_IFREG | mode, 0, NULL);
}

static altmmap_mkdir_t altmmap_mkdir(struct mnt_idmap *idmap, struct inode *dir,
				     struct dentry *dentry, umode_t mode)
{
	return altmmap_mkdir_result(dir_add(dir, dentry, S_IFDIR | mode, 0, NULL));
}

static int altmmap_mknod(struct mnt_idmap *idmap, struct inode *dir, struct dentry *dentry,
			 umode_t mode, dev_t rdev)
{
	return dir_add(dir, dentry, mode, rdev, NULL);
}

static int altmmap_symlink(struct mnt_idmap *idmap, struct inode *dir, struct dentry *dentry,
			   const char *target)
{
	return dir_add(dir, dentry, S_IFLNK | 0777, 0, target);
}

static int altmmap_tmpfile(struct mnt_idmap *idmap, struct inode *dir, struct file *file,
			   umode_t mode)
{
	struct inode *inode = dir_new_inode(dir, mode, 0, NULL);
	int err = PTR_ERR_OR_ZERO(inode) ?: dir_instantiate(file->f_path.dentry, inode, file);

	return finish_open_simple(file, err);
}

static int altmmap_link(struct dentry *old, struct inode *dir, struct dentry *dentry)
{
	struct altmmap_naming op = { ALTMMAP_EVENT_LINK, dentry, old, d_inode(old) };
	struct altmmap_crash_sb *csb = altmmap_crash_sb(dir->i_sb);
	/* Each name pins a dentry. The first is counted with its inode, even for O_TMPFILE. */
	bool further = op.inode->i_nlink;
	int err = further ? altmmap_inodes_take(dir->i_sb) : 0;

	err = err ?: altmmap_naming_begin(csb, &op) ?:
	      altmmap_naming_end(csb, &op, simple_link(old, dir, dentry));
	if (err && further)
		altmmap_inodes_give(dir->i_sb);
	return err;
}

/* The locked @inode has just lost a name. */
static void name_lost(struct inode *inode)
{
	if (inode->i_nlink && !S_ISDIR(inode->i_mode))
		altmmap_inodes_give(inode->i_sb);
}

/* The caller's reference to @dentry keeps the file from being evicted under csb->lock. */
static int altmmap_unlink(struct inode *dir, struct dentry *dentry)
{
	struct altmmap_naming op = { ALTMMAP_EVENT_UNLINK, dentry, NULL, d_inode(dentry) };
	struct altmmap_crash_sb *csb = altmmap_crash_sb(dir->i_sb);
	int err = altmmap_naming_begin(csb, &op) ?:
		  altmmap_naming_end(csb, &op, simple_unlink(dir, dentry));

	if (!err)
		name_lost(op.inode);
	return err;
}

static int altmmap_rmdir(struct inode *dir, struct dentry *dentry)
{
	struct altmmap_naming op = { ALTMMAP_EVENT_UNLINK, dentry, NULL, d_inode(dentry) };
	struct altmmap_crash_sb *csb = altmmap_crash_sb(dir->i_sb);
	int err;

	/* What is bound to fail is no point to cut at. */
	if (!simple_empty(dentry))
		return -ENOTEMPTY;
	err = altmmap_naming_begin(csb, &op) ?:
	      altmmap_naming_end(csb, &op, simple_rmdir(dir, dentry));
	if (!err)
		altmmap_crash_sb_sweep(csb, false);
	return err;
}

/* Make what is to take the place of @op's old name, so that nothing fails once that has moved. */
static struct dentry *whiteout_prepare(struct altmmap_naming *op, struct inode *dir)
{
	struct inode *inode = dir_new_inode(dir, S_IFCHR | WHITEOUT_MODE, WHITEOUT_DEV, NULL);
	struct dentry *dentry;

	if (IS_ERR(inode))
		return ERR_CAST(inode);
	dentry = d_alloc(op->dentry->d_parent, &op->dentry->d_name);
	if (!dentry) {
		iput(inode);
		return ERR_PTR(-ENOMEM);
	}
	op->whiteout = inode;
	return dentry;
}

static int altmmap_rename(struct mnt_idmap *idmap, struct inode *old_dir, struct dentry *old,
			  struct inode *new_dir, struct dentry *new, unsigned int flags)
{
	u32 type = flags & RENAME_EXCHANGE ? ALTMMAP_EVENT_EXCHANGE : ALTMMAP_EVENT_RENAME;
	struct altmmap_naming op = { type, old, new, d_inode(old) };
	struct altmmap_crash_sb *csb = altmmap_crash_sb(old_dir->i_sb);
	struct dentry *whiteout = NULL;
	int err;

	if (flags & ~(RENAME_NOREPLACE | RENAME_EXCHANGE | RENAME_WHITEOUT))
		return -EINVAL;
	if (type == ALTMMAP_EVENT_RENAME && !simple_empty(new))
		return -ENOTEMPTY;
	if (flags & RENAME_WHITEOUT) {
		whiteout = whiteout_prepare(&op, old_dir);
		if (IS_ERR(whiteout))
			return PTR_ERR(whiteout);
	}

	err = altmmap_naming_begin(csb, &op);
	if (!err) {
		err = simple_rename(idmap, old_dir, old, new_dir, new, flags & ~RENAME_WHITEOUT);
		/* As on tmpfs, the name has two dentries until the VFS moves @old. */
		if (!err && whiteout)
			d_make_persistent(whiteout, op.whiteout);
		altmmap_naming_end(csb, &op, err);
	}
	dput(whiteout);
	if (err)
		iput(op.whiteout);
	if (!err && type == ALTMMAP_EVENT_RENAME && d_really_is_positive(new))
		name_lost(d_inode(new));
	if (!err && d_is_dir(new))
		altmmap_crash_sb_sweep(csb, false);
	return err;
}

static const struct inode_operations dir_inode_ops = {
	.lookup		= simple_lookup,
	.create		= altmmap_create,
	.mkdir		= altmmap_mkdir,
	.mknod		= altmmap_mknod,
	.symlink	= altmmap_symlink,
	.tmpfile	= altmmap_tmpfile,
	.link		= altmmap_link,
	.unlink		= altmmap_unlink,
	.rmdir		= altmmap_rmdir,
	.rename		= altmmap_rename,
	.setattr	= altmmap_setattr,
	.getattr	= altmmap_getattr,
	.listxattr	= altmmap_listxattr,
	.set_acl	= altmmap_set_acl,
	.fileattr_get	= altmmap_fileattr_get,
	.fileattr_set	= altmmap_fileattr_set,
};
