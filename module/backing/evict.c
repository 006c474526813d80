// SPDX-License-Identifier: GPL-2.0
/*
 * Eviction of the clean pages of backed objects: at a limit, or for reclaim.
 *
 * Any allocation can lead here, with the barrier or a folio lock held. So this
 * takes no barrier, only tries folio locks, and allocates nothing.
 */

#include <linux/memcontrol.h>
#include <linux/sched/mm.h>
#include <linux/slab.h>

#include "backing/evict.h"
#include "store/revoke.h"

#define EVICT_BATCH	64
#define EVICT_TRIES	16

static DEFINE_MUTEX(altmmap_evict_lock);
static LIST_HEAD(evict_caches);

static struct shrinker *evict_shrinker;
static struct kmem_cache *evict_tokens;
static struct list_lru evict_lru;

void altmmap_evict_add(struct altmmap_cache *cache)
{
	mutex_lock(&altmmap_evict_lock);
	list_add_tail(&cache->link, &evict_caches);
	mutex_unlock(&altmmap_evict_lock);
}

void altmmap_evict_del(struct altmmap_cache *cache)
{
	mutex_lock(&altmmap_evict_lock);
	list_del(&cache->link);
	mutex_unlock(&altmmap_evict_lock);
}

/* One request to evict. It ends when either count is used up. */
struct sweep {
	unsigned long to_free;
	unsigned long to_scan;
	struct mem_cgroup *memcg;	/* if set, other cgroups' pages stay */
};

static bool sweep_wants(const struct sweep *sweep, struct folio *folio)
{
	struct mem_cgroup *memcg;

	rcu_read_lock();
	memcg = sweep->memcg ? folio_memcg(folio) : NULL;
	/* A removed cgroup keeps its pages, but reclaim calls no shrinker for it. */
	while (memcg && !mem_cgroup_online(memcg))
		memcg = parent_mem_cgroup(memcg);
	rcu_read_unlock();
	return memcg == sweep->memcg && !folio_test_mlocked(folio);
}

/* Lock the next run of adjacent clean folios after the clock's hand. */
static unsigned int evict_gather(struct altmmap_cache *cache, struct sweep *sweep,
				 struct folio **run)
{
	struct altmmap_object *obj = cache->object;
	unsigned int nr = 0;
	struct folio *folio;

	while (nr < EVICT_BATCH && nr < sweep->to_free && sweep->to_scan) {
		folio = altmmap_space_find(&obj->mapping, cache->hand,
					   nr ? cache->hand + 1 : ALTMMAP_END, ALTMMAP_MARK_CLEAN);
		if (!folio) {
			if (!nr)
				cache->hand = ALTMMAP_END;
			break;
		}
		cache->hand = folio_next_index(folio);
		sweep->to_scan--;

		if (!sweep_wants(sweep, folio) || !folio_trylock(folio)) {
			folio_put(folio);
			break;
		}
		if (folio->mapping != &obj->mapping ||
		    !altmmap_store_marked(obj, folio->index, ALTMMAP_MARK_CLEAN)) {
			altmmap_folio_release(folio);
			break;
		}
		run[nr++] = folio;
	}
	return nr;
}

static unsigned int evict_run(struct altmmap_cache *cache, struct folio **run, unsigned int nr)
{
	struct altmmap_object *obj = cache->object;
	pgoff_t start = run[0]->index;
	unsigned int i, freed = 0;

	altmmap_store_unmap(obj, start, start + nr);
	for (i = 0; i < nr; i++) {
		if (altmmap_folio_lent(run[i]))
			obj->sharing->withdraw(obj, run[i]);
		/* Locked and unmapped, it can gain no user but a reader, who gets the right bytes. */
		if (!folio_mapped(run[i]) && !altmmap_folio_held(run[i])) {
			altmmap_store_remove(obj, run[i]);
			freed++;
		}
		altmmap_folio_release(run[i]);
	}
	atomic_long_add(freed, &cache->evictions);
	return freed;
}

/* Sweep on from the hand, passing the end at most twice. */
static void evict_cache(struct altmmap_cache *cache, struct sweep *sweep)
	__must_hold(&altmmap_evict_lock)
{
	struct folio *run[EVICT_BATCH];
	unsigned int laps = 0, found;

	while (sweep->to_free && sweep->to_scan && laps < 2) {
		found = evict_gather(cache, sweep, run);
		if (found)
			sweep->to_free -= evict_run(cache, run, found);
		if (cache->hand == ALTMMAP_END) {
			cache->hand = 0;
			laps++;
		}
		cond_resched();
	}
}

/* Sweep @only, or else each backed object in turn. Returns the pages freed. */
static unsigned long evict(struct altmmap_cache *only, struct sweep sweep)
{
	unsigned long wanted = sweep.to_free;
	struct altmmap_cache *cache;

	/* Have lockdep hold every caller to the rules of the one that is reclaim. */
	fs_reclaim_acquire(GFP_KERNEL);
	mutex_lock(&altmmap_evict_lock);
	/* Until a new folio is on an LRU list, removing it frees nothing. */
	altmmap_lru_drain();
	if (only) {
		evict_cache(only, &sweep);
	} else {
		list_for_each_entry(cache, &evict_caches, link)
			evict_cache(cache, &sweep);
		list_rotate_left(&evict_caches);
	}
	mutex_unlock(&altmmap_evict_lock);
	fs_reclaim_release(GFP_KERNEL);
	return wanted - sweep.to_free;
}

/* An upper bound on what evict() could free. */
static unsigned long evictable(struct altmmap_cache *only)
{
	struct altmmap_cache *cache;
	unsigned long nr = 0;

	mutex_lock(&altmmap_evict_lock);
	list_for_each_entry(cache, &evict_caches, link)
		if ((!only || cache == only) && mapping_tagged(&cache->object->mapping, ALTMMAP_MARK_CLEAN))
			nr += READ_ONCE(cache->object->resident);
	mutex_unlock(&altmmap_evict_lock);
	return nr;
}

/* How many more pages would fit: in @only's object, or else under max_memory. */
static unsigned long evict_room(struct altmmap_cache *only)
{
	struct altmmap_object *obj = only ? only->object : NULL;

	return obj ? obj->max_resident - READ_ONCE(obj->resident) : altmmap_quota_room(NULL);
}

/* Try for room for @nr pages, and a few more to spare the next call. False if there is none, and none to be had. */
static bool evict_until(struct altmmap_cache *only, unsigned long nr)
{
	unsigned long room, more = only ? min(only->object->max_resident / 64, 32UL) : 0;
	unsigned int tries;

	for (tries = 0; tries < EVICT_TRIES && !fatal_signal_pending(current); tries++) {
		room = evict_room(only);
		if (room >= nr || evict(only, (struct sweep) { nr - room + more, ULONG_MAX }) ||
		    evict_room(only))
			return true;
		if (!evictable(only))
			break;
		/* What is clean is in use, most likely not for long. */
		schedule_timeout_killable(1);
	}
	return false;
}

static bool evict_for_max_memory(unsigned long nr)
{
	return evict_until(NULL, nr);
}

static bool evict_pass_token(void)
{
	struct list_head *token = kmem_cache_alloc_lru(evict_tokens, &evict_lru, GFP_KERNEL);

	if (!token)
		return false;
	INIT_LIST_HEAD(token);
	list_lru_add_obj(&evict_lru, token);
	list_lru_del_obj(&evict_lru, token);
	kmem_cache_free(evict_tokens, token);
	return true;
}

/* Never used again, unlike its address or its ID. */
static u64 mem_cgroup_serial(struct mem_cgroup *memcg)
{
#ifdef CONFIG_MEMCG
	return memcg->css.serial_nr;
#else
	return 0;
#endif
}

/* Reclaim always calls the shrinker for the root, which may evict anything. */
static struct mem_cgroup *below_root(struct mem_cgroup *memcg)
{
	return memcg && parent_mem_cgroup(memcg) ? memcg : NULL;
}

/*
 * Reclaim in a cgroup calls only the shrinkers that have had an item on one of
 * its list_lrus, and goes on calling them until they report SHRINK_EMPTY. Pass
 * an item through, so that the caller's cgroup reclaims what it is to load. So
 * must each ancestor, which inherits the pages if the cgroup is removed.
 */
static void evict_enlist(void)
{
	struct mem_cgroup *own = get_mem_cgroup_from_mm(current->mm), *memcg, *old;
	static u64 last;
	bool passed = true;

	if (below_root(own) && READ_ONCE(last) != mem_cgroup_serial(own)) {
		for (memcg = own; passed && below_root(memcg); memcg = parent_mem_cgroup(memcg)) {
			old = set_active_memcg(memcg);
			passed = evict_pass_token();
			set_active_memcg(old);
		}
		WRITE_ONCE(last, passed ? mem_cgroup_serial(own) : 0);
	}
	mem_cgroup_put(own);
}

/* @nr pages are to be added to @obj, under its barrier. True if one may fit within max_resident. */
bool altmmap_evict_for(struct altmmap_object *obj, unsigned long nr)
{
	evict_enlist();
	return !obj->max_resident || evict_until(altmmap_cache(obj), nr);
}

static unsigned long evict_count(struct shrinker *shrinker, struct shrink_control *sc)
{
	return list_empty(&evict_caches) ? 0 : evictable(NULL);
}

static unsigned long evict_scan(struct shrinker *shrinker, struct shrink_control *sc)
{
	struct sweep sweep = { sc->nr_to_scan, sc->nr_to_scan, below_root(sc->memcg) };
	unsigned long freed = evict(NULL, sweep);

	mm_account_reclaimed_pages(freed);
	return freed;
}

static struct shrinker evict_shrinker_ops = {
	.count_objects	= evict_count,
	.scan_objects	= evict_scan,
};

int __init altmmap_evict_init(void)
{
	altmmap_set_reclaimer(evict_for_max_memory);
	evict_tokens = kmem_cache_create("altmmap_token", sizeof(struct list_head), 0,
					 SLAB_ACCOUNT, NULL);
	if (!evict_tokens)
		return -ENOMEM;
	evict_shrinker = altmmap_shrinker_start(&evict_shrinker_ops);
	if (!evict_shrinker)
		goto destroy_tokens;
	if (!list_lru_init_memcg(&evict_lru, evict_shrinker))
		return 0;

	shrinker_free(evict_shrinker);
destroy_tokens:
	kmem_cache_destroy(evict_tokens);
	return -ENOMEM;
}

void altmmap_evict_exit(void)
{
	shrinker_free(evict_shrinker);
	list_lru_destroy(&evict_lru);
	kmem_cache_destroy(evict_tokens);
}
