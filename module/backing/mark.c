// SPDX-License-Identifier: GPL-2.0
/*
 * The mark: an extended attribute that says which journal a file needs.
 *
 * A file is marked from before its journal holds a commit until after the journal is idle
 * again. So under whatever name it turns up after a crash, it is either whole, with no
 * journal left that could be replayed onto it, or marked.
 *
 * The open file settled our permissions, so these calls ask for none.
 */

#include <linux/xattr.h>
#include <altmmap.h>

#include "backing/disk.h"
#include "backing/mark.h"

#define ID_DIGITS 8

/* A network or FUSE filesystem without attributes may refuse them in any of these ways. */
static bool marks_unsupported(int err)
{
	return err == -EOPNOTSUPP || err == -EPERM || err == -EACCES;
}

/* Without a @value, remove the mark. */
static int mark_write(struct file *file, const char *value, size_t size)
{
	struct dentry *dentry = file->f_path.dentry;
	struct inode *inode = file_inode(file);
	int err;

	file_start_write(file);
	inode_lock(inode);
	if (value)
		err = __vfs_setxattr(file_mnt_idmap(file), dentry, inode, ALTMMAP_MARK_XATTR, value,
				     size, 0);
	else
		err = __vfs_removexattr(file_mnt_idmap(file), dentry, ALTMMAP_MARK_XATTR);
	inode_unlock(inode);
	file_end_write(file);
	return err ?: vfs_fsync(file, 0);
}

int altmmap_mark_set(struct altmmap_journal *journal)
{
	char *value = journal->scratch;
	char *path = file_path(journal->log, value + PATH_MAX, PATH_MAX);
	size_t size = scnprintf(value, PATH_MAX, "%08x %s", journal->id, IS_ERR(path) ? "" : path);
	int err = mark_write(journal->data, value, size);

	/* The path is only for people to read, and the rest may fit into the inode. */
	if (err == -ENOSPC || err == -EDQUOT || err == -ERANGE || err == -E2BIG)
		err = mark_write(journal->data, value, ID_DIGITS);
	return marks_unsupported(err) ? 0 : err;
}

/* Returns -ENODATA if the file has no mark, and -EUCLEAN for one that names no journal. */
int altmmap_mark_read(struct altmmap_journal *journal, u32 *id)
{
	struct file *file = journal->data;
	char *value = journal->scratch;
	ssize_t size = __vfs_getxattr(file->f_path.dentry, file_inode(file), ALTMMAP_MARK_XATTR,
				      value, RECORD_MAX);

	if (size < 0)
		return marks_unsupported(size) ? -ENODATA : size;
	value[ID_DIGITS] = '\0';
	return size < ID_DIGITS || kstrtou32(value, 16, id) ? -EUCLEAN : 0;
}

/* A full disk may refuse even to look for an attribute to remove. */
int altmmap_mark_clear(struct altmmap_journal *journal)
{
	return altmmap_marked(journal) ? mark_write(journal->data, NULL, 0) : 0;
}
