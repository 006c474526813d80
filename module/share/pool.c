// SPDX-License-Identifier: GPL-2.0
/* Pools: the widest circle within which pages are shared, and so all that sharing ever locks. */

#include <linux/slab.h>

#include "share/pool.h"

struct altmmap_pool *altmmap_pool_new(unsigned long limit)
{
	struct altmmap_pool *pool = kzalloc(sizeof(*pool), GFP_KERNEL_ACCOUNT);

	if (pool) {
		kref_init(&pool->ref);
		mutex_init(&pool->edit_lock);
		init_rwsem(&pool->family_lock);
		altmmap_pool_set_limit(pool, limit);
	}
	return pool;
}

void altmmap_pool_set_limit(struct altmmap_pool *pool, unsigned long limit)
{
	WRITE_ONCE(pool->quota.limit, limit);
	WRITE_ONCE(pool->readers.limit, limit);
}

static void pool_release(struct kref *ref)
{
	kfree(container_of(ref, struct altmmap_pool, ref));
}

void altmmap_pool_put(struct altmmap_pool *pool)
{
	if (pool)
		kref_put(&pool->ref, pool_release);
}
