// SPDX-License-Identifier: GPL-2.0
/*
 * The sparse store: an xarray of folios, each with one reference from it.
 *
 * A stored folio always has valid contents. It has ->mapping and ->index, for
 * futexes and rmap walks, but is in no page cache and on no LRU list, so the
 * kernel never reclaims, migrates, splits or writes it back. Lookups are
 * lockless, as in the page cache; a locked folio stays in the store.
 */

#include <linux/highmem.h>
#include <linux/sched.h>

#include "store/folios.h"

/* Pin what an RCU lookup found. False if it has left the store meanwhile. */
static __always_inline bool store_hold(struct xa_state *xas, struct folio *folio)
{
	if (xas_retry(xas, folio) || !folio_try_get(folio))
		return false;
	if (likely(folio == xas_reload(xas)))
		return true;
	folio_put(folio);
	return false;
}

static __always_inline struct folio *store_get(struct altmmap_object *obj, pgoff_t index)
{
	XA_STATE(xas, &obj->store, index);
	struct folio *folio;

	rcu_read_lock();
	do {
		xas_reset(&xas);
		folio = xas_load(&xas);
	} while (folio && !store_hold(&xas, folio));
	rcu_read_unlock();
	return folio;
}

/* Lock a folio that a lookup found. False, having put it, if it has left the store. */
static __always_inline bool store_lock(struct altmmap_object *obj, struct folio *folio)
{
	altmmap_folio_lock(folio);
	/* Folios that only snapshots still use are stored without a mapping. */
	if (likely(folio->mapping) || xa_load(&obj->store, folio->index) == folio)
		return true;
	altmmap_folio_release(folio);
	return false;
}

/* The folio at @index, with a reference, or NULL. */
struct folio *altmmap_store_get(struct altmmap_object *obj, pgoff_t index)
{
	return store_get(obj, index);
}

/* The same, locked. */
struct folio *altmmap_store_lock(struct altmmap_object *obj, pgoff_t index)
{
	struct folio *folio;

	do
		folio = store_get(obj, index);
	while (folio && !store_lock(obj, folio));
	return folio;
}

/* The first folio in a range that passes @filter, with a reference, or NULL. */
struct folio *altmmap_store_find(struct altmmap_object *obj, pgoff_t start, pgoff_t end,
				 xa_mark_t filter)
{
	XA_STATE(xas, &obj->store, start);
	struct folio *folio;

	if (start >= end)
		return NULL;

	rcu_read_lock();
	do {
		xas_set(&xas, start);
		if (filter == XA_PRESENT)
			folio = xas_find(&xas, end - 1);
		else
			folio = xas_find_marked(&xas, end - 1, filter);
	} while (folio && !store_hold(&xas, folio));
	rcu_read_unlock();
	return folio;
}

/* As altmmap_store_find(), but locks the folio and moves *@index past it. */
struct folio *altmmap_store_next(struct altmmap_object *obj, pgoff_t *index, pgoff_t end,
				 xa_mark_t filter)
{
	struct folio *folio;

	/* On behalf of every walk over the store. */
	cond_resched();
	do
		folio = altmmap_store_find(obj, *index, end, filter);
	while (folio && !store_lock(obj, folio));

	if (folio)
		*index = folio_next_index(folio);
	return folio;
}

/*
 * Gather the next open folios with a reference each, unmark them and move *@index
 * past them. Open folios are not evicted, and the caller has the barrier.
 */
unsigned int altmmap_store_take_open(struct altmmap_object *obj, pgoff_t *index, pgoff_t end,
				     struct folio **folios, unsigned int max)
{
	XA_STATE(xas, &obj->store, *index);
	struct folio *folio;
	unsigned int nr = 0;

	if (*index >= end)
		return 0;

	xas_lock(&xas);
	xas_for_each_marked(&xas, folio, end - 1, ALTMMAP_MARK_OPEN) {
		xas_clear_mark(&xas, ALTMMAP_MARK_OPEN);
		folio_get(folio);
		*index = folio_next_index(folio);
		folios[nr++] = folio;
		if (nr == max)
			break;
	}
	xas_unlock(&xas);
	return nr;
}

/*
 * Gather the next run of adjacent pages, and move *@index to its start. The
 * caller holds the barrier, and the object has only base pages. The pages have
 * a reference each if the object is backed, since only eviction could take
 * them away.
 */
unsigned int altmmap_store_run(struct altmmap_object *obj, pgoff_t *index, pgoff_t end,
			       struct page **pages, unsigned int max)
{
	XA_STATE(xas, &obj->store, *index);
	struct folio *folio;
	unsigned int nr = 0;

	rcu_read_lock();
	folio = xas_find(&xas, end - 1);
	*index = xas.xa_index;
	while (folio && !xa_is_internal(folio)) {
		if (PageHWPoison(folio_page(folio, 0)) || (obj->cache && !store_hold(&xas, folio)))
			break;
		pages[nr++] = folio_page(folio, 0);
		if (nr == max || *index + nr == end)
			break;
		folio = xas_next(&xas);
	}
	rcu_read_unlock();
	return nr;
}

/* The first resident index in a range, or @end. */
pgoff_t altmmap_store_first(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	return start < end && xa_find(&obj->store, &start, end - 1, XA_PRESENT) ? start : end;
}

/*
 * Estimate how many pages just before @index are resident, as a power of two
 * up to @max. This tells sequential access from scattered without any state,
 * so it holds for any number of threads.
 */
unsigned long altmmap_store_behind(struct altmmap_object *obj, pgoff_t index, unsigned long max)
{
	unsigned long distance = 1;

	while (distance <= min(index, max) && xa_load(&obj->store, index - distance))
		distance *= 2;
	return distance / 2;
}

/*
 * Charging under the lock, after the check for a rival, means that of two
 * faults on one page only the winner needs room.
 */
static void store_insert(struct altmmap_object *obj, struct xa_state *xas, struct folio *folio)
	__must_hold(&obj->store.xa_lock)
{
	unsigned long nr = folio_nr_pages(folio);

	if (xas_find_conflict(xas)) {
		xas_set_err(xas, -EEXIST);
		return;
	}
	if ((obj->max_resident && obj->resident + nr > obj->max_resident) ||
	    altmmap_quota_charge(obj->quota, nr)) {
		xas_set_err(xas, -ENOSPC);
		return;
	}

	folio->mapping = obj->inode->i_mapping;
	folio->index = xas->xa_index;
	xas_store(xas, folio);
	if (xas_error(xas)) {
		folio->mapping = NULL;
		altmmap_quota_uncharge(obj->quota, nr);
		return;
	}

	if (obj->cache)
		xas_set_mark(xas, ALTMMAP_MARK_CLEAN);
	WRITE_ONCE(obj->resident, obj->resident + nr);
	if (nr > 1)
		WRITE_ONCE(obj->huge_pages, obj->huge_pages + 1);
}

/*
 * Store adjacent base folios, or one huge one, taking over a reference to each.
 * Stops at the first that is in the way of another (-EEXIST) or finds no room
 * (-ENOSPC). Returns how many were stored, or the error if none was.
 */
int altmmap_store_add(struct altmmap_object *obj, pgoff_t index, struct folio **folios,
		      unsigned int nr)
{
	XA_STATE(xas, &obj->store, index);
	unsigned int done = 0;

	lockdep_assert_held(&obj->barrier);
	do {
		xas_lock(&xas);
		for (; done < nr; done++) {
			/* Orders the contents before any mapping of them. */
			__folio_mark_uptodate(folios[done]);
			xas_set_order(&xas, index + done, folio_order(folios[done]));
			store_insert(obj, &xas, folios[done]);
			if (xas_error(&xas))
				break;
		}
		xas_unlock(&xas);
	} while ((done < nr || xas.xa_alloc) && xas_nomem(&xas, GFP_KERNEL));

	return done ?: xas_error(&xas);
}

/* Take pages out of the object's own mappings. Private copies of them stay. */
void altmmap_store_unmap(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	if (obj->inode && start < end)
		unmap_mapping_range(obj->inode->i_mapping, altmmap_bytes(start),
				    altmmap_bytes(end - start), 0);
}

static void store_erase(struct altmmap_object *obj, struct folio *folio)
	__must_hold(&obj->store.xa_lock)
{
	unsigned long nr = folio_nr_pages(folio);

	__xa_erase(&obj->store, folio->index);
	WRITE_ONCE(obj->resident, obj->resident - nr);
	if (nr > 1)
		WRITE_ONCE(obj->huge_pages, obj->huge_pages - 1);
	altmmap_quota_uncharge(obj->quota, nr);
	folio->mapping = NULL;
}

/* The caller has @folio locked, and a reference of its own. */
void altmmap_store_remove(struct altmmap_object *obj, struct folio *folio)
{
	pgoff_t end = folio_next_index(folio);

	lockdep_assert_held_write(&obj->barrier);
	/* Not the map count: a zap that has yet to flush shows only in the references. */
	if (folio_ref_count(folio) > 2)
		altmmap_store_unmap(obj, folio->index, end);
	xa_lock(&obj->store);
	store_erase(obj, folio);
	xa_unlock(&obj->store);
	/* The allocator keeps poison out of use only if it comes as a base page. */
	if (!folio_test_large(folio) || altmmap_first_poisoned(folio, folio->index, end) == end)
		folio_put(folio);
}

/* The same without the barrier, so only if nothing else maps or holds @folio. */
bool altmmap_store_remove_unused(struct altmmap_object *obj, struct folio *folio)
{
	bool unused;

	/* Lookups spin on a frozen folio, so freeze it only under the lock. */
	xa_lock(&obj->store);
	unused = folio_ref_freeze(folio, 2);
	if (unused) {
		store_erase(obj, folio);
		folio_ref_unfreeze(folio, 1);
	}
	xa_unlock(&obj->store);
	return unused;
}

/* Remove the folios that lie wholly within a range. */
void altmmap_store_remove_range(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	pgoff_t index = start;
	struct folio *folio;

	/* One pass over the page tables is much cheaper than one per folio. */
	altmmap_store_unmap(obj, start, end);
	while ((folio = altmmap_store_next(obj, &index, end, XA_PRESENT))) {
		if (folio->index >= start && index <= end)
			altmmap_store_remove(obj, folio);
		altmmap_folio_release(folio);
	}
}

/* Keep a locked folio of a backed object resident until it is committed. */
void altmmap_store_dirty(struct altmmap_object *obj, struct folio *folio)
{
	xa_lock(&obj->store);
	__xa_clear_mark(&obj->store, folio->index, ALTMMAP_MARK_CLEAN);
	__xa_set_mark(&obj->store, folio->index, ALTMMAP_MARK_DIRTY);
	xa_unlock(&obj->store);
}

/* Zero the bytes of a range that lie in @folio. A poisoned page stays unreadable as it is. */
void altmmap_folio_zero(struct folio *folio, loff_t from, loff_t to)
{
	size_t length;

	from = max(from, altmmap_bytes(folio->index));
	to = min(to, altmmap_bytes(folio_next_index(folio)));
	while (from < to) {
		length = altmmap_folio_usable(folio, from, to - from);
		folio_zero_range(folio, offset_in_folio(folio, from), length);
		from = round_down(from + length, PAGE_SIZE) + PAGE_SIZE;
	}
}
