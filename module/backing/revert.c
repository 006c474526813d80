// SPDX-License-Identifier: GPL-2.0
/* Dropping a transaction: taking an object back to what its file holds. */

#include "backing/cache.h"
#include "backing/revert.h"
#include "share/lend.h"
#include "store/barrier.h"
#include "store/resize.h"

/* Those who share the pages keep them as they are, and the object has the file's again. */
static void revert_range(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	altmmap_discard_pages(obj, start, end);
	altmmap_lend_own(obj, start, end);
	altmmap_barrier_report(obj, start, end);
}

/*
 * Drop all that a backed object has not committed. That takes no room, and cannot fail.
 * Under the barrier, in the worker.
 */
void altmmap_revert(struct altmmap_object *obj)
{
	struct altmmap_cache *cache = altmmap_cache(obj);
	pgoff_t index = 0, end = altmmap_pages(cache->size);
	loff_t size = obj->size;
	struct altmmap_interval *iv;

	altmmap_barrier_protect(obj, 0, ALTMMAP_END);
	/* As for any shrink, no fault gets a page past the new size from here on. */
	smp_store_release(&obj->size, min(size, cache->size));
	altmmap_discard_pages(obj, end, ALTMMAP_END);

	for (; index < end && xa_find(&obj->mapping.i_pages, &index, end - 1, ALTMMAP_MARK_DIRTY); index++)
		revert_range(obj, index, index + 1);
	altmmap_ranges_for_each(iv, &cache->gone)
		revert_range(obj, min(iv->start, end), min(iv->end, end));
	altmmap_ranges_clear(&cache->gone);
	cache->epoch++;

	altmmap_object_set_size(obj, cache->size);
	unmap_mapping_range(&obj->mapping, altmmap_bytes(end), 0, 1);
	if (size > cache->size)
		altmmap_barrier_report(obj, cache->size >> PAGE_SHIFT, altmmap_pages(size));
	altmmap_barrier_wake(obj);
}
