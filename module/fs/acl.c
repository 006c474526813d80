// SPDX-License-Identifier: GPL-2.0
/* POSIX ACLs on a mount. The inode's cache of them is the only copy. */

#include "fs/acl.h"
#include "fs/inode.h"
#include "fs/xattr.h"

static long acl_bytes(const struct posix_acl *acl)
{
	return acl ? struct_size(acl, a_entries, acl->a_count) : 0;
}

/* What @inode is charged for its ACL of @type; 0 if it has none. */
long altmmap_acl_bytes(struct inode *inode, int type)
{
	struct posix_acl *acl = get_cached_acl(inode, type);
	long bytes;

	if (is_uncached_acl(acl))
		return 0;
	bytes = acl_bytes(acl);
	posix_acl_release(acl);
	return bytes;
}

/* Keeps a copy, since the kernel charges @acl to no cgroup. @inode is locked or new. */
static int acl_store(struct inode *inode, int type, const struct posix_acl *acl)
{
	struct posix_acl *copy = NULL;
	int err;

	if (acl) {
		copy = posix_acl_alloc(acl->a_count, GFP_KERNEL_ACCOUNT);
		if (!copy)
			return -ENOMEM;
		memcpy(copy->a_entries, acl->a_entries,
		       flex_array_size(acl, a_entries, acl->a_count));
	}
	err = altmmap_xattr_charge(inode, acl_bytes(copy) - altmmap_acl_bytes(inode, type));
	if (!err)
		set_cached_acl(inode, type, copy);
	posix_acl_release(copy);
	return err;
}

/* Apply @dir's default ACL to the new @inode, or else the umask, which the VFS leaves to us. */
int altmmap_acl_inherit(struct inode *dir, struct inode *inode)
{
	struct posix_acl *default_acl, *acl;
	int err = posix_acl_create(dir, &inode->i_mode, &default_acl, &acl);

	if (err)
		return err;
	if (default_acl)
		err = acl_store(inode, ACL_TYPE_DEFAULT, default_acl);
	if (acl && !err)
		err = acl_store(inode, ACL_TYPE_ACCESS, acl);
	posix_acl_release(default_acl);
	posix_acl_release(acl);
	return err;
}

int altmmap_set_acl(struct mnt_idmap *idmap, altmmap_acl_holder_t holder, struct posix_acl *acl,
		    int type)
{
	struct inode *inode = altmmap_acl_inode(holder);
	umode_t mode = inode->i_mode;
	int err = 0;

	if (!IS_POSIXACL(inode))
		return -EOPNOTSUPP;
	if (type == ACL_TYPE_ACCESS && acl)
		err = posix_acl_update_mode(idmap, inode, &mode, &acl);
	err = err ?: acl_store(inode, type, acl);
	if (err)
		return err;
	inode->i_mode = mode;
	inode_set_ctime_to_ts(inode, current_time(inode));
	return 0;
}
