/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_XATTR_H
#define ALTMMAP_XATTR_H

#include <linux/fs.h>
#include <linux/xattr.h>

extern const struct xattr_handler *altmmap_xattr_handlers[];

ssize_t altmmap_listxattr(struct dentry *dentry, char *buffer, size_t size);
int altmmap_xattr_charge(struct inode *inode, long bytes);
unsigned long altmmap_xattr_limit(unsigned long max_inodes);
void altmmap_xattr_remove(struct inode *inode, const char *name);
void altmmap_xattr_evict(struct inode *inode);

#endif
