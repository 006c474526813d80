// SPDX-License-Identifier: GPL-2.0
/* Extended attributes on a mount, and their limit. The kernel's simple_xattrs are not exported. */

#include <linux/capability.h>
#include <linux/fs.h>
#include <linux/posix_acl_xattr.h>
#include <linux/sizes.h>
#include <linux/slab.h>

#include "fs/acl.h"
#include "fs/inode.h"
#include "fs/xattr.h"

#define BYTES_PER_INODE	SZ_1K

struct attribute_entry {
	struct list_head link;
	u32 name_size;		/* with its NUL */
	u32 size;
	char name[];		/* and then the value */
};

/* The bytes that a mount's attributes and ACLs may take. Unlimited inodes do not lift it. */
unsigned long altmmap_xattr_limit(unsigned long max_inodes)
{
	return BYTES_PER_INODE *
	       (max_inodes == ALTMMAP_NO_LIMIT ? altmmap_default_inodes() : max_inodes);
}

/* Giving back, with negative @bytes, cannot fail. */
int altmmap_xattr_charge(struct inode *inode, long bytes)
{
	struct altmmap_super *super = altmmap_super(inode->i_sb);
	unsigned long limit = altmmap_xattr_limit(altmmap_max_inodes(super));
	long used = atomic_long_read(&super->xattr_bytes);

	do {
		if (bytes > 0 && used + bytes > limit)
			return -ENOSPC;
	} while (!atomic_long_try_cmpxchg(&super->xattr_bytes, &used, used + bytes));
	atomic_long_add(bytes, &altmmap_inode(inode)->xattr_bytes);
	return 0;
}

static long entry_bytes(const struct attribute_entry *entry)
{
	return entry ? sizeof(*entry) + entry->name_size + entry->size : 0;
}

static struct attribute_entry *entry_new(const char *name, const void *value, size_t size)
{
	size_t name_size = strlen(name) + 1;
	struct attribute_entry *entry;

	entry = kvmalloc(struct_size(entry, name, name_size + size), GFP_KERNEL_ACCOUNT);
	if (entry) {
		entry->name_size = name_size;
		entry->size = size;
		memcpy(entry->name, name, name_size);
		memcpy(entry->name + name_size, value, size);
	}
	return entry;
}

static struct attribute_entry *entry_find(struct altmmap_inode *info, const char *name)
{
	struct attribute_entry *entry;

	list_for_each_entry(entry, &info->xattrs, link)
		if (!strcmp(entry->name, name))
			return entry;
	return NULL;
}

/* Either may be NULL. The names must stay listable, which also keeps the search short. */
static int entry_replace(struct altmmap_inode *info, struct attribute_entry *old,
			 struct attribute_entry *new)
{
	size_t names = info->xattr_names + (new ? new->name_size : 0) - (old ? old->name_size : 0);
	int err;

	if (names > XATTR_LIST_MAX - sizeof(XATTR_NAME_POSIX_ACL_ACCESS) -
		    sizeof(XATTR_NAME_POSIX_ACL_DEFAULT))
		return -ENOSPC;
	err = altmmap_xattr_charge(&info->vfs, entry_bytes(new) - entry_bytes(old));
	if (err)
		return err;

	info->xattr_names = names;
	if (new)
		list_add_tail(&new->link, old ? &old->link : &info->xattrs);
	if (old)
		list_del(&old->link);
	return 0;
}

static int altmmap_xattr_get(const struct xattr_handler *handler, struct dentry *dentry,
			     struct inode *inode, const char *name, void *buffer, size_t size)
{
	struct altmmap_inode *info = altmmap_inode(inode);
	struct attribute_entry *entry;
	int ret;

	down_read(&info->xattr_lock);
	entry = entry_find(info, xattr_full_name(handler, name));
	ret = entry ? (int)entry->size : -ENODATA;
	if (entry && size >= entry->size)
		memcpy(buffer, entry->name + entry->name_size, entry->size);
	else if (entry && size)
		ret = -ERANGE;
	up_read(&info->xattr_lock);
	return ret;
}

/* Without a @value, it removes. */
static int altmmap_xattr_set(const struct xattr_handler *handler, struct mnt_idmap *idmap,
			     struct dentry *dentry, struct inode *inode, const char *name,
			     const void *value, size_t size, int flags)
{
	struct altmmap_inode *info = altmmap_inode(inode);
	struct attribute_entry *old, *new = NULL;
	int err;

	name = xattr_full_name(handler, name);
	if (value) {
		new = entry_new(name, value, size);
		if (!new)
			return -ENOMEM;
	}

	down_write(&info->xattr_lock);
	old = entry_find(info, name);
	if (old && flags & XATTR_CREATE)
		err = -EEXIST;
	else if (!old && flags & XATTR_REPLACE)
		err = -ENODATA;
	else
		err = entry_replace(info, old, new);
	up_write(&info->xattr_lock);

	kvfree(err ? new : old);
	if (!err)
		inode_set_ctime_to_ts(inode, current_time(inode));
	return err;
}

/* Remove the attribute @name, if there is one, without asking anybody. */
void altmmap_xattr_remove(struct inode *inode, const char *name)
{
	struct altmmap_inode *info = altmmap_inode(inode);
	struct attribute_entry *entry;

	down_write(&info->xattr_lock);
	entry = entry_find(info, name);
	if (entry)
		entry_replace(info, entry, NULL);
	up_write(&info->xattr_lock);
	kvfree(entry);
}

/* Returns the length of the list with @name, whether or not that fits. */
static size_t list_name(char *buffer, size_t size, size_t length, const char *name)
{
	size_t more = strlen(name) + 1;

	if (length + more <= size)
		memcpy(buffer + length, name, more);
	return length + more;
}

ssize_t altmmap_listxattr(struct dentry *dentry, char *buffer, size_t size)
{
	bool trusted = ns_capable_noaudit(&init_user_ns, CAP_SYS_ADMIN);
	struct inode *inode = d_inode(dentry);
	struct attribute_entry *entry;
	struct altmmap_inode *info;
	size_t length = 0;

	if (!altmmap_on_mount(inode))
		return 0;
	if (altmmap_acl_bytes(inode, ACL_TYPE_ACCESS))
		length = list_name(buffer, size, length, XATTR_NAME_POSIX_ACL_ACCESS);
	if (altmmap_acl_bytes(inode, ACL_TYPE_DEFAULT))
		length = list_name(buffer, size, length, XATTR_NAME_POSIX_ACL_DEFAULT);

	info = altmmap_inode(inode);
	down_read(&info->xattr_lock);
	list_for_each_entry(entry, &info->xattrs, link)
		if (trusted || !str_has_prefix(entry->name, XATTR_TRUSTED_PREFIX))
			length = list_name(buffer, size, length, entry->name);
	up_read(&info->xattr_lock);
	return size && length > size ? -ERANGE : length;
}

/* The kernel frees the ACLs; their charge goes here. */
void altmmap_xattr_evict(struct inode *inode)
{
	struct altmmap_inode *info = altmmap_inode(inode);
	struct attribute_entry *entry, *next;

	list_for_each_entry_safe(entry, next, &info->xattrs, link)
		kvfree(entry);
	altmmap_xattr_charge(inode, -atomic_long_read(&info->xattr_bytes));
}

#define HANDLER(name_prefix) \
	(&(const struct xattr_handler) { \
		.prefix = name_prefix, .get = altmmap_xattr_get, .set = altmmap_xattr_set })

const struct xattr_handler *altmmap_xattr_handlers[] = {
	HANDLER(XATTR_USER_PREFIX),
	HANDLER(XATTR_TRUSTED_PREFIX),
	HANDLER(XATTR_SECURITY_PREFIX),
	ALTMMAP_ACL_HANDLERS
	NULL
};
