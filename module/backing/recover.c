// SPDX-License-Identifier: GPL-2.0
/*
 * What an attach does about a commit that it finds in the journal.
 *
 * Names and inode numbers cannot tell whether the file is still the one that was
 * interrupted, so its contents do. The commit is finished only if each sector
 * that it covers is the old one or the new one, and something of it has arrived.
 * A file with nothing of it is whole: the commit was never acknowledged.
 */

#include <linux/sched/signal.h>

#include "backing/disk.h"
#include "backing/mark.h"
#include "backing/prints.h"
#include "backing/recover.h"
#include "backing/replay.h"

/* What has been seen of the file. */
struct findings {
	bool begun;			/* something is new, and was not so before */
	bool unfinished;		/* something is not new yet */
	bool foreign;			/* something is neither old nor new */
	loff_t gap;			/* growth from here on is not accounted for */
};

static void examine_sector(struct findings *found, const void *seen, size_t length,
			   const void *data, const __le64 *print)
{
	bool new = data ? !memcmp(seen, data, length) : !memchr_inv(seen, 0, length);
	/* Version 1 does not say what was there, so anything may have been. */
	bool old = print ? altmmap_print(seen) == *print : !new;

	found->begun |= new && !old;
	found->unfinished |= !new;
	found->foreign |= !new && !old;
}

/* Compare the file with @record. What it lacks at its end reads as zeroes, as it would if grown. */
static int examine_range(struct altmmap_journal *journal, struct findings *found,
			 struct altmmap_record record)
{
	loff_t end = record.pos + record.length, size = altmmap_disk_size(journal->data);
	size_t length, at, part;
	int err;

	for (; record.pos < end; record.pos += length) {
		if (!record.data && !record.prints)
			record.pos = altmmap_disk_next_data(journal->data, record.pos);
		if (record.pos >= end)
			break;
		if (fatal_signal_pending(current))
			return -EINTR;

		/* Only a record with neither data nor fingerprints is longer. */
		length = min_t(loff_t, end - record.pos, RECORD_MAX);
		memset(journal->scratch, 0, round_up(length, SECTOR_SIZE));
		err = altmmap_disk_read(journal->data, journal->scratch, length, record.pos);
		if (err && err != -ENODATA)
			return err;
		for (at = 0; at < length; at += SECTOR_SIZE) {
			part = min_t(size_t, length - at, SECTOR_SIZE);
			/* The last sector can reach the disk before the size that shows all of it. */
			if (record.prints && record.pos + at < size)
				part = min_t(loff_t, part, size - record.pos - at);
			examine_sector(found, journal->scratch + at, part,
				       record.data ? record.data + at : NULL,
				       record.prints ? record.prints + at / SECTOR_SIZE : NULL);
		}
		cond_resched();
	}
	return 0;
}

/* What a file has grown by, in part on vfat, is zeroes wherever the commit has no record. */
static int examine_gap(struct altmmap_journal *journal, struct findings *found, loff_t end)
{
	struct findings gap = {};
	int err = 0;

	if (found->gap < end)
		err = examine_range(journal, &gap, (struct altmmap_record) { found->gap, end - found->gap });
	found->foreign |= gap.unfinished;
	return err;
}

static int examine_record(struct altmmap_journal *journal, const struct altmmap_record *record,
			  void *arg)
{
	struct findings *found = arg;
	int err = examine_gap(journal, found, record->pos);

	found->gap = max_t(loff_t, found->gap, record->pos + record->length);
	return err ?: examine_range(journal, found, *record);
}

/* Has a shrink left its zeroes in a file that still has the old size? */
static int examine_tail(struct altmmap_journal *journal, struct findings *found)
{
	u32 tail;
	int err = altmmap_journal_tail(journal, journal->old_size, &tail);

	if (journal->tail & ~tail)
		found->begun = true;
	return err;
}

static int examine(struct altmmap_journal *journal, struct findings *found)
{
	loff_t size = altmmap_disk_size(journal->data), old = journal->old_size;
	bool growing = journal->version > 1 && old < size && size <= journal->size;
	int err;

	*found = (struct findings) { .gap = growing ? old : LLONG_MAX };
	/* After a failed write, the page cache has what the disk never got. */
	altmmap_disk_uncache(journal->data, 0, ULONG_MAX);
	err = altmmap_replay_walk(journal, examine_record, found) ?: examine_gap(journal, found, size);

	found->unfinished |= size != journal->size;
	if (journal->version == 1)
		return err;
	if (size == old) {
		/* See altmmap_replay_size(). */
		found->foreign |= found->begun && size > journal->size;
		if (!err && journal->tail && size > journal->size)
			err = examine_tail(journal, found);
	} else {
		found->foreign |= size != journal->size && !growing;
		found->begun = true;
	}
	return err;
}

static bool written_after(struct file *file, struct file *other)
{
	struct timespec64 mine = inode_get_mtime(altmmap_disk_inode(file));
	struct timespec64 theirs = inode_get_mtime(altmmap_disk_inode(other));

	return timespec64_compare(&mine, &theirs) > 0;
}

/* A marked file takes only the journal that it names. */
static int recover_match(struct altmmap_journal *journal)
{
	u32 id;
	int err = altmmap_mark_read(journal, &id);

	if (err)
		return err == -ENODATA ? 0 : err;
	return id && id == journal->id ? 0 : -EUCLEAN;
}

/* Returns 0 if the journal's commit is to be applied, and -ENODATA if the file needs nothing. */
static int recover_judge(struct altmmap_journal *journal, u32 flags)
{
	bool adopt = flags & ALTMMAP_ATTACH_ADOPT, ours;
	struct findings found;
	int err = journal->log ? altmmap_replay_find(journal, &ours) : -ENODATA;

	if (!err || err == -ENODATA)
		err = recover_match(journal) ?: err;
	if (err)
		return err;
	if (!ours && !adopt)
		return -EXDEV;
	err = examine(journal, &found);
	if (err)
		return err;

	if (journal->version == 1) {
		/* The only sign there is: written since, and yet with nothing of the commit. */
		if (found.unfinished && !found.begun && !adopt &&
		    written_after(journal->data, journal->log))
			return -ESTALE;
	} else if (found.foreign) {
		return -ESTALE;
	} else if (!found.begun) {
		return -ENODATA;
	}

	if (flags & ALTMMAP_READONLY)
		return found.unfinished ? -EROFS : -ENODATA;
	return altmmap_disk_fits(journal->data, journal->size) ? 0 : -EFBIG;
}

/* Finish an interrupted commit, and leave both files on disk as the state to start from. */
int altmmap_recover(struct altmmap_journal *journal, u32 flags)
{
	int err = recover_judge(journal, flags);

	if (flags & ALTMMAP_READONLY)
		return err == -ENODATA ? 0 : err;

	if (err == -ENODATA) {
		err = vfs_fsync(journal->data, 1);
	} else if (!err) {
		pr_info_ratelimited("altmmap: %pD: replaying an interrupted commit from %pD\n",
				    journal->data, journal->log);
		err = altmmap_journal_rewrite(journal) ?: altmmap_replay(journal);
	}
	if (!err && altmmap_marked(journal))
		err = altmmap_journal_idle(journal) ?: altmmap_mark_clear(journal);
	if (err)
		return err;
	/* Whoever has read the journal would pay for the buffer heads of later commits. */
	altmmap_disk_uncache_all_cpus(journal->log, 0, ALTMMAP_END);
	return altmmap_journal_start(journal);
}
