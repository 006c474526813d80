/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_POOL_H
#define ALTMMAP_POOL_H

#include <linux/kref.h>
#include <linux/mutex.h>
#include <linux/rwsem.h>

#include "store/quota.h"

/**
 * struct altmmap_pool - a mount, or an object on none; with all that is cloned from it
 * @ref: the mount's, and one for each table
 * @edit_lock: serialises changes to the tables. Lookups need only RCU.
 * @family_lock: protects the families. Nothing is allocated under it, so reclaim may take it.
 * @quota: the mount's size=
 * @readers: as much again, for the snapshots and clones of those who may only read
 * @nr_readers: tables that count against @readers
 */
struct altmmap_pool {
	struct kref ref;
	struct mutex edit_lock;
	struct rw_semaphore family_lock;
	struct altmmap_quota quota;
	struct altmmap_quota readers;
	atomic_t nr_readers;
};

struct altmmap_pool *altmmap_pool_new(unsigned long limit);
void altmmap_pool_set_limit(struct altmmap_pool *pool, unsigned long limit);
void altmmap_pool_put(struct altmmap_pool *pool);

static inline struct altmmap_pool *altmmap_pool_get(struct altmmap_pool *pool)
{
	kref_get(&pool->ref);
	return pool;
}

#endif
