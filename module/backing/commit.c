// SPDX-License-Identifier: GPL-2.0
/*
 * Commits: a checkpoint of what has changed, to the journal and then to the file. All that can
 * be secured is, before the file is touched; up to there a commit that fails is withdrawn
 * without a trace. From there on it can only be finished.
 */

#include "backing/commit.h"
#include "backing/disk.h"
#include "backing/mark.h"
#include "backing/prints.h"
#include "backing/replay.h"
#include "backing/revert.h"
#include "backing/room.h"
#include "share/find.h"
#include "share/share.h"
#include "store/barrier.h"
#include "store/folios.h"
#include "store/unprotected.h"

struct commit {
	struct altmmap_ranges pages;	/* neither dirty nor clean while in here */
	struct altmmap_table checkpoint;	/* of those pages */
	struct altmmap_room room;
	bool applied;			/* the file has all of it */
};

/* Mark the pages of a commit that is over, unless they are dirty again. */
static void commit_mark(struct altmmap_object *obj, struct commit *commit, bool done)
{
	struct altmmap_interval *iv;
	struct folio *folio;
	pgoff_t index;

	altmmap_ranges_for_each(iv, &commit->pages) {
		index = iv->start;
		while ((folio = altmmap_store_next(obj, &index, iv->end, XA_PRESENT))) {
			if (!done)
				altmmap_cache_dirty(obj, folio);
			else if (!altmmap_store_marked(obj, folio->index, ALTMMAP_MARK_DIRTY))
				altmmap_store_mark(obj, folio->index, ALTMMAP_MARK_CLEAN, true);
			altmmap_folio_release(folio);
		}
		cond_resched();
	}
}

/* Take the dirty pages. A page that is still unprotected is pinned, and stays dirty as well. */
static int commit_gather(struct altmmap_object *obj, struct commit *commit)
{
	struct folio *folio;
	pgoff_t index = 0;
	int err = 0;

	while (!err && (folio = altmmap_store_next(obj, &index, ALTMMAP_END, ALTMMAP_MARK_DIRTY))) {
		err = altmmap_ranges_add(&commit->pages, folio->index, index);
		if (!err && !altmmap_unprotected_test(obj, folio->index))
			altmmap_store_mark(obj, folio->index, ALTMMAP_MARK_DIRTY, false);
		altmmap_folio_release(folio);
	}
	return err;
}

/* The only part that writers wait for. Returns -ENODATA if nothing has changed. */
static int commit_checkpoint(struct altmmap_object *obj, struct commit *commit)
{
	struct altmmap_cache *cache = altmmap_cache(obj);
	int err;

	down_write(&obj->barrier);
	err = altmmap_barrier_sync(obj, 0, ALTMMAP_END) ?: commit_gather(obj, commit);
	if (!err && !commit->pages.nr && !cache->gone.nr && obj->size == cache->size)
		err = -ENODATA;
	if (!err)
		err = altmmap_checkpoint_take(obj, &commit->checkpoint, &commit->pages);

	if (err)
		commit_mark(obj, commit, false);
	else
		altmmap_ranges_move(&cache->going, &cache->gone, ULONG_MAX);
	altmmap_barrier_unlock(obj);
	return err;
}

/* The pages are no more than one record takes. */
static int commit_record(struct altmmap_backing *backing, struct commit *commit, pgoff_t start,
			 pgoff_t end, bool data)
{
	struct altmmap_journal *journal = &backing->journal;
	struct altmmap_record record = { .pos = altmmap_bytes(start) };
	pgoff_t index;
	int err;

	record.length = min(altmmap_bytes(end), journal->size) - record.pos;
	err = altmmap_journal_add(journal, &record, data) ?:
	      altmmap_prints_get(&backing->cache, record.pos, record.length, record.prints,
				 journal->scratch);
	if (err || !data)
		return err;

	for (index = start; index < end && !err; index++)
		err = altmmap_table_read(&commit->checkpoint, index,
					 record.data + altmmap_bytes(index - start));
	return err ?: altmmap_room_note(&commit->room, journal->data, &record);
}

/* Record what was punched between two intervals of data. The file's own holes need nothing. */
static int commit_write_zeroes(struct altmmap_backing *backing, struct commit *commit,
			       pgoff_t index, pgoff_t end)
{
	struct altmmap_interval *iv;
	pgoff_t stop;
	int err = 0;

	while (!err && (iv = altmmap_ranges_find(&backing->cache.going, index))) {
		index = max(index, iv->start);
		if (index < end)
			index = altmmap_disk_next_data(backing->cache.file,
						       altmmap_bytes(index)) >> PAGE_SHIFT;
		if (index >= end)
			break;
		stop = min3(iv->end, end, index + RECORD_MAX / PAGE_SIZE);
		if (index < stop)
			err = commit_record(backing, commit, index, stop, false);
		index = max(index, stop);
		cond_resched();
	}
	return err;
}

static int commit_write(struct altmmap_backing *backing, struct commit *commit)
{
	pgoff_t index = 0, stop, end = altmmap_pages(commit->checkpoint.size);
	struct altmmap_interval *iv;
	int err;

	err = altmmap_journal_begin(&backing->journal, backing->cache.size,
				    commit->checkpoint.size);
	altmmap_ranges_for_each(iv, &commit->pages) {
		err = err ?: commit_write_zeroes(backing, commit, index, min(iv->start, end));
		for (index = iv->start; !err && index < min(iv->end, end); index = stop) {
			stop = min3(iv->end, end, index + RECORD_MAX / PAGE_SIZE);
			err = commit_record(backing, commit, index, stop, true);
			cond_resched();
		}
	}
	return err ?: commit_write_zeroes(backing, commit, index, end) ?:
	       altmmap_journal_end(&backing->journal);
}

/* Set the size, or else leave the file as it was. Growing takes room where there are no holes. */
static int commit_resize(struct altmmap_backing *backing)
{
	struct altmmap_journal *journal = &backing->journal;
	int err = altmmap_replay_size(journal);

	if (err && altmmap_disk_size(journal->data) > journal->old_size)
		altmmap_disk_truncate(journal->data, journal->old_size);
	backing->unapplied = !err || altmmap_disk_size(journal->data) != journal->old_size;
	return err;
}

/* A commit without records only sets the size, which is the way out of a disk too full for marks. */
static int commit_seal(struct altmmap_journal *journal)
{
	int err = altmmap_mark_set(journal);

	if ((err == -ENOSPC || err == -EDQUOT) && journal->length == sizeof(struct journal_preface))
		err = 0;
	return err ?: altmmap_journal_seal(journal);
}

/* The file is whole. If this fails, it still asks for its journal, which does it no harm. */
static void commit_retire(struct altmmap_journal *journal)
{
	if (!altmmap_journal_idle(journal))
		altmmap_mark_clear(journal);
}

/* Should any of this fail, recovery still leaves a file alone that has nothing of the commit. */
static void commit_withdraw(struct altmmap_backing *backing, struct commit *commit, loff_t log_size)
{
	struct altmmap_journal *journal = &backing->journal;

	altmmap_room_give_back(&commit->room, journal);
	vfs_fsync(journal->data, 0);
	if (altmmap_disk_size(journal->log) > log_size)
		altmmap_disk_truncate(journal->log, log_size);
	commit_retire(journal);
}

static int commit_apply(struct altmmap_backing *backing)
{
	int err = altmmap_replay(&backing->journal);

	backing->unapplied = err;
	if (!err)
		commit_retire(&backing->journal);
	return err;
}

/* The file's page cache would be a second copy of the store. */
static void commit_uncache(struct altmmap_backing *backing, struct commit *commit)
{
	struct altmmap_interval *iv;

	altmmap_ranges_for_each(iv, &commit->pages)
		altmmap_disk_uncache(backing->journal.data, iv->start, iv->end);
}

static int commit_to_disk(struct altmmap_backing *backing, struct commit *commit)
{
	struct altmmap_journal *journal = &backing->journal;
	loff_t log_size = altmmap_disk_size(journal->log);
	int err = altmmap_guard_check(&backing->guard, journal);
	struct altmmap_interval *iv;
	bool touched = false;

	if (err || !altmmap_disk_fits(journal->data, commit->checkpoint.size))
		return err ?: -EFBIG;

	/* The cgroup of a page that is cached already would pay for its buffer heads. */
	altmmap_ranges_for_each(iv, &commit->pages)
		altmmap_disk_uncache_all_cpus(journal->data, iv->start, iv->end);
	/* Writing the journal can take long, so look again. */
	err = commit_write(backing, commit) ?: altmmap_guard_check(&backing->guard, journal);
	if (!err) {
		touched = true;
		err = altmmap_room_take(&commit->room, journal, &commit->pages) ?:
		      commit_seal(journal) ?: commit_resize(backing) ?: commit_apply(backing);
	}
	if (err && !backing->unapplied)
		commit_withdraw(backing, commit, log_size);
	if (touched)
		altmmap_guard_update(&backing->guard, journal);
	commit_uncache(backing, commit);
	commit->applied = !err;
	return err ?: altmmap_guard_confirm(&backing->guard, journal);
}

static void commit_forget_prints(struct altmmap_cache *cache, const struct altmmap_ranges *pages)
{
	struct altmmap_interval *iv;

	altmmap_ranges_for_each(iv, pages)
		altmmap_prints_forget(cache, iv->start, iv->end);
}

/* The file has moved on to the journal's commit. Under the barrier. */
static void commit_reached_file(struct altmmap_backing *backing)
{
	backing->cache.size = backing->journal.size;
	backing->cache.epoch++;
}

/* The same for a commit whose pages stay dirty, as its caller was told that it had failed. */
static void commit_reached_file_anyway(struct altmmap_backing *backing)
{
	struct altmmap_object *obj = backing->cache.object;

	down_write(&obj->barrier);
	altmmap_prints_forget(&backing->cache, 0, ALTMMAP_END);
	commit_reached_file(backing);
	backing->cache.torn = false;
	altmmap_barrier_unlock(obj);
}

static void commit_end(struct altmmap_backing *backing, struct commit *commit, bool done)
{
	struct altmmap_cache *cache = &backing->cache;
	struct altmmap_object *obj = cache->object;

	/* None is noted anew before these pages are clean, or back in the file. */
	if (done) {
		commit_forget_prints(cache, &commit->pages);
		commit_forget_prints(cache, &cache->going);
	}

	down_write(&obj->barrier);
	if (done) {
		altmmap_ranges_clear(&cache->going);
		commit_reached_file(backing);
		atomic_long_inc(&backing->commits);
	} else {
		altmmap_ranges_move(&cache->gone, &cache->going, ULONG_MAX);
	}
	downgrade_write(&obj->barrier);
	commit_mark(obj, commit, done);
	up_read(&obj->barrier);
}

static int commit_run(struct altmmap_backing *backing)
{
	struct commit commit = {};
	int take_err = commit_checkpoint(backing->cache.object, &commit);
	int err = take_err ?: commit_to_disk(backing, &commit);

	altmmap_checkpoint_close(&commit.checkpoint);
	if (!take_err)
		commit_end(backing, &commit, !err);
	if (err && commit.applied)
		commit_reached_file_anyway(backing);
	altmmap_ranges_clear(&commit.pages);
	altmmap_room_free(&commit.room);
	return take_err == -ENODATA ? 0 : err;
}

/*
 * A commit that reached the journal but not the file has to be finished before
 * the journal is overwritten: until then the journal is all that can mend the
 * file.
 */
static int commit_recover(struct altmmap_backing *backing)
{
	struct altmmap_journal *journal = &backing->journal;
	bool ours;
	int err;

	err = altmmap_guard_check(&backing->guard, journal) ?: altmmap_replay_find(journal, &ours);
	if (err)
		return err;
	err = commit_apply(backing);
	altmmap_guard_update(&backing->guard, journal);
	if (!err)
		commit_reached_file_anyway(backing);
	return err;
}

/* Changes are dropped even over a half-written file. Loads then fail, until a later run mends it. */
static void commit_revert(struct altmmap_backing *backing)
{
	struct altmmap_object *obj = backing->cache.object;

	down_write(&obj->barrier);
	backing->cache.torn = backing->unapplied;
	altmmap_revert(obj);
	altmmap_prints_forget(&backing->cache, 0, ALTMMAP_END);
	altmmap_barrier_unlock(obj);
}

/* Commit or, with @revert, drop the changes. Only the object's worker calls this. */
int altmmap_commit_run(struct altmmap_backing *backing, bool revert)
{
	int err = backing->unapplied ? commit_recover(backing) : 0;

	if (revert)
		commit_revert(backing);
	else if (!err)
		err = commit_run(backing);
	return altmmap_disk_error(err);
}
