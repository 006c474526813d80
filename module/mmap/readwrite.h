/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_READWRITE_H
#define ALTMMAP_READWRITE_H

#include "store/object.h"

ssize_t altmmap_read_iter(struct kiocb *iocb, struct iov_iter *to);
ssize_t altmmap_write_iter(struct kiocb *iocb, struct iov_iter *from);
loff_t altmmap_llseek(struct file *file, loff_t offset, int whence);

int altmmap_write_lock(struct file *file, bool adds);

static inline void altmmap_write_unlock(struct file *file)
{
	inode_unlock(file->f_mapping->host);
}

/* A node is sized like a block device; the other two ways in are regular files. */
static inline bool altmmap_is_node(struct file *file)
{
	return S_ISCHR(file_inode(file)->i_mode);
}

#endif
