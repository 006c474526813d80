// SPDX-License-Identifier: GPL-2.0
/*
 * Commits: a cut of what has changed, to the journal and then to the file.
 *
 * Each backed object has one work item that runs them. So they are serialised,
 * syncs that arrive together share one, and no commit is cut short by the
 * signals or the limits of the task that happened to ask for it.
 */

#include <linux/cred.h>
#include <linux/memcontrol.h>
#include <linux/sched/mm.h>

#include "barrier.h"
#include "commit.h"
#include "image.h"
#include "restore.h"
#include "store.h"
#include "trace.h"

static struct workqueue_struct *commit_queue;

struct commit {
	struct altmmap_ranges pages;	/* neither dirty nor clean while in here */
	struct altmmap_image image;	/* of those pages */
};

/* Mark the pages of a commit that is over, unless they are dirty again. */
static void commit_mark(struct altmmap_object *obj, struct commit *commit, bool done)
{
	struct altmmap_run *run;
	struct folio *folio;
	pgoff_t index;

	altmmap_ranges_for_each(run, &commit->pages) {
		index = run->start;
		while ((folio = altmmap_store_next(obj, &index, run->end, XA_PRESENT))) {
			if (!done)
				altmmap_store_dirty(obj, folio);
			else if (!xa_get_mark(&obj->store, folio->index, ALTMMAP_MARK_DIRTY))
				xa_set_mark(&obj->store, folio->index, ALTMMAP_MARK_CLEAN);
			altmmap_folio_release(folio);
		}
		cond_resched();
	}
}

/* Take the dirty pages. One that is still open is pinned, and stays dirty as well. */
static int commit_gather(struct altmmap_object *obj, struct commit *commit)
{
	struct folio *folio;
	pgoff_t index = 0;
	int err = 0;

	while (!err && (folio = altmmap_store_next(obj, &index, ALTMMAP_END, ALTMMAP_MARK_DIRTY))) {
		err = altmmap_ranges_add(&commit->pages, folio->index, index);
		if (!err && !xa_get_mark(&obj->store, folio->index, ALTMMAP_MARK_OPEN))
			xa_clear_mark(&obj->store, folio->index, ALTMMAP_MARK_DIRTY);
		altmmap_folio_release(folio);
	}
	return err;
}

/* The only part that writers wait for. Returns -ENODATA if nothing has changed. */
static int commit_cut(struct altmmap_object *obj, struct commit *commit)
{
	struct altmmap_cache *cache = obj->cache;
	int err;

	down_write(&obj->barrier);
	commit->image.end = altmmap_end(obj);
	commit->image.only = &commit->pages;
	err = altmmap_barrier_sync(obj, 0, ALTMMAP_END) ?: commit_gather(obj, commit);
	if (!err && !commit->pages.nr && !cache->gone.nr && obj->size == cache->size)
		err = -ENODATA;
	if (!err)
		err = altmmap_barrier_freeze(obj, &commit->image);

	if (err)
		commit_mark(obj, commit, false);
	else
		altmmap_ranges_move(&cache->going, &cache->gone, ULONG_MAX);
	altmmap_barrier_unlock(obj);
	return err;
}

static int commit_write_run(struct altmmap_backing *backing, struct commit *commit,
			    const struct altmmap_run *run, bool data)
{
	loff_t pos = altmmap_bytes(run->start);
	loff_t end = min(altmmap_bytes(run->end), commit->image.size);
	int err = pos < end ? altmmap_journal_record(&backing->journal, data, pos, end) : 0;
	void *page;

	for (; data && pos < end && !err; pos += PAGE_SIZE) {
		page = altmmap_journal_space(&backing->journal, min_t(loff_t, end - pos, PAGE_SIZE));
		err = PTR_ERR_OR_ZERO(page) ?:
		      altmmap_image_read(backing->cache.object, &commit->image, pos >> PAGE_SHIFT,
					 page);
		cond_resched();
	}
	return err;
}

/* Zeroes come first: a page can have been punched and then written again. */
static int commit_write(struct altmmap_backing *backing, struct commit *commit)
{
	struct altmmap_run *run;
	int err = 0;

	if (!altmmap_journal_fits(&backing->journal, commit->image.size))
		return -EFBIG;

	altmmap_journal_begin(&backing->journal, commit->image.size);
	altmmap_ranges_for_each(run, &backing->cache.going)
		err = err ?: commit_write_run(backing, commit, run, false);
	altmmap_ranges_for_each(run, &commit->pages)
		err = err ?: commit_write_run(backing, commit, run, true);
	return err ?: altmmap_journal_end(&backing->journal);
}

static int commit_apply(struct altmmap_backing *backing)
{
	int err = altmmap_journal_apply(&backing->journal);

	backing->unapplied = err;
	/* The commit is safe in the file, whether this write succeeds or not. */
	if (!err)
		altmmap_journal_idle(&backing->journal);
	return err;
}

/* The file has moved on to the journal's commit. Under the barrier. */
static void commit_reached_file(struct altmmap_backing *backing)
{
	backing->cache.size = backing->journal.size;
	backing->cache.epoch++;
}

static void commit_end(struct altmmap_backing *backing, struct commit *commit, bool done)
{
	struct altmmap_cache *cache = &backing->cache;
	struct altmmap_object *obj = cache->object;

	down_write(&obj->barrier);
	altmmap_image_detach(obj, &commit->image);
	if (done) {
		altmmap_ranges_clear(&cache->going);
		commit_reached_file(backing);
		atomic_long_inc(&obj->commits);
	} else {
		altmmap_ranges_move(&cache->gone, &cache->going, ULONG_MAX);
	}
	downgrade_write(&obj->barrier);
	commit_mark(obj, commit, done);
	up_read(&obj->barrier);
	altmmap_image_free(obj, &commit->image);
}

static int commit_run(struct altmmap_backing *backing)
{
	struct commit commit = {};
	int err = commit_cut(backing->cache.object, &commit);

	if (!err) {
		err = commit_write(backing, &commit) ?: commit_apply(backing);
		commit_end(backing, &commit, !err);
	} else if (err == -ENODATA) {
		err = 0;
	}
	altmmap_ranges_clear(&commit.pages);
	return err;
}

/*
 * A commit that reached the journal but not the file has to be finished before
 * the journal is overwritten: until then the journal is all that can mend the
 * file. Its pages stay dirty, as its caller was told.
 */
static int commit_recover(struct altmmap_backing *backing)
{
	struct altmmap_object *obj = backing->cache.object;
	int err = altmmap_journal_check(&backing->journal, false) ?: commit_apply(backing);

	if (err)
		return err == -ENODATA ? -EIO : err;
	down_write(&obj->barrier);
	commit_reached_file(backing);
	altmmap_barrier_unlock(obj);
	return 0;
}

static int commit_revert(struct altmmap_object *obj)
{
	int err;

	down_write(&obj->barrier);
	err = altmmap_restore_from_file(obj);
	altmmap_barrier_unlock(obj);
	return err;
}

/* A cgroup that has been removed keeps its limit, and has no way left to get below it. */
static struct mem_cgroup *commit_memcg(struct altmmap_backing *backing)
{
	struct mem_cgroup *memcg = backing->memcg;

	while (memcg && !mem_cgroup_online(memcg))
		memcg = parent_mem_cgroup(memcg);
	return memcg;
}

static void commit_work(struct work_struct *work)
{
	struct altmmap_backing *backing = container_of(work, struct altmmap_backing, work);
	const struct cred *old = override_creds(backing->cache.file->f_cred);
	struct mem_cgroup *old_memcg = set_active_memcg(commit_memcg(backing));
	struct altmmap_object *obj = backing->cache.object;
	long request = atomic_long_read_acquire(&backing->requested);
	int err = backing->unapplied ? commit_recover(backing) : 0;

	if (!err)
		err = READ_ONCE(backing->revert) ? commit_revert(obj) : commit_run(backing);
	set_active_memcg(old_memcg);
	revert_creds(old);
	trace_altmmap_commit(obj, err);

	WRITE_ONCE(backing->result, err);
	/* Pairs with commit_served(). */
	smp_store_release(&backing->served, request);
	wake_up_all(&backing->wait);
}

void altmmap_commit_setup(struct altmmap_backing *backing)
{
	INIT_WORK(&backing->work, commit_work);
	init_waitqueue_head(&backing->wait);
	mutex_init(&backing->writers_lock);
}

static long commit_request(struct altmmap_backing *backing)
{
	long request = atomic_long_inc_return(&backing->requested);

	queue_work(commit_queue, &backing->work);
	return request;
}

static bool commit_served(struct altmmap_backing *backing, long request)
{
	/* Pairs with commit_work(): the result is of this run, or of a later one. */
	return smp_load_acquire(&backing->served) >= request;
}

/* Commit or, with ->revert set, drop the changes. If the caller is killed, it goes on. */
int altmmap_commit(struct altmmap_object *obj)
{
	struct altmmap_backing *backing = altmmap_backing(obj);
	long request = commit_request(backing);

	if (wait_event_killable(backing->wait, commit_served(backing, request)))
		return -EINTR;
	return READ_ONCE(backing->result);
}

/* The same for a task that may be dying: what it leaves is settled once it is gone. */
int altmmap_commit_unkillable(struct altmmap_object *obj)
{
	struct altmmap_backing *backing = altmmap_backing(obj);

	commit_request(backing);
	flush_work(&backing->work);
	return READ_ONCE(backing->result);
}

int __init altmmap_commit_init(void)
{
	commit_queue = alloc_workqueue("altmmap-commit", WQ_UNBOUND, 0);
	return commit_queue ? 0 : -ENOMEM;
}

void altmmap_commit_exit(void)
{
	destroy_workqueue(commit_queue);
}
