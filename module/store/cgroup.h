/* SPDX-License-Identifier: GPL-2.0 */
/* What the store needs to know of memory cgroups. */
#ifndef ALTMMAP_CGROUP_H
#define ALTMMAP_CGROUP_H

#include <linux/memcontrol.h>
#include <linux/sched/mm.h>

#ifdef CONFIG_MEMCG

/* The cgroup that pays for @folio, with a reference; or NULL. */
static inline struct mem_cgroup *altmmap_folio_cgroup(struct folio *folio)
{
	struct mem_cgroup *memcg;

	rcu_read_lock();
	memcg = folio_memcg(folio);
	if (memcg && !css_tryget(&memcg->css))
		memcg = NULL;
	rcu_read_unlock();
	return memcg;
}

/* Can the caller take @nr more pages before any cgroup above it reclaims or throttles? */
static inline bool altmmap_cgroup_has_room(unsigned long nr)
{
	struct mem_cgroup *own = get_mem_cgroup_from_mm(current->mm), *memcg = own;

	while (memcg && page_counter_read(&memcg->memory) + nr <=
			min(READ_ONCE(memcg->memory.max), READ_ONCE(memcg->memory.high)))
		memcg = parent_mem_cgroup(memcg);
	mem_cgroup_put(own);
	return !memcg;
}

#else

static inline struct mem_cgroup *altmmap_folio_cgroup(struct folio *folio)
{
	return NULL;
}

static inline bool altmmap_cgroup_has_room(unsigned long nr)
{
	return true;
}

#endif
#endif
