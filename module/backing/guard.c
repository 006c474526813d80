// SPDX-License-Identifier: GPL-2.0
/*
 * Noticing that others have changed or replaced an attached file. Nothing lets
 * a module keep them out, but a commit on top of their change would make a mix
 * that nobody wrote, or go to a file that nobody can find.
 */

#include <linux/delay.h>
#include <linux/magic.h>
#include <linux/pagemap.h>

#include "backing/disk.h"
#include "backing/guard.h"

static void place_note(struct altmmap_file_place *place, struct file *file)
{
	struct dentry *dentry = file->f_path.dentry;

	place->linked = file_inode(file)->i_nlink;
	if (!place->linked || d_unlinked(dentry) || IS_ROOT(dentry))
		return;
	place->dir = dget_parent(dentry);
	take_dentry_name_snapshot(&place->name, dentry);
}

static void place_drop(struct altmmap_file_place *place)
{
	if (place->dir)
		release_dentry_name_snapshot(&place->name);
	dput(place->dir);
}

/* Has another file taken the name that @file was attached under? */
static bool place_taken(struct altmmap_file_place *place, struct file *file)
{
	struct dentry *now;
	bool other = false;

	if (!place->dir)
		return false;
	now = altmmap_lookup(file_mnt_idmap(file), place->name.name, place->dir);
	if (!IS_ERR(now)) {
		other = d_really_is_positive(now) && d_inode(now) != file_inode(file);
		dput(now);
	}
	return other;
}

/* Has @file lost its last name since? One that never had a name is somebody's scratch file. */
static bool place_lost(struct altmmap_file_place *place, struct file *file)
{
	bool linked = file_inode(file)->i_nlink;

	place->linked |= linked;
	return place->linked && !linked;
}

static int file_stat(struct file *file, struct kstat *stat)
{
	return vfs_getattr(&file->f_path, stat, STATX_BASIC_STATS, AT_STATX_SYNC_AS_STAT);
}

static bool file_dirty(struct file *file)
{
	return mapping_tagged(altmmap_disk_inode(file)->i_mapping, PAGECACHE_TAG_DIRTY);
}

/* A write within the same tick of the clock would leave the time as it is. */
static void outdate(struct file *file, bool may_set)
{
	struct inode *inode = altmmap_disk_inode(file);
	struct timespec64 now = current_time(inode);
	struct iattr attr = {
		.ia_valid = ATTR_MTIME | ATTR_MTIME_SET,
		.ia_mtime = inode_get_mtime(inode),
	};

	/* FAT counts in steps of two seconds, and does not tell the VFS. */
	if (inode->i_sb->s_magic == MSDOS_SUPER_MAGIC)
		now = (struct timespec64) { .tv_sec = now.tv_sec & ~1LL };
	if (!timespec64_equal(&attr.ia_mtime, &now))
		return;
	set_normalized_timespec64(&attr.ia_mtime, now.tv_sec, now.tv_nsec - 1);
	if (!may_set || altmmap_disk_setattr(file, &attr))
		schedule_timeout_uninterruptible(2);
}

static int guard_note(struct altmmap_guard *guard, struct file *file, bool written)
{
	outdate(file, written);
	guard->dirty = file_dirty(file);
	return file_stat(file, &guard->stat);
}

int altmmap_guard_start(struct altmmap_guard *guard, struct altmmap_journal *journal)
{
	place_note(&guard->file, journal->data);
	place_note(&guard->log, journal->log);
	return guard_note(guard, journal->data, false);
}

void altmmap_guard_stop(struct altmmap_guard *guard)
{
	place_drop(&guard->file);
	place_drop(&guard->log);
}

/* We have written to the file. If it cannot be looked at, the next check fails. */
void altmmap_guard_update(struct altmmap_guard *guard, struct altmmap_journal *journal)
{
	struct kstat old = guard->stat;

	if (guard_note(guard, journal->data, true))
		guard->stat = old;
	/* Those are for guard_readers() to move on. */
	guard->stat.mode = old.mode;
	guard->stat.uid = old.uid;
	guard->stat.gid = old.gid;
}

/* The journal was given the file's readers. If those may have changed, it keeps only its owner. */
static void guard_readers(struct altmmap_guard *guard, struct file *log, const struct kstat *now)
{
	struct iattr attr = {
		.ia_valid = ATTR_MODE | ATTR_CTIME,
		.ia_mode = file_inode(log)->i_mode & ~0077,
	};

	/* A change of ACL shows only in the ctime. */
	if (now->mode == guard->stat.mode && uid_eq(now->uid, guard->stat.uid) &&
	    gid_eq(now->gid, guard->stat.gid) && timespec64_equal(&now->ctime, &guard->stat.ctime))
		return;
	if (attr.ia_mode != file_inode(log)->i_mode)
		altmmap_disk_setattr(log, &attr);
}

static const char *guard_complaint(struct altmmap_guard *guard, struct altmmap_journal *journal,
				   const struct kstat *now)
{
	if (now->size != guard->stat.size || !timespec64_equal(&now->mtime, &guard->stat.mtime) ||
	    (!guard->dirty && file_dirty(journal->data)))
		return "it was written to from outside";
	if (place_taken(&guard->file, journal->data))
		return "another file has taken its name";
	if (place_lost(&guard->file, journal->data))
		return "it has lost its last name";
	if (file_inode(journal->data)->i_nlink &&
	    (place_taken(&guard->log, journal->log) || place_lost(&guard->log, journal->log)))
		return "its journal was removed or replaced";
	return NULL;
}

/* May a commit that has reached the file be acknowledged? The file may have gone meanwhile. */
int altmmap_guard_confirm(struct altmmap_guard *guard, struct altmmap_journal *journal)
{
	return place_lost(&guard->file, journal->data) ? -ESTALE : 0;
}

/* May a commit go ahead? */
int altmmap_guard_check(struct altmmap_guard *guard, struct altmmap_journal *journal)
{
	struct inode *inode = altmmap_disk_inode(journal->data);
	const char *complaint;
	struct kstat now;
	int err = file_stat(journal->data, &now);

	if (err)
		return err;
	if (IS_APPEND(inode) || IS_IMMUTABLE(inode) || IS_SWAPFILE(inode))
		return -EPERM;
	guard_readers(guard, journal->log, &now);
	complaint = guard_complaint(guard, journal, &now);
	if (complaint)
		pr_warn_ratelimited("altmmap: %pD: not committing: %s\n", journal->data, complaint);
	return complaint ? -ESTALE : 0;
}
