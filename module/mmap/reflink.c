// SPDX-License-Identifier: GPL-2.0
/* FICLONE, and FICLONERANGE where it means the same. All else gets the caller to copy. */

#include "crash/inject.h"
#include "crash/record.h"
#include "mmap/reflink.h"
#include "snapshot/clone.h"

/* As lock_two_nondirectories(), but a writer may hold one for as long as its buffer likes. */
static int lock_both(struct inode *first, struct inode *second)
{
	if (first > second)
		swap(first, second);
	if (down_write_killable(&first->i_rwsem))
		return -EINTR;
	if (!down_write_killable_nested(&second->i_rwsem, I_MUTEX_NONDIR2))
		return 0;
	inode_unlock(first);
	return -EINTR;
}

/* Does @length, which is 0 for all, cover both files? */
static bool covers(struct altmmap_object *origin, struct altmmap_object *obj, loff_t length)
{
	loff_t size = altmmap_size(origin);

	return (!length || length == size) && altmmap_size(obj) <= size;
}

static loff_t reflink(struct altmmap_object *origin, struct file *out, loff_t length)
{
	struct altmmap_object *obj = out->private_data;
	int err;

	if (!covers(origin, obj, length))
		return -EOPNOTSUPP;
	if (!altmmap_size(origin))
		return 0;

	err = inode_newsize_ok(obj->inode, altmmap_size(origin)) ?: file_remove_privs(out) ?:
	      altmmap_clone_over(obj, origin);
	if (err)
		return err == -EMFILE ? -EOPNOTSUPP : err;
	altmmap_record_write(obj, 0, 0);
	return altmmap_size(obj);
}

/* The kernel has seen to it that both are regular files of one superblock, open as needed. */
loff_t altmmap_remap_file_range(struct file *in, loff_t from, struct file *out, loff_t to,
				loff_t length, unsigned int flags)
{
	struct altmmap_object *origin = in->private_data, *obj = out->private_data;
	loff_t ret, size = altmmap_size(origin);

	/* Off a mount, an origin could descend from a snapshot of the file that it replaces. */
	if (obj->inode->i_sb->s_flags & SB_NOUSER)
		return -EOPNOTSUPP;
	if (flags & REMAP_FILE_DEDUP || from || to || !altmmap_tracked(obj) ||
	    !covers(origin, obj, length))
		return -EOPNOTSUPP;
	if (obj == origin)
		return -EINVAL;

	ret = size ? altmmap_inject(origin, ALTMMAP_READS, 0, size) ?:
		     altmmap_inject(obj, ALTMMAP_WRITES, 0, size) : 0;
	if (!ret)
		ret = lock_both(origin->inode, obj->inode);
	if (ret)
		return ret;
	ret = reflink(origin, out, length);
	unlock_two_nondirectories(origin->inode, obj->inode);
	return ret;
}
