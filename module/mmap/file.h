/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_FILE_H
#define ALTMMAP_FILE_H

#include "store/object.h"

int altmmap_file_open(struct altmmap_object *obj, struct file *file);
int altmmap_open_regular(struct inode *inode, struct file *file);
int altmmap_release(struct inode *inode, struct file *file);
int altmmap_file_sync(struct file *file, loff_t first, loff_t last, u32 call);
int altmmap_fsync(struct file *file, loff_t first, loff_t last, int datasync);
ssize_t altmmap_copy_file_range(struct file *in, loff_t from, struct file *out, loff_t to,
				size_t length, unsigned int flags);
long altmmap_file_fallocate(struct file *file, int mode, loff_t offset, loff_t length);

/*
 * The access that no open of @dentry may have. An unnamed object gets a dentry
 * for each descriptor handed out, with that descriptor's access in ->d_fsdata,
 * so reopening one cannot gain anything.
 */
static inline fmode_t altmmap_dentry_denies(struct dentry *dentry)
{
	fmode_t allowed = (__force fmode_t)(unsigned long)dentry->d_fsdata;

	return allowed ? ~allowed & (FMODE_READ | FMODE_WRITE) : 0;
}

#endif
