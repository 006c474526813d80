// SPDX-License-Identifier: GPL-2.0
/* Whole reads, writes and changes of size, on a file of any filesystem. */

#include <linux/fs.h>
#include <linux/fadvise.h>
#include <linux/falloc.h>

#include "backing/disk.h"
#include "store/object.h"

/* Returns -ENODATA at the end of the file, with zeroes for what is missing. */
int altmmap_disk_read(struct file *file, void *data, size_t length, loff_t pos)
{
	while (length) {
		ssize_t done = kernel_read(file, data, length, &pos);

		if (done <= 0) {
			memset(data, 0, length);
			return done ? altmmap_disk_error(done) : -ENODATA;
		}
		data += done;
		length -= done;
	}
	return 0;
}

int altmmap_disk_write(struct file *file, const void *data, size_t length, loff_t pos)
{
	while (length) {
		ssize_t done = kernel_write(file, data, length, &pos);

		if (done <= 0)
			return done ?: -EIO;
		data += done;
		length -= done;
	}
	return 0;
}

int altmmap_disk_zero(struct file *file, loff_t from, loff_t to)
{
	int err;

	to = min(to, altmmap_disk_size(file));
	if (from >= to)
		return 0;

	err = vfs_fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, from, to - from);
	if (err != -EOPNOTSUPP)
		return err;

	for (err = 0; from < to && !err; from += PAGE_SIZE) {
		err = altmmap_disk_write(file, page_address(ZERO_PAGE(0)),
					 min_t(loff_t, to - from, PAGE_SIZE), from);
		cond_resched();
	}
	return err;
}

int altmmap_disk_setattr(struct file *file, struct iattr *attr)
{
	struct inode *inode = file_inode(file);
	int err = 0;

	file_start_write(file);
	inode_lock(inode);
	if (attr->ia_valid & ATTR_SIZE)
		err = IS_APPEND(inode) ? -EPERM : file_remove_privs(file);
	if (!err)
		err = notify_change(file_mnt_idmap(file), file->f_path.dentry, attr, NULL);
	inode_unlock(inode);
	file_end_write(file);
	return err;
}

/*
 * A write does this unless its writer is privileged. Ours is whoever attached the file, but
 * the bytes are those of any writer of the node. A write always removes file capabilities.
 */
int altmmap_disk_remove_setid(struct file *file)
{
	umode_t bits = altmmap_setid_bits(altmmap_disk_inode(file)->i_mode);
	struct iattr attr = {
		.ia_valid = ATTR_FORCE | (bits & S_ISUID ? ATTR_KILL_SUID : 0) |
			    (bits & S_ISGID ? ATTR_KILL_SGID : 0),
	};

	return bits ? altmmap_disk_setattr(file, &attr) ?: vfs_fsync(file, 0) : 0;
}

/* As ftruncate does it: vfs_truncate() would ask for permissions that the open file settled. */
int altmmap_disk_truncate(struct file *file, loff_t size)
{
	struct iattr attr = {
		.ia_valid = ATTR_SIZE | ATTR_FILE | ATTR_MTIME | ATTR_CTIME,
		.ia_size = size,
		.ia_file = file,
	};

	return altmmap_disk_setattr(file, &attr);
}

/*
 * Could the file have @size? The limit can be the file's own, as for ext4 without
 * extents, and only seeking asks for that without changing anything.
 */
bool altmmap_disk_fits(struct file *file, loff_t size)
{
	return size <= altmmap_disk_inode(file)->i_sb->s_maxbytes &&
	       vfs_llseek(file, size, SEEK_SET) != -EINVAL;
}

/*
 * altmmap_disk_uncache() for pages that others may have just read. Those are held by their
 * CPUs' batches for the LRU lists, and this is the exported way to empty all of them.
 */
void altmmap_disk_uncache_all_cpus(struct file *file, pgoff_t start, pgoff_t end)
{
	vfs_fadvise(file, altmmap_bytes(start), altmmap_bytes(end - start), POSIX_FADV_DONTNEED);
}

/* Where the hole at @pos ends, as far as the filesystem tells. */
loff_t altmmap_disk_next_data(struct file *file, loff_t pos)
{
	loff_t next = vfs_llseek(file, pos, SEEK_DATA);

	return next == -ENXIO ? LLONG_MAX : max(next, pos);
}
