// SPDX-License-Identifier: GPL-2.0
/* Dropping a transaction: taking an object back to what its file holds. */

#include "backing/cache.h"
#include "backing/revert.h"
#include "store/barrier.h"
#include "store/resize.h"

/* Save the dirty pages, and the holes that the file is about to fill again. */
static int revert_prepare(struct altmmap_object *obj)
{
	pgoff_t index = 0, end = min(altmmap_images_end(obj), altmmap_pages(altmmap_cache(obj)->size));
	struct altmmap_run *run;
	unsigned long holes = 0;
	struct folio *folio;
	int err = 0;

	/* A saved hole takes a slot but no page. Bound the slots as if it took one. */
	altmmap_ranges_for_each(run, &altmmap_cache(obj)->gone)
		holes += min(run->end, end) - min(run->start, end);
	if (holes > READ_ONCE(altmmap_memory.limit))
		return -ENOSPC;

	while (!err && (folio = altmmap_store_next(obj, &index, ALTMMAP_END, ALTMMAP_MARK_DIRTY))) {
		err = altmmap_images_save(obj, folio, 0, ALTMMAP_END);
		altmmap_folio_release(folio);
	}

	/* Whatever is in a gone range and was not dirty is zeroes, but an heir may have it mapped. */
	altmmap_ranges_for_each(run, &altmmap_cache(obj)->gone) {
		err = err ?: altmmap_discard_save(obj, run->start, min(run->end, end));
		for (index = run->start; !err && index < min(run->end, end); index++)
			err = altmmap_images_save_page(obj, ALTMMAP_ZEROES, index);
	}
	return err;
}

/* Drop all that a backed object has not committed. Under the barrier, with no commit running. */
int altmmap_revert(struct altmmap_object *obj)
{
	struct altmmap_cache *cache = altmmap_cache(obj);
	pgoff_t end = altmmap_pages(cache->size);
	loff_t size = obj->size;
	struct altmmap_run *run;
	struct folio *folio;
	pgoff_t index = 0;
	int err;

	err = altmmap_barrier_protect(obj, 0, ALTMMAP_END) ?: revert_prepare(obj);
	if (err)
		return err;

	altmmap_object_set_size(obj, cache->size);
	while ((folio = altmmap_store_next(obj, &index, ALTMMAP_END, ALTMMAP_MARK_DIRTY))) {
		altmmap_barrier_report(obj, folio->index, index);
		altmmap_store_remove(obj, folio);
		altmmap_folio_release(folio);
	}
	altmmap_ranges_for_each(run, &cache->gone) {
		altmmap_store_remove_range(obj, run->start, run->end);
		altmmap_barrier_report(obj, run->start, min(run->end, end));
	}
	altmmap_ranges_clear(&cache->gone);
	cache->epoch++;

	altmmap_store_remove_range(obj, end, ALTMMAP_END);
	unmap_mapping_range(&obj->mapping, altmmap_bytes(end), 0, 1);
	if (size > cache->size)
		altmmap_barrier_report(obj, cache->size >> PAGE_SHIFT, altmmap_pages(size));
	altmmap_barrier_wake(obj);
	return 0;
}
