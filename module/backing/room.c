// SPDX-License-Identifier: GPL-2.0
/* Getting a commit's blocks before the file is touched, so that a full disk cannot tear it. */

#include <linux/fs.h>
#include <linux/cred.h>
#include <linux/falloc.h>
#include <linux/magic.h>
#include <linux/statfs.h>

#include "backing/blocks.h"
#include "backing/disk.h"
#include "backing/prints.h"
#include "backing/room.h"

/* A block that held anything but zeroes exists, so its fingerprints spare us asking. */
int altmmap_room_note(struct altmmap_room *room, struct file *file,
		      const struct altmmap_record *record)
{
	unsigned int block = min_t(size_t, i_blocksize(altmmap_disk_inode(file)), PAGE_SIZE);
	__le64 zeroes = altmmap_print(page_address(ZERO_PAGE(0)));
	size_t page, at, end, blank;
	pgoff_t index;
	bool hole;
	int err = 0;

	for (page = 0; page < record->length && !err; page += PAGE_SIZE) {
		end = min_t(size_t, page + PAGE_SIZE, record->length);
		hole = false;
		blank = 0;
		for (at = page; at < end; at += SECTOR_SIZE) {
			blank = record->prints[at / SECTOR_SIZE] == zeroes ? blank + SECTOR_SIZE : 0;
			hole |= blank >= block || (blank && at + SECTOR_SIZE >= record->length);
		}
		index = (record->pos + page) >> PAGE_SHIFT;
		if (hole)
			err = altmmap_ranges_add(&room->holes, index, index + 1);
	}
	return err;
}

static int fallocate_each(struct file *file, int mode, const struct altmmap_ranges *pages,
			  loff_t size)
{
	struct altmmap_interval *iv;
	loff_t from, to;
	int err = 0;

	altmmap_ranges_for_each(iv, pages) {
		from = altmmap_bytes(iv->start);
		to = min(altmmap_bytes(iv->end), size);
		if (!err && from < to)
			err = vfs_fallocate(file, mode | FALLOC_FL_KEEP_SIZE, from, to - from);
		cond_resched();
	}
	return err;
}

static bool disk_has(struct file *file, u64 bytes)
{
	struct kstatfs stat;

	if (vfs_statfs(&file->f_path, &stat) || !stat.f_blocks)
		return true;
	return (uid_eq(current_fsuid(), GLOBAL_ROOT_UID) &&
		stat.f_type == EXT4_SUPER_MAGIC ? stat.f_bfree : stat.f_bavail) * stat.f_bsize >= bytes;
}

/* The filesystem promises nothing. At least do not begin what plainly cannot fit. */
static int room_guess(struct altmmap_journal *journal, const struct altmmap_ranges *pages)
{
	struct super_block *sb = altmmap_disk_inode(journal->data)->i_sb;
	struct altmmap_interval *iv;
	u64 bytes = 0;
	int err;

	/* A block more for each interval, and a share, for the filesystem's own records. */
	altmmap_ranges_for_each(iv, pages)
		bytes += altmmap_bytes(iv->end - iv->start + 1);
	bytes += bytes / 64;
	if (disk_has(journal->data, bytes + journal->length))
		return 0;
	/* The journal's blocks may not count as used yet. On btrfs, not even after an fsync. */
	down_read(&sb->s_umount);
	err = sync_filesystem(sb);
	up_read(&sb->s_umount);
	return err ?: disk_has(journal->data, bytes) ? 0 : -ENOSPC;
}

/* @pages are all that the commit writes. */
int altmmap_room_take(struct altmmap_room *room, struct altmmap_journal *journal,
		      const struct altmmap_ranges *pages)
{
	/* Where files can share blocks, overwriting may need new ones too. */
	bool shares = altmmap_disk_inode(journal->data)->i_fop->remap_file_range;
	struct altmmap_interval *iv;
	int err;

	altmmap_ranges_for_each(iv, &room->holes) {
		err = altmmap_blocks_sort(journal->data, iv->start, iv->end, &room->reserved,
					  &room->bare);
		if (err)
			return err;
	}

	if (!shares)
		pages = &room->holes;
	err = fallocate_each(journal->data, shares ? FALLOC_FL_UNSHARE_RANGE : 0, pages,
			     journal->size);
	if (err == -EOPNOTSUPP)
		return room_guess(journal, pages);
	room->taken = pages->nr;
	return err;
}

/* Note what is reserved past the file's end, leaving out what the commit has taken there. */
static void room_note_past_end(struct altmmap_room *room, struct altmmap_journal *journal)
{
	pgoff_t index = altmmap_pages(journal->old_size);
	struct altmmap_ranges rest = {};
	struct altmmap_interval *iv;

	while ((iv = altmmap_ranges_find(&room->bare, index))) {
		if (index < iv->start)
			altmmap_blocks_sort(journal->data, index, iv->start,
					    &room->reserved, &rest);
		index = iv->end;
	}
	altmmap_blocks_sort(journal->data, index, altmmap_pages(ALTMMAP_MAX_SIZE), &room->reserved, &rest);
	altmmap_ranges_clear(&rest);
}

/*
 * For a commit that is withdrawn. This changes no byte, so it may fail. Past the end only a
 * truncation frees blocks. That frees the user's too, as a failed fallocate does on tmpfs.
 */
void altmmap_room_give_back(struct altmmap_room *room, struct altmmap_journal *journal)
{
	if (!room->taken)
		return;
	fallocate_each(journal->data, FALLOC_FL_PUNCH_HOLE, &room->bare,
		       round_up(journal->old_size, PAGE_SIZE));
	if (journal->size > journal->old_size) {
		room_note_past_end(room, journal);
		altmmap_disk_truncate(journal->data, journal->old_size);
	}
	fallocate_each(journal->data, 0, &room->reserved, LLONG_MAX);
}

void altmmap_room_free(struct altmmap_room *room)
{
	altmmap_ranges_clear(&room->holes);
	altmmap_ranges_clear(&room->bare);
	altmmap_ranges_clear(&room->reserved);
}
