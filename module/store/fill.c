// SPDX-License-Identifier: GPL-2.0
/* Getting the folio at an index: finding it, filling a hole, or loading it. */

#include "backing/evict.h"
#include "backing/load.h"
#include "store/fill.h"
#include "store/folios.h"

#define AHEAD_BATCH 32

/* Returns the new folio locked and with a reference. */
static struct folio *page_add(struct altmmap_object *obj, pgoff_t index, unsigned int order)
{
	struct folio *folio = folio_alloc(order ? ALTMMAP_GFP_TRY : ALTMMAP_GFP, order);
	int ret;

	if (!folio)
		return ERR_PTR(-ENOMEM);

	__folio_set_locked(folio);
	folio_get(folio);
	ret = altmmap_store_add(obj, index, &folio, 1);
	if (ret == -ENOSPC && !order)
		ret = altmmap_evict_store(obj, index, &folio, 1);
	if (ret > 0)
		return folio;

	folio_unlock(folio);
	folio_put_refs(folio, 2);
	return ERR_PTR(ret);
}

static struct folio *page_fill(struct altmmap_object *obj, pgoff_t index, enum altmmap_fill fill,
			       loff_t size)
{
	pgoff_t start = round_down(index, ALTMMAP_HUGE_PAGES);
	pgoff_t end = start + ALTMMAP_HUGE_PAGES;
	struct folio *folio;

	if (obj->cache)
		altmmap_evict_enlist();
	if (!(obj->flags & ALTMMAP_HUGE) || end > altmmap_pages(size) ||
	    altmmap_store_first(obj, start, end) < end)
		return page_add(obj, index, 0);

	if (IS_ENABLED(CONFIG_TRANSPARENT_HUGEPAGE) && fill == ALTMMAP_FILL_HUGE &&
	    altmmap_quota_room(obj->quota) >= ALTMMAP_HUGE_PAGES) {
		folio = page_add(obj, start, ALTMMAP_HUGE_ORDER);
		if (!IS_ERR(folio) || folio == ERR_PTR(-EEXIST))
			return folio;
	}

	folio = page_add(obj, index, 0);
	if (!IS_ERR(folio))
		atomic_long_inc(&obj->huge_fallbacks);
	return folio;
}

/**
 * altmmap_page_missing() - get a folio that a lookup has just missed
 * @obj: the object, with its barrier held
 * @index: the page
 * @fill: what to do about a hole
 * @size: the size that the object has, or is about to have
 *
 * Return: the folio, locked and with a reference; NULL for a hole left alone;
 * -ENODATA if the page has to be loaded first; -ENOSPC or -ENOMEM.
 */
struct folio *altmmap_page_missing(struct altmmap_object *obj, pgoff_t index,
				   enum altmmap_fill fill, loff_t size)
{
	struct folio *folio;

	do {
		if (altmmap_in_file(obj, index))
			return ERR_PTR(-ENODATA);
		if (fill == ALTMMAP_FILL_NONE)
			return NULL;
		folio = page_fill(obj, index, fill, size);
		if (folio == ERR_PTR(-EEXIST))
			folio = altmmap_store_lock(obj, index);
	} while (!folio);
	return folio;
}

/*
 * altmmap_page_get() under the exclusive barrier, where it also loads. A caller that
 * fills holes ends with altmmap_page_settle().
 */
struct folio *altmmap_page_get_exclusive(struct altmmap_object *obj, pgoff_t index,
					 enum altmmap_fill fill, loff_t size)
{
	struct folio *folio;
	int err;

	lockdep_assert_held_write(&obj->barrier);
	if (fatal_signal_pending(current))
		return ERR_PTR(-EINTR);
	cond_resched();
	folio = altmmap_store_lock(obj, index);
	if (folio)
		return folio;

	while ((folio = altmmap_page_get(obj, index, fill, size)) == ERR_PTR(-ENODATA)) {
		err = altmmap_load_exclusive(obj, index);
		if (err)
			return ERR_PTR(err);
	}
	if (!obj->cache && !IS_ERR_OR_NULL(folio))
		xa_set_mark(&obj->store, folio->index, ALTMMAP_MARK_FRESH);
	return folio;
}

/* Keep the locked @folio from eviction, to change it if the operation goes ahead. */
int altmmap_page_hold(struct altmmap_object *obj, struct folio *folio)
{
	int err = 0;

	if (!obj->cache)
		return 0;
	if (xa_get_mark(&obj->store, folio->index, ALTMMAP_MARK_CLEAN))
		err = altmmap_ranges_add(&obj->cache->held, folio->index, folio_next_index(folio));
	if (!err)
		altmmap_store_dirty(obj, folio);
	return err;
}

static void settle_held(struct altmmap_object *obj, bool keep)
{
	struct altmmap_run *run;
	pgoff_t index;

	altmmap_ranges_for_each(run, &obj->cache->held) {
		for (index = run->start; !keep && index < run->end; index++) {
			xa_clear_mark(&obj->store, index, ALTMMAP_MARK_DIRTY);
			xa_set_mark(&obj->store, index, ALTMMAP_MARK_CLEAN);
			cond_resched();
		}
	}
	altmmap_ranges_clear(&obj->cache->held);
}

static void settle_fresh(struct altmmap_object *obj, bool keep)
{
	struct folio *folio;
	pgoff_t index = 0;

	while ((folio = altmmap_store_next(obj, &index, ALTMMAP_END, ALTMMAP_MARK_FRESH))) {
		/* A fault may have claimed it before we had the lock. */
		if (!keep && xa_get_mark(&obj->store, folio->index, ALTMMAP_MARK_FRESH))
			altmmap_store_remove(obj, folio);
		else
			xa_clear_mark(&obj->store, folio->index, ALTMMAP_MARK_FRESH);
		altmmap_folio_release(folio);
	}
}

/* The end of preparing an operation: keep what it allocated and held, or undo that. */
void altmmap_page_settle(struct altmmap_object *obj, bool keep)
{
	if (obj->cache)
		settle_held(obj, keep);
	else
		settle_fresh(obj, keep);
}

/* Fill the hole at @start, up to @end, as far as that is easy. Under the barrier. */
void altmmap_page_ahead(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct folio *folios[AHEAD_BATCH];
	int nr, stored;

	end = altmmap_store_first(obj, start, end);
	while (start < end) {
		for (nr = 0; nr < AHEAD_BATCH && start + nr < end; nr++) {
			folios[nr] = folio_alloc(ALTMMAP_GFP_TRY, 0);
			if (!folios[nr])
				break;
		}
		stored = nr ? max(altmmap_store_add(obj, start, folios, nr), 0) : 0;
		while (nr > stored)
			folio_put(folios[--nr]);
		if (stored < AHEAD_BATCH)
			break;
		start += stored;
	}
}
