// SPDX-License-Identifier: GPL-2.0
/*
 * The sparse store: folios in a page cache of the object's own.
 *
 * So the kernel can find, count, lock, move and split them. It cannot take one
 * away: the mapping is unevictable, and every folio stays dirty, with nowhere to
 * be written to. Lookups are lockless; a locked folio stays as and where it is.
 *
 * A folio that is not up to date is being trimmed, or else stands in for one
 * that memory has failed under.
 */

#include <linux/highmem.h>
#include <linux/sched.h>

#include "store/folios.h"
#include "store/open.h"
#include "store/revoke.h"
#include "store/trim.h"

/* Unless the poisoned folio leaves, the kernel takes the failure for unhandled. */
static int store_error_remove(struct address_space *mapping, struct folio *folio)
{
	XA_STATE(xas, &mapping->i_pages, folio->index);
	struct folio *stand_in;

	if (folio_mapped(folio) || folio_test_large(folio))
		return -EBUSY;
	stand_in = folio_alloc(ALTMMAP_GFP_TRY, 0);
	if (!stand_in)
		return -ENOMEM;

	/*
	 * @folio has been uncharged, which replace_page_cache_folio() warns of.
	 * The stand-in has no cgroup either, and so must stay off the LRU.
	 */
	folio_set_dirty(stand_in);
	stand_in->mapping = mapping;
	stand_in->index = folio->index;
	lruvec_stat_add_folio(stand_in, NR_FILE_PAGES);
	lruvec_stat_sub_folio(folio, NR_FILE_PAGES);

	xas_lock_irq(&xas);
	xas_store(&xas, stand_in);
	folio->mapping = NULL;
	xas_unlock_irq(&xas);
	folio_put(folio);
	return 0;
}

ALTMMAP_ERROR_REMOVE_GLUE(store_error_remove)

/*
 * A split drops the pages past i_size, and accounts dirty ones as cleaned: in counters
 * that they never were in, and to a writeback context that the inode may lack. So a
 * large @folio that reaches there gets private data, which a split has to ask us for.
 */
void altmmap_store_keep_whole(struct altmmap_object *obj, struct folio *folio)
{
	if (folio_test_large(folio) && folio_next_index(folio) > altmmap_end(obj) &&
	    !folio_test_private(folio))
		folio_attach_private(folio, obj);
}

static bool store_release(struct folio *folio, gfp_t gfp)
{
	if (folio_next_index(folio) > altmmap_end(folio_get_private(folio)))
		return false;
	folio_detach_private(folio);
	return true;
}

static void store_invalidate(struct folio *folio, size_t offset, size_t length)
{
	if (length == folio_size(folio))
		folio_detach_private(folio);
}

/* Without ->read_folio, read-ahead adds nothing. Dirty folios are never collapsed. */
static const struct address_space_operations store_aops = {
	.dirty_folio	= noop_dirty_folio,
	.migrate_folio	= filemap_migrate_folio,
	.release_folio	= store_release,
	.invalidate_folio = store_invalidate,
	ALTMMAP_ERROR_REMOVE(store_error_remove),
};

void altmmap_store_init(struct altmmap_object *obj)
{
	struct address_space *mapping = &obj->mapping;

	address_space_init_once(mapping);
	init_rwsem(&mapping->invalidate_lock);
	mapping->host = obj->inode;
	mapping->a_ops = &store_aops;
	mapping_set_gfp_mask(mapping, GFP_HIGHUSER_MOVABLE);
	mapping_set_unevictable(mapping);
	/*
	 * This bounds only what the kernel would allocate. If it allowed huge folios,
	 * MADV_COLLAPSE would map ours without a fault: past the end, or under a rule.
	 */
	mapping_set_folio_order_range(mapping, 0, ALTMMAP_RUN_ORDER);
}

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
	XA_STATE(xas, &obj->mapping.i_pages, index);
	struct folio *folio;

	rcu_read_lock();
	do {
		xas_reset(&xas);
		folio = xas_load(&xas);
	} while (folio && !store_hold(&xas, folio));
	rcu_read_unlock();
	return folio;
}

/* Lock a folio that a lookup found. False, having put it, if the lookup is to be repeated. */
static __always_inline bool store_lock(struct altmmap_object *obj, struct folio *folio)
{
	altmmap_folio_lock(folio);
	if (likely(folio->mapping && (folio_test_uptodate(folio) || !READ_ONCE(obj->trimming))))
		return true;
	altmmap_folio_release(folio);
	altmmap_trim_wait(obj);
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
	XA_STATE(xas, &obj->mapping.i_pages, start);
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

/* The first resident index in a range, or @end. */
pgoff_t altmmap_store_first(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	return start < end && xa_find(&obj->mapping.i_pages, &start, end - 1, XA_PRESENT) ? start : end;
}

/*
 * Estimate how many pages just before @index are resident, as a power of two
 * up to @max. This tells sequential access from scattered without any state,
 * so it holds for any number of threads.
 */
unsigned long altmmap_store_behind(struct altmmap_object *obj, pgoff_t index, unsigned long max)
{
	unsigned long distance = 1;

	while (distance <= min(index, max) && altmmap_store_has(obj, index - distance))
		distance *= 2;
	return distance / 2;
}

/* Counted when asked for, since the kernel splits them without telling. */
unsigned long altmmap_store_count_huge(struct altmmap_object *obj)
{
	unsigned long nr = 0;
	struct folio *folio;
	pgoff_t index = 0;

	while (obj->flags & ALTMMAP_HUGE && !fatal_signal_pending(current) &&
	       (folio = altmmap_store_find(obj, index, ALTMMAP_END, XA_PRESENT))) {
		nr += altmmap_folio_huge(folio);
		index = round_up(folio_next_index(folio), ALTMMAP_HUGE_PAGES);
		folio_put(folio);
		cond_resched();
	}
	return nr;
}

void altmmap_store_mark(struct altmmap_object *obj, pgoff_t index, xa_mark_t mark, bool set)
{
	struct xarray *xa = &obj->mapping.i_pages;

	xa_lock_irq(xa);
	if (set)
		__xa_set_mark(xa, index, mark);
	else
		__xa_clear_mark(xa, index, mark);
	xa_unlock_irq(xa);
}

static bool store_charge(struct altmmap_object *obj, struct folio *folio, xa_mark_t mark)
{
	struct xarray *xa = &obj->mapping.i_pages;
	unsigned long nr = folio_nr_pages(folio);
	bool fits;

	xa_lock_irq(xa);
	fits = (!obj->max_resident || obj->resident + nr <= obj->max_resident) &&
	       !altmmap_quota_charge(obj->quota, nr);
	if (fits) {
		WRITE_ONCE(obj->resident, obj->resident + nr);
		if (mark != XA_PRESENT)
			__xa_set_mark(xa, folio->index, mark);
	}
	xa_unlock_irq(xa);
	return fits;
}

static void store_uncharge(struct altmmap_object *obj, unsigned long nr)
	__must_hold(&obj->mapping.i_pages.xa_lock)
{
	WRITE_ONCE(obj->resident, obj->resident - nr);
	altmmap_quota_uncharge(obj->quota, nr);
}

/* A split drops pages, and only ->nrpages tells. A folio is charged while it counts there. */
void altmmap_store_recount(struct altmmap_object *obj)
{
	xa_lock_irq(&obj->mapping.i_pages);
	if (obj->resident > obj->mapping.nrpages)
		store_uncharge(obj, obj->resident - obj->mapping.nrpages);
	xa_unlock_irq(&obj->mapping.i_pages);
}

/* It is charged after it has its place, so of two faults on one page only the winner needs room. */
static int store_admit(struct altmmap_object *obj, struct folio *folio, bool needed, xa_mark_t mark)
{
	/* The hole may be one that a trim has just made, and will sweep once more. */
	if (READ_ONCE(obj->trimming))
		return -EEXIST;
	while (!store_charge(obj, folio, mark))
		if (!needed || (altmmap_is_cache(obj) && !obj->ops->expect(obj, 1)) ||
		    !altmmap_make_room(obj->quota, 1))
			return -ENOSPC;
	return 0;
}

/**
 * altmmap_store_add() - put a folio into the store
 * @obj: the object, with its barrier held
 * @folio: new, and with its contents; the caller keeps its reference
 * @index: where
 * @gfp: ALTMMAP_GFP, or ALTMMAP_GFP_TRY if nothing is to give way for it
 * @mark: what to mark it with, or XA_PRESENT
 *
 * Return: 0 with the folio locked; -EEXIST if the caller should look again;
 * -ENOSPC or -ENOMEM.
 */
int altmmap_store_add(struct altmmap_object *obj, struct folio *folio, pgoff_t index, gfp_t gfp,
		      xa_mark_t mark)
{
	int err;

	lockdep_assert_held(&obj->barrier);
	/* Orders the contents before any mapping of them. */
	__folio_mark_uptodate(folio);
	folio_set_dirty(folio);
	err = filemap_add_folio(&obj->mapping, folio, index,
				gfp & (GFP_KERNEL | __GFP_NORETRY | __GFP_NOWARN));
	if (err)
		return err;

	altmmap_store_keep_whole(obj, folio);
	err = store_admit(obj, folio, gfp == ALTMMAP_GFP,
			  altmmap_is_cache(obj) ? obj->ops->new_mark : mark);
	if (err) {
		generic_error_remove_folio(&obj->mapping, folio);
		folio_unlock(folio);
		altmmap_trim_wait(obj);
	}
	return err;
}

/* Take pages out of the object's own mappings. Private copies of them stay. */
void altmmap_store_unmap(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	if (start < end)
		unmap_mapping_range(&obj->mapping, altmmap_bytes(start), altmmap_bytes(end - start), 0);
}

/*
 * Put @twin, which is new and has the same contents, in the place of the locked and
 * write-protected @folio. The caller's reference to @twin is used up.
 */
void altmmap_store_replace(struct altmmap_object *obj, struct folio *folio, struct folio *twin)
{
	long more = folio_nr_pages(folio) - 1;

	altmmap_revoke_all(obj, folio);
	__folio_mark_uptodate(twin);
	folio_set_dirty(twin);
	folio_lock(twin);
	if (folio_test_private(folio))
		folio_attach_private(twin, folio_detach_private(folio));

	/* The page cache has a reference for each page, but this moves only one. */
	folio_ref_add(twin, more);
	replace_page_cache_folio(folio, twin);
	folio_ref_sub(folio, more);
	folio_add_lru(twin);
	altmmap_folio_release(twin);
}

/*
 * The caller has @folio locked, and a reference of its own. It either holds the
 * barrier exclusively, or knows that the folio has nothing that anyone needs.
 */
void altmmap_store_remove(struct altmmap_object *obj, struct folio *folio)
{
	altmmap_revoke_all(obj, folio);
	/* The allocator keeps poison out of use only if it comes as a base page. */
	if (folio_test_large(folio) && folio_test_has_hwpoisoned(folio))
		folio_get(folio);

	xa_lock_irq(&obj->mapping.i_pages);
	store_uncharge(obj, folio_nr_pages(folio));
	xa_unlock_irq(&obj->mapping.i_pages);
	/* Whatever its name says, this is how a module truncates one folio. */
	generic_error_remove_folio(&obj->mapping, folio);
}

/* Remove the pages of a range, but for those of a huge folio that reaches beyond it. */
void altmmap_store_remove_range(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	pgoff_t index = start, first;
	struct folio *folio;
	bool whole, huge;

	lockdep_assert_held_write(&obj->barrier);
	/* One pass over the page tables is much cheaper than one per folio. */
	altmmap_store_unmap(obj, start, end);
	while ((folio = altmmap_store_next(obj, &index, end, XA_PRESENT))) {
		first = folio->index;
		whole = first >= start && index <= end;
		huge = altmmap_folio_huge(folio);
		if (whole)
			altmmap_store_remove(obj, folio);
		altmmap_folio_release(folio);
		if (!whole && !huge)
			altmmap_trim_range(obj, max(first, start), min(index, end));
	}
	altmmap_open_forget(obj, start, end);
	altmmap_store_recount(obj);
}

/* Zero the bytes of a range that lie in @folio. A poisoned page stays unreadable as it is. */
void altmmap_folio_zero(struct folio *folio, loff_t from, loff_t to)
{
	loff_t next;

	from = max(from, altmmap_bytes(folio->index));
	to = min(to, altmmap_bytes(folio_next_index(folio)));
	for (; from < to; from = next) {
		next = min(to, round_down(from, PAGE_SIZE) + (loff_t)PAGE_SIZE);
		if (!PageHWPoison(folio_file_page(folio, from >> PAGE_SHIFT)))
			folio_zero_range(folio, offset_in_folio(folio, from), next - from);
	}
}
