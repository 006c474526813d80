// SPDX-License-Identifier: GPL-2.0
/* A file as the source of an object's pages: all that the store asks of it. */

#include "backing/cache.h"
#include "backing/evict.h"
#include "backing/load.h"
#include "backing/prints.h"
#include "store/fill.h"
#include "store/image.h"
#include "store/resize.h"
#include "store/trim.h"

static pgoff_t ranges_limit(const struct altmmap_ranges *set, pgoff_t index, pgoff_t end)
{
	struct altmmap_run *run = altmmap_ranges_find(set, index);

	return run ? min(run->start, end) : end;
}

/* Where the file's valid pages from @index on end; not above @index if it is a hole. */
pgoff_t altmmap_cache_end(struct altmmap_object *obj, pgoff_t index)
{
	struct altmmap_cache *cache = altmmap_cache(obj);
	pgoff_t end = altmmap_pages(cache->size);

	lockdep_assert_held(&obj->barrier);
	return ranges_limit(&cache->gone, index, ranges_limit(&cache->going, index, end));
}

/* Keep a locked folio resident until it is committed. */
void altmmap_cache_dirty(struct altmmap_object *obj, struct folio *folio)
{
	altmmap_store_mark(obj, folio->index, ALTMMAP_MARK_CLEAN, false);
	altmmap_store_mark(obj, folio->index, ALTMMAP_MARK_DIRTY, true);
}

static void cache_change(struct altmmap_object *obj, struct folio *folio)
{
	altmmap_prints_note(obj, folio);
	altmmap_cache_dirty(obj, folio);
}

static int cache_hold(struct altmmap_object *obj, struct folio *folio)
{
	int err = 0;

	if (altmmap_store_marked(obj, folio->index, ALTMMAP_MARK_CLEAN))
		err = altmmap_ranges_add(&altmmap_cache(obj)->held, folio->index, folio_next_index(folio));
	if (!err)
		altmmap_cache_dirty(obj, folio);
	return err;
}

static void cache_settle(struct altmmap_object *obj, bool keep)
{
	struct altmmap_run *run;
	pgoff_t index;

	altmmap_ranges_for_each(run, &altmmap_cache(obj)->held) {
		for (index = run->start; !keep && index < run->end; index++) {
			altmmap_store_mark(obj, index, ALTMMAP_MARK_DIRTY, false);
			altmmap_store_mark(obj, index, ALTMMAP_MARK_CLEAN, true);
			cond_resched();
		}
	}
	altmmap_ranges_clear(&altmmap_cache(obj)->held);
}

/* The next page in a range that an image needs and that may be only in the file, or @end. */
static pgoff_t next_shared_in_file(struct altmmap_object *obj, pgoff_t index, pgoff_t end)
{
	for (; index < end; index++) {
		/* A caller that is killed gets a page to fail on. */
		if (fatal_signal_pending(current) ||
		    (altmmap_in_file(obj, index) && altmmap_images_share(obj, index, index + 1)))
			break;
		cond_resched();
	}
	return index;
}

/* Copies stay after a failure, so refuse a file that would fill all memory with them. */
static int save_from_file(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	unsigned long limit = READ_ONCE(altmmap_memory.limit), nr = 0;
	struct folio *folio;
	pgoff_t index;
	int err = 0;

	end = min(end, altmmap_pages(altmmap_cache(obj)->size));
	for (index = start; (index = next_shared_in_file(obj, index, end)) < end; index++) {
		if (fatal_signal_pending(current))
			return -EINTR;
		if (++nr > limit)
			return -ENOSPC;
	}
	if (nr)
		altmmap_make_room(obj->quota, nr);
	if (nr > altmmap_quota_room(obj->quota))
		return -ENOSPC;

	for (index = start; !err && (index = next_shared_in_file(obj, index, end)) < end; index++) {
		folio = altmmap_fill_exclusive(obj, index, NULL);
		if (IS_ERR(folio))
			return PTR_ERR(folio);
		err = altmmap_images_save(obj, folio, index, index + 1);
		altmmap_folio_release(folio);
	}
	return err;
}

/* Save a range for the images, including what is only in the file. */
int altmmap_cache_save(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	if (list_empty(&obj->images))
		return 0;
	return save_from_file(obj, start, end) ?: altmmap_discard_save(obj, start, end);
}

static int cache_discard(struct altmmap_object *obj, loff_t from, loff_t to)
{
	pgoff_t end = altmmap_end(obj);

	return altmmap_cache_save(obj, from >> PAGE_SHIFT, min(altmmap_pages(to), end)) ?:
	       altmmap_discard_edge(obj, from) ?: altmmap_discard_edge(obj, to) ?:
	       altmmap_ranges_add(&altmmap_cache(obj)->gone, altmmap_pages(from),
				  min_t(pgoff_t, to >> PAGE_SHIFT, end));
}

static struct folio *cache_find(struct altmmap_object *obj, pgoff_t index)
{
	return altmmap_in_file(obj, index) ? ERR_PTR(-ENODATA) : NULL;
}

const struct altmmap_source_ops altmmap_cache_ops = {
	.find		= cache_find,
	.load		= altmmap_load,
	.discard	= cache_discard,
	.cache		= true,
	.expect		= altmmap_evict_for,
	.change		= cache_change,
	.hold		= cache_hold,
	.settle		= cache_settle,
	.new_mark	= ALTMMAP_MARK_CLEAN,
};
