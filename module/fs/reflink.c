// SPDX-License-Identifier: GPL-2.0
/* FICLONE and FICLONERANGE. A whole file is shared, and any other range is copied. */

#include "crash/inject.h"
#include "crash/write.h"
#include "fs/inode.h"
#include "fs/reflink.h"
#include "share/restore.h"
#include "share/share.h"

/* As lock_two_nondirectories(), but a writer may hold one for as long as its buffer likes. */
static int lock_both(struct inode *first, struct inode *second)
{
	if (first > second)
		swap(first, second);
	if (down_write_killable(&first->i_rwsem))
		return -EINTR;
	if (first == second || !down_write_killable_nested(&second->i_rwsem, I_MUTEX_NONDIR2))
		return 0;
	inode_unlock(first);
	return -EINTR;
}

/* How many bytes a call for @length of them from @from on, or with 0 for all, is about. */
static loff_t span_of(struct altmmap_object *origin, loff_t from, loff_t length)
{
	loff_t rest = max_t(loff_t, altmmap_size(origin) - from, 0);

	return length ? min(length, rest) : rest;
}

static loff_t reflink(struct file *in, loff_t from, struct file *out, loff_t to, loff_t length,
		      unsigned int flags)
{
	struct altmmap_object *origin = in->private_data, *obj = out->private_data;
	int err = altmmap_sealed(obj) ? -EPERM :
		  inode_newsize_ok(obj->inode, to + span_of(origin, from, length)) ?:
		  generic_remap_file_range_prep(in, from, out, to, &length, flags);

	if (err || !length)
		return err;

	err = -ERANGE;
	if (!from && !to && length == altmmap_size(origin) && altmmap_size(obj) <= length)
		err = altmmap_share_from(obj, origin, false);
	/* Also if a power cut has changed a size meanwhile. */
	if (err == -ERANGE)
		err = altmmap_copy_range(origin, from, obj, to, length);
	if (err)
		return err;
	altmmap_object_touch(obj, false);
	altmmap_power_wrote(obj, 0, 0);
	return length;
}

/* The kernel has seen to it that both are regular files of one superblock, open as needed. */
loff_t altmmap_remap_file_range(struct file *in, loff_t from, struct file *out, loff_t to,
				loff_t length, unsigned int flags)
{
	struct altmmap_object *origin = in->private_data, *obj = out->private_data;
	loff_t ret, span = span_of(origin, from, length);

	if (!altmmap_on_mount(obj->inode) || READ_ONCE(altmmap_super(obj->inode->i_sb)->noreflink) ||
	    !altmmap_tracked(obj) || flags & REMAP_FILE_DEDUP)
		return -EOPNOTSUPP;
	if (!altmmap_range_fits(to, span))
		return -EFBIG;

	ret = span ? altmmap_inject(origin, ALTMMAP_READS, from, from + span) ?:
		     altmmap_inject(obj, ALTMMAP_WRITES, to, to + span) : 0;
	if (!ret)
		ret = lock_both(origin->inode, obj->inode);
	if (ret)
		return ret;
	ret = reflink(in, from, out, to, length, flags);
	unlock_two_nondirectories(origin->inode, obj->inode);
	return ret;
}
