// SPDX-License-Identifier: GPL-2.0
/* The flags of chattr: the same four as on tmpfs. */

#include "fs/flags.h"
#include "fs/inode.h"
#include "store/barrier.h"
#include "store/revoke.h"
#include "store/space.h"

#define FLAGS_INHERITED	(FS_NODUMP_FL | FS_NOATIME_FL)
#define FLAGS_SEALING	(FS_IMMUTABLE_FL | FS_APPEND_FL)

static void flags_apply(struct inode *inode, u32 flags)
{
	WRITE_ONCE(altmmap_inode(inode)->flags, flags);
	inode_set_flags(inode, (flags & FS_IMMUTABLE_FL ? S_IMMUTABLE : 0) |
			       (flags & FS_APPEND_FL ? S_APPEND : 0) |
			       (flags & FS_NOATIME_FL ? S_NOATIME : 0),
			S_IMMUTABLE | S_APPEND | S_NOATIME);
}

static bool any_pinned(struct altmmap_object *obj)
{
	struct folio *folio;
	bool pinned = false;
	pgoff_t index = 0;

	while (!pinned && (folio = altmmap_space_next(&obj->mapping, &index, ALTMMAP_END, XA_PRESENT))) {
		/* A great many mappings look like a pin too. */
		pinned = folio_maybe_dma_pinned(folio) && altmmap_folio_held(folio);
		altmmap_folio_release(folio);
	}
	return pinned;
}

/*
 * An untracked mapping stores without a fault, so there must be none, now or later.
 * Nor may one have left a pin behind, since only here can that last for ever.
 */
static int untracked_seal(struct altmmap_object *obj, bool seal)
{
	int err;

	if (seal == altmmap_sealed(obj))
		return 0;
	if (seal) {
		err = mapping_deny_writable(&obj->mapping);
		if (err || !any_pinned(obj))
			return err;
	}
	mapping_allow_writable(&obj->mapping);
	return seal ? -EBUSY : 0;
}

/* Once the unprotected pages are write-protected, each store has to ask again. */
static int object_set_flags(struct altmmap_object *obj, u32 flags)
{
	int err = altmmap_barrier_lock(obj);

	if (err)
		return err;
	if (!altmmap_tracked(obj))
		err = untracked_seal(obj, flags & FLAGS_SEALING);
	else if (flags & FLAGS_SEALING)
		err = altmmap_barrier_sync(obj, 0, ALTMMAP_END);
	if (!err)
		flags_apply(obj->inode, flags);
	altmmap_barrier_unlock(obj);
	return err;
}

int altmmap_fileattr_get(struct dentry *dentry, struct file_kattr *attr)
{
	if (!altmmap_on_mount(d_inode(dentry)))
		return -ENOTTY;
	fileattr_fill_flags(attr, READ_ONCE(altmmap_inode(d_inode(dentry))->flags));
	return 0;
}

/* The kernel has locked the inode, checked the caller's rights, and called altmmap_fileattr_get(). */
int altmmap_fileattr_set(struct mnt_idmap *idmap, struct dentry *dentry, struct file_kattr *attr)
{
	struct inode *inode = d_inode(dentry);
	int err = 0;

	if (fileattr_has_fsx(attr) || attr->flags & ~(FLAGS_INHERITED | FLAGS_SEALING))
		return -EOPNOTSUPP;
	if (inode->i_private)
		err = object_set_flags(inode->i_private, attr->flags);
	else
		flags_apply(inode, attr->flags);
	if (!err)
		inode_set_ctime_to_ts(inode, current_time(inode));
	return err;
}

void altmmap_flags_inherit(const struct inode *dir, struct inode *inode)
{
	flags_apply(inode, container_of(dir, struct altmmap_inode, vfs)->flags & FLAGS_INHERITED);
}

void altmmap_flags_stat(struct inode *inode, struct kstat *stat)
{
	u32 flags = READ_ONCE(altmmap_inode(inode)->flags);

	stat->attributes |= (flags & FS_IMMUTABLE_FL ? STATX_ATTR_IMMUTABLE : 0) |
			    (flags & FS_APPEND_FL ? STATX_ATTR_APPEND : 0) |
			    (flags & FS_NODUMP_FL ? STATX_ATTR_NODUMP : 0);
	stat->attributes_mask |= STATX_ATTR_IMMUTABLE | STATX_ATTR_APPEND | STATX_ATTR_NODUMP;
}
