/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_COMMIT_H
#define ALTMMAP_COMMIT_H

#include <linux/workqueue.h>

#include "journal.h"
#include "object.h"

/* All that a backed object has besides the object. It lives as long as ->cache is set. */
struct altmmap_backing {
	struct altmmap_cache cache;
	struct mem_cgroup *memcg;	/* the attacher's, which the worker charges */
	struct list_head link;		/* among all that are attached */

	/* The worker's alone. */
	struct altmmap_journal journal;
	bool unapplied;			/* the file may hold a part of the journal's commit */

	struct work_struct work;
	atomic_long_t requested;
	long served;			/* the last request that a finished run covers */
	int result;			/* of that run */
	wait_queue_head_t wait;

	struct mutex writers_lock;
	unsigned int writers;		/* transactional: files open for writing */
	bool revert;			/* transactional: the last of them has gone */
	atomic_t writable_mappings;	/* otherwise */
};

static inline struct altmmap_backing *altmmap_backing(struct altmmap_object *obj)
{
	return container_of(obj->cache, struct altmmap_backing, cache);
}

void altmmap_commit_setup(struct altmmap_backing *backing);
int altmmap_commit(struct altmmap_object *obj);
int altmmap_commit_unkillable(struct altmmap_object *obj);

int altmmap_commit_init(void);
void altmmap_commit_exit(void);

#endif
