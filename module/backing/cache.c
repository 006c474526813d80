// SPDX-License-Identifier: GPL-2.0
/* A file as the source of an object's pages: all that the store asks of it. */

#include "backing/cache.h"
#include "backing/evict.h"
#include "backing/load.h"
#include "backing/prints.h"
#include "share/lend.h"
#include "store/fill.h"

static pgoff_t ranges_limit(const struct altmmap_ranges *set, pgoff_t index, pgoff_t end)
{
	struct altmmap_interval *iv = altmmap_ranges_find(set, index);

	return iv ? min(iv->start, end) : end;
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
	struct altmmap_interval *iv;
	pgoff_t index;

	altmmap_ranges_for_each(iv, &altmmap_cache(obj)->held) {
		for (index = iv->start; !keep && index < iv->end; index++) {
			altmmap_store_mark(obj, index, ALTMMAP_MARK_DIRTY, false);
			altmmap_store_mark(obj, index, ALTMMAP_MARK_CLEAN, true);
			cond_resched();
		}
	}
	altmmap_ranges_clear(&altmmap_cache(obj)->held);
}

/* A walk over the pages that are shared, and that the file has data for. */
struct sweep {
	pgoff_t end;
	struct altmmap_span data;	/* the file's data that was last found */
};

/* The walk's next page from @index on, or its end. */
static pgoff_t sweep_next(struct altmmap_object *obj, struct sweep *sweep, pgoff_t index)
{
	struct altmmap_cache *cache = altmmap_cache(obj);
	struct altmmap_interval *iv;

	while ((index = altmmap_next_shared(obj, index, sweep->end)) < sweep->end) {
		if (!altmmap_in_file(obj, index)) {
			iv = altmmap_ranges_find(&cache->gone, index);
			if (!iv || iv->start > index)
				iv = altmmap_ranges_find(&cache->going, index);
			index = iv->end;
			continue;
		}
		if (index >= sweep->data.end)
			sweep->data = altmmap_load_seek(obj, index);
		if (index >= sweep->data.start)
			break;
		index = sweep->data.start;
	}
	return min(index, sweep->end);
}

/* Refuse a file that would fill all memory before reading it. */
static int save_check_room(struct altmmap_object *obj, pgoff_t index, pgoff_t end)
{
	unsigned long limit = READ_ONCE(altmmap_memory.limit), nr = 0;
	struct sweep sweep = { end };

	for (; (index = sweep_next(obj, &sweep, index)) < end; index++) {
		if (fatal_signal_pending(current))
			return -EINTR;
		if (!altmmap_store_has(obj, index) && ++nr > limit)
			return -ENOSPC;
		cond_resched();
	}
	return 0;
}

/*
 * Prepare to discard a range. Whoever shares a page that is only in the file, or could be
 * evicted, gets it from there now. The rest is handed over later, which cannot fail.
 */
int altmmap_cache_save(struct altmmap_object *obj, pgoff_t index, pgoff_t end)
{
	static const struct altmmap_fill load = { .leave_holes = true };
	struct altmmap_cache *cache = altmmap_cache(obj);
	struct sweep sweep = { min(end, altmmap_pages(cache->size)) };
	int err = save_check_room(obj, index, sweep.end);
	struct folio *folio;

	for (; !err && (index = sweep_next(obj, &sweep, index)) < sweep.end; index++) {
		cache->sweep_end = min(sweep.end, sweep.data.end);
		folio = altmmap_fill_exclusive(obj, index, &load);
		err = PTR_ERR_OR_ZERO(folio);
		if (err)
			break;
		if (altmmap_store_marked(obj, index, ALTMMAP_MARK_CLEAN) &&
		    !altmmap_page_is_zero(folio, index))
			altmmap_lend_set_aside(obj, folio);
		altmmap_folio_release(folio);
	}
	cache->sweep_end = 0;
	return err;
}

static int cache_discard(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	return altmmap_cache_save(obj, start, end) ?:
	       altmmap_ranges_add(&altmmap_cache(obj)->gone, start, end);
}

const struct altmmap_source_ops altmmap_cache_ops = {
	.has		= altmmap_in_file,
	.load		= altmmap_load,
	.discard	= cache_discard,
	.expect		= altmmap_evict_for,
	.change		= cache_change,
	.hold		= cache_hold,
	.settle		= cache_settle,
	.new_mark	= ALTMMAP_MARK_CLEAN,
};
