/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_COMMIT_H
#define ALTMMAP_COMMIT_H

#include <linux/workqueue.h>

#include "backing/cache.h"
#include "backing/guard.h"
#include "backing/journal.h"

/* All that a backed object has besides the object. It lives as long as ->source is set. */
struct altmmap_backing {
	struct altmmap_cache cache;
	struct mem_cgroup *memcg;	/* the attacher's */
	struct list_head link;		/* among all that are attached */
	bool in_service;		/* neither being attached nor detached; as ->link */

	/* The worker's alone. */
	struct altmmap_journal journal;
	struct altmmap_guard guard;
	bool unapplied;			/* the file may hold a part of the journal's commit */

	struct work_struct work;
	wait_queue_head_t wait;		/* for a run to end, or the sole writer to go */
	atomic_t writable_mappings;
	atomic_long_t commits;

	spinlock_t lock;		/* all below */
	long requested;
	long served;			/* the last request that a finished run covers */
	int result;			/* of that run */
	unsigned int writers;		/* files open for writing */
	bool revert;			/* transactional: they have gone, but not their changes */
	struct file *sole;		/* the writer that keeps all others out */
	pid_t sole_tgid;
};

static inline struct altmmap_backing *altmmap_backing(struct altmmap_object *obj)
{
	return container_of(altmmap_cache(obj), struct altmmap_backing, cache);
}

int altmmap_commit_run(struct altmmap_backing *backing, bool revert);

#endif
