// SPDX-License-Identifier: GPL-2.0
/*
 * Objects that are on no mount, and regular-file descriptors for them. Their
 * inodes live on an internal superblock.
 */

#include <linux/cred.h>
#include <linux/delay.h>
#include <linux/file.h>
#include <linux/fs_context.h>
#include <linux/module.h>
#include <linux/mount.h>
#include <linux/pseudo_fs.h>

#include "device/descriptor.h"
#include "fs/inode.h"
#include "mmap/file.h"

static struct altmmap_super anon_super;
static struct vfsmount *anon_mount;

/* Anyone may open it: the way to it is through a descriptor, and that limits the access. */
struct inode *altmmap_unnamed_inode(loff_t size, u32 flags)
{
	struct inode *inode = altmmap_inode_new(anon_mount->mnt_sb, NULL, S_IFREG | 0666, flags);

	if (!IS_ERR(inode)) {
		clear_nlink(inode);
		altmmap_object_set_size(inode->i_private, size);
	}
	return inode;
}

static int open_fd(const struct path *path, fmode_t mode, int flags)
{
	int fd = get_unused_fd_flags(O_CLOEXEC);
	struct file *file;

	if (fd < 0)
		return fd;

	if (mode & FMODE_WRITE)
		flags |= mode & FMODE_READ ? O_RDWR : O_WRONLY;
	file = dentry_open(path, flags | O_LARGEFILE, current_cred());
	if (IS_ERR(file)) {
		put_unused_fd(fd);
		return PTR_ERR(file);
	}
	fd_install(fd, file);
	return fd;
}

static int anon_fd(struct inode *inode, fmode_t mode, int flags)
{
	static const struct file_operations no_ops;
	struct file *handle;
	int fd;

	/* This file only provides a dentry, so that the real one is opened like any other. */
	ihold(inode);
	handle = alloc_file_pseudo(inode, anon_mount, "altmmap", O_RDONLY, &no_ops);
	if (IS_ERR(handle)) {
		iput(inode);
		return PTR_ERR(handle);
	}

	/* The dentry holds the module, since an O_PATH descriptor holds nothing else of ours. */
	__module_get(THIS_MODULE);
	handle->f_path.dentry->d_fsdata = (void *)(__force unsigned long)mode;
	fd = open_fd(&handle->f_path, mode, flags);
	fput(handle);
	return fd;
}

/* A descriptor of @inode with the access @mode, which no reopening can exceed. */
int altmmap_unnamed_fd(struct inode *inode, fmode_t mode)
{
	return anon_fd(inode, mode, 0);
}

/* The same for @file's object. A file on a mount keeps its name and permissions. */
int altmmap_unnamed_reopen(struct file *file, fmode_t mode)
{
	struct inode *inode = file->f_mapping->host;
	int flags = file->f_flags & O_APPEND;

	if (inode->i_sb == anon_mount->mnt_sb)
		return anon_fd(inode, mode, flags);
	return open_fd(&file->f_path, mode, flags);
}

static void anon_dentry_release(struct dentry *dentry)
{
	if (dentry->d_fsdata)
		module_put(THIS_MODULE);
}

static char *anon_dentry_name(struct dentry *dentry, char *buffer, int length)
{
	static const char name[] = "/altmmap (deleted)";

	if (length < (int)sizeof(name))
		return ERR_PTR(-ENAMETOOLONG);
	return memcpy(buffer + length - sizeof(name), name, sizeof(name));
}

static const struct dentry_operations anon_dentry_ops = {
	.d_release	= anon_dentry_release,
	.d_dname	= anon_dentry_name,
};

static const struct super_operations anon_super_ops = {
	.statfs		= altmmap_statfs,
	.evict_inode	= altmmap_inode_evict,
};

static int anon_init_fs_context(struct fs_context *fc)
{
	struct pseudo_fs_context *pseudo = init_pseudo(fc, ALTMMAP_SUPER_MAGIC);

	if (!pseudo)
		return -ENOMEM;
	pseudo->ops = &anon_super_ops;
	pseudo->dops = &anon_dentry_ops;
	fc->s_fs_info = &anon_super;
	return 0;
}

/* No ->owner: the mount would keep the module loaded for ever. Its dentries do that. */
static struct file_system_type anon_fs_type = {
	.name		 = "altmmap_anon",
	.init_fs_context = anon_init_fs_context,
	.kill_sb	 = kill_anon_super,
};

int __init altmmap_unnamed_init(void)
{
	int err;

	altmmap_crash_sb_init(&anon_super.csb, 0);
	anon_mount = kern_mount(&anon_fs_type);
	if (IS_ERR(anon_mount))
		return PTR_ERR(anon_mount);

	altmmap_inode_setup_super(anon_mount->mnt_sb);
	/* Newer kernels forbid PROT_EXEC on a pseudo filesystem by default. */
	anon_mount->mnt_sb->s_iflags &= ~SB_I_NOEXEC;
	err = altmmap_foster_new(anon_mount->mnt_sb);
	if (err)
		kern_unmount(anon_mount);
	return err;
}

void altmmap_unnamed_exit(void)
{
	struct super_block *sb = anon_mount->mnt_sb;

	/*
	 * Closing a file drops the module before it drops the inode and the mount.
	 * Outwait such stragglers, and run the last of our code ourselves.
	 */
	atomic_inc(&sb->s_active);
	kern_unmount(anon_mount);
	while (atomic_read(&sb->s_active) > 1)
		msleep(20);
	altmmap_foster_put();
	deactivate_super(sb);
}
