/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_DISK_H
#define ALTMMAP_DISK_H

#include "compat.h"

int altmmap_disk_read(struct file *file, void *data, size_t length, loff_t pos);
int altmmap_disk_write(struct file *file, const void *data, size_t length, loff_t pos);
int altmmap_disk_zero(struct file *file, loff_t from, loff_t to);
int altmmap_disk_setattr(struct file *file, struct iattr *attr);
int altmmap_disk_remove_setid(struct file *file);
int altmmap_disk_truncate(struct file *file, loff_t size);
bool altmmap_disk_fits(struct file *file, loff_t size);
void altmmap_disk_uncache_all_cpus(struct file *file, pgoff_t start, pgoff_t end);
loff_t altmmap_disk_next_data(struct file *file, loff_t pos);

/* A bad medium gives ENODATA, which means other things here. */
static inline int altmmap_disk_error(int err)
{
	return err == -ENODATA ? -EIO : err;
}

/* The inode that has the data. An overlay's own tells little about the file. */
static inline struct inode *altmmap_disk_inode(struct file *file)
{
	return d_real_inode(file->f_path.dentry);
}

static inline loff_t altmmap_disk_size(struct file *file)
{
	return i_size_read(altmmap_disk_inode(file));
}

static inline bool altmmap_disk_frozen(struct file *file)
{
	return READ_ONCE(altmmap_disk_inode(file)->i_sb->s_writers.frozen) != SB_UNFROZEN;
}

/* Drop what is clean of a range of the page cache. */
static inline void altmmap_disk_uncache(struct file *file, pgoff_t start, pgoff_t end)
{
	invalidate_mapping_pages(altmmap_disk_inode(file)->i_mapping, start, end - 1);
}

#endif
