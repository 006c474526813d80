/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_FLAGS_H
#define ALTMMAP_FLAGS_H

#include "compat.h"

int altmmap_fileattr_get(struct dentry *dentry, struct file_kattr *attr);
int altmmap_fileattr_set(struct mnt_idmap *idmap, struct dentry *dentry, struct file_kattr *attr);
void altmmap_flags_inherit(const struct inode *dir, struct inode *inode);
void altmmap_flags_stat(struct inode *inode, struct kstat *stat);

#endif
