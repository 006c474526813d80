/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_FILE_H
#define ALTMMAP_FILE_H

#include "store/object.h"

extern const struct file_operations altmmap_file_ops;

int altmmap_file_open(struct altmmap_object *obj, struct file *file);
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
