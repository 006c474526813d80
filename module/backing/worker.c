// SPDX-License-Identifier: GPL-2.0
/*
 * Each backed object has one work item that runs its commits. So they are serialised, syncs
 * that arrive together share one, and no commit is interrupted by the signals or the limits of
 * the task that happened to ask for it.
 */

#include <linux/backing-dev.h>
#include <linux/cred.h>
#include <linux/memcontrol.h>
#include <linux/sched/mm.h>

#include "backing/disk.h"
#include "backing/worker.h"
#include "store/trace.h"

#define FROZEN_POLL	(HZ / 10)

static struct workqueue_struct *commit_queue;

static bool stays_in_memory(struct file *file)
{
	return !mapping_can_writeback(altmmap_disk_inode(file)->i_mapping);
}

/*
 * Dirty pages may fill their cgroup, so the page cache that they pass through is
 * charged to the root, and dropped afterwards. On tmpfs it is the file, and somebody
 * has to pay. A cgroup that has been removed has no way left to get below its limit.
 */
struct mem_cgroup *altmmap_worker_memcg(struct altmmap_backing *backing)
{
	bool pays = stays_in_memory(backing->journal.data) || stays_in_memory(backing->journal.log);
	struct mem_cgroup *memcg = backing->memcg;

	while (memcg && parent_mem_cgroup(memcg) && !(pays && mem_cgroup_online(memcg)))
		memcg = parent_mem_cgroup(memcg);
	return memcg;
}

static int worker_run(struct altmmap_backing *backing, bool revert)
{
	const struct cred *old = override_creds(backing->cache.file->f_cred);
	struct mem_cgroup *old_memcg = set_active_memcg(altmmap_worker_memcg(backing));
	int err = altmmap_commit_run(backing, revert);

	set_active_memcg(old_memcg);
	revert_creds(old);
	trace_altmmap_commit(backing->cache.object, err);
	return err;
}

static void worker_work(struct work_struct *work)
{
	struct altmmap_backing *backing = container_of(work, struct altmmap_backing, work);
	long request;
	bool revert;
	int err;

	spin_lock(&backing->lock);
	request = backing->requested;
	revert = backing->revert;
	spin_unlock(&backing->lock);
	if (request == backing->served)
		return;

	err = worker_run(backing, revert);

	spin_lock(&backing->lock);
	/* No request may be left over, or it would commit a part of the next transaction. */
	if (revert && !err) {
		backing->revert = false;
		request = backing->requested;
	}
	backing->result = err;
	backing->served = request;
	spin_unlock(&backing->lock);
	wake_up_all(&backing->wait);
}

void altmmap_worker_setup(struct altmmap_backing *backing)
{
	INIT_WORK(&backing->work, worker_work);
	init_waitqueue_head(&backing->wait);
	spin_lock_init(&backing->lock);
}

/* Ask for a commit or, with ->revert set, for the changes to be dropped. */
long __altmmap_worker_ask(struct altmmap_backing *backing)
	__must_hold(&backing->lock)
{
	queue_work(commit_queue, &backing->work);
	return ++backing->requested;
}

long altmmap_worker_ask(struct altmmap_backing *backing)
{
	long request;

	spin_lock(&backing->lock);
	request = __altmmap_worker_ask(backing);
	spin_unlock(&backing->lock);
	return request;
}

bool altmmap_worker_served(struct altmmap_backing *backing, long request)
{
	bool served;

	spin_lock(&backing->lock);
	served = backing->served >= request;
	spin_unlock(&backing->lock);
	return served;
}

static bool backing_frozen(struct altmmap_backing *backing)
{
	return altmmap_disk_frozen(backing->journal.data) || altmmap_disk_frozen(backing->journal.log);
}

/*
 * Returns the result of the run that served @request, or of a later one. A task
 * that is exiting hears no more signals, so it does not wait for a thaw.
 */
int altmmap_worker_wait(struct altmmap_backing *backing, long request)
{
	long left;

	while (!(left = wait_event_killable_timeout(backing->wait,
						    altmmap_worker_served(backing, request),
						    FROZEN_POLL)))
		if (current->flags & PF_EXITING && backing_frozen(backing))
			return -EINTR;
	return left < 0 ? -EINTR : READ_ONCE(backing->result);
}

/* For a task that is about to write to the files itself: the filesystem's wait is unkillable. */
int altmmap_wait_thawed(struct altmmap_backing *backing)
{
	while (backing_frozen(backing))
		if (schedule_timeout_killable(FROZEN_POLL) && fatal_signal_pending(current))
			return -EINTR;
	return 0;
}

int __init altmmap_worker_init(void)
{
	commit_queue = alloc_workqueue("altmmap-commit", WQ_UNBOUND, 0);
	return commit_queue ? 0 : -ENOMEM;
}

void altmmap_worker_exit(void)
{
	destroy_workqueue(commit_queue);
}
