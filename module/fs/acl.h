/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_ACL_H
#define ALTMMAP_ACL_H

#include "compat.h"

#include <linux/posix_acl.h>

#ifdef CONFIG_FS_POSIX_ACL
long altmmap_acl_bytes(struct inode *inode, int type);
int altmmap_acl_inherit(struct inode *dir, struct inode *inode);
int altmmap_set_acl(struct mnt_idmap *idmap, altmmap_acl_holder_t holder, struct posix_acl *acl,
		    int type);
#else
static inline long altmmap_acl_bytes(struct inode *inode, int type)
{
	return 0;
}

static inline int altmmap_acl_inherit(struct inode *dir, struct inode *inode)
{
	return 0;
}

#define altmmap_set_acl NULL
#endif

#endif
