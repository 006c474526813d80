// SPDX-License-Identifier: GPL-2.0
/* Which pages of a file have blocks. To read and to SEEK_HOLE, reserved ones look like holes. */

#include <linux/fiemap.h>
#include <linux/magic.h>

#include "backing/blocks.h"
#include "backing/disk.h"
#include "store/object.h"

/* Returns whether a range has any block, or an error. */
static int blocks_any(struct inode *inode, pgoff_t start, pgoff_t end)
{
	/* ->fiemap lists extents only to user space, but it counts them for anyone. */
	struct fiemap_extent_info info = {};
	int err;

	if (inode->i_sb->s_magic == TMPFS_MAGIC)
		return !!xa_find(&inode->i_mapping->i_pages, &start, end - 1, XA_PRESENT);
	if (!inode->i_op->fiemap)
		return -EOPNOTSUPP;
	err = inode->i_op->fiemap(inode, &info, altmmap_bytes(start), altmmap_bytes(end - start));
	/* The range is past all that this file could hold. */
	if (err == -EFBIG)
		return 0;
	return err ?: !!info.fi_extents_mapped;
}

/*
 * Add each page of a range to the set of those @with blocks, or of those @without. Where
 * the filesystem does not tell, the pages go into neither.
 */
int altmmap_blocks_sort(struct file *file, pgoff_t index, pgoff_t end, struct altmmap_ranges *with,
			struct altmmap_ranges *without)
{
	struct inode *inode = altmmap_disk_inode(file);
	unsigned long step = end - index;
	int any, err = 0;

	while (index < end && !err) {
		step = min(step, end - index);
		any = blocks_any(inode, index, index + step);
		if (any < 0)
			break;
		if (any && step > 1) {
			step /= 2;
			continue;
		}
		err = altmmap_ranges_add(any ? with : without, index, index + step);
		index += step;
		step = any ? 1 : 2 * step;
		cond_resched();
	}
	return err;
}
