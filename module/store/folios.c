// SPDX-License-Identifier: GPL-2.0
/* An object's own folios: counting them against its limits, and taking them away. */

#include "store/folios.h"
#include "store/revoke.h"

#define REMOVE_BATCH 16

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
	       (folio = altmmap_space_find(&obj->mapping, index, ALTMMAP_END, XA_PRESENT))) {
		nr += altmmap_folio_huge(folio);
		index = round_up(folio_next_index(folio), ALTMMAP_HUGE_PAGES);
		folio_put(folio);
		cond_resched();
	}
	return nr;
}

/* The first page of a range that is resident or borrowed, or @end. Under the barrier. */
pgoff_t altmmap_next_data(struct altmmap_object *obj, pgoff_t index, pgoff_t end)
{
	end = altmmap_store_first(obj, index, end);
	if (!altmmap_borrows(obj, index))
		return end;
	/* A borrowed page may have become resident meanwhile. */
	return altmmap_store_first(obj, index, obj->sharing->next(obj, index, end));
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

static bool store_charge(struct altmmap_object *obj, struct folio *folio, xa_mark_t mark,
			 unsigned long slack)
{
	struct xarray *xa = &obj->mapping.i_pages;
	unsigned long nr = folio_nr_pages(folio);
	bool fits;

	xa_lock_irq(xa);
	fits = (!obj->max_resident || obj->resident + nr <= obj->max_resident) &&
	       !altmmap_quota_try(obj->quota, nr, slack);
	if (fits) {
		WRITE_ONCE(obj->resident, obj->resident + nr);
		if (mark != XA_PRESENT)
			__xa_set_mark(xa, folio->index, mark);
	}
	xa_unlock_irq(xa);
	return fits;
}

/* @nr pages have come or, if negative, gone. Their charge is the caller's business. */
void altmmap_store_count(struct altmmap_object *obj, long nr)
{
	xa_lock_irq(&obj->mapping.i_pages);
	WRITE_ONCE(obj->resident, obj->resident + nr);
	xa_unlock_irq(&obj->mapping.i_pages);
}

/**
 * altmmap_store_add() - put a folio into the store
 * @obj: the object, with its barrier held
 * @folio: new, and with its contents; the caller keeps its reference
 * @index: where
 * @gfp: ALTMMAP_GFP, or ALTMMAP_GFP_TRY if nothing is to give way for it
 * @mark: what to mark it with, or XA_PRESENT
 * @slack: as for altmmap_quota_charge()
 *
 * Return: 0 with the folio locked; -EEXIST if the caller should look again;
 * -ENOSPC or -ENOMEM.
 */
int altmmap_store_add(struct altmmap_object *obj, struct folio *folio, pgoff_t index, gfp_t gfp,
		      xa_mark_t mark, unsigned long slack)
{
	int err;

	lockdep_assert_held(&obj->barrier);
	/* Orders the contents before any mapping of them. */
	__folio_mark_uptodate(folio);
	err = altmmap_space_add(&obj->mapping, folio, index, gfp);
	if (err)
		return err;
	altmmap_store_keep_whole(obj, folio);

	/* Charged once it has its place: of two faults on one page, only the winner needs room. */
	while (!store_charge(obj, folio, obj->ops ? obj->ops->new_mark : mark, slack)) {
		if (gfp != ALTMMAP_GFP || (obj->ops && !obj->ops->expect(obj, 1)) ||
		    !altmmap_make_room(obj->quota, 1)) {
			altmmap_space_remove(folio);
			folio_unlock(folio);
			return -ENOSPC;
		}
	}
	return 0;
}

/* Take pages out of the object's own mappings. Private copies of them stay. */
void altmmap_store_unmap(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	if (start < end)
		unmap_mapping_range(&obj->mapping, altmmap_bytes(start), altmmap_bytes(end - start), 0);
}

/* Take the locked @folio out of every mapping, the borrowers' too. */
void altmmap_store_revoke(struct altmmap_object *obj, struct folio *folio)
{
	/* An area is out of the tree while it is resized, so a mapped folio cannot go by that. */
	if (folio_mapped(folio) || (mapping_mapped(&obj->mapping) && altmmap_folio_reachable(folio)))
		altmmap_store_unmap(obj, folio->index, folio_next_index(folio));
	if (altmmap_folio_lent(folio))
		obj->sharing->withdraw(obj, folio);
}

/*
 * Put base pages in the place of the locked, large @folio. False if the object's own I/O
 * may be holding it, since that has to go on seeing the object.
 */
bool altmmap_store_split(struct altmmap_object *obj, struct folio *folio)
{
	/* Leave it mapped, or ->page_mkwrite would lose its PTE on every try. */
	if (altmmap_folio_in_own_io(folio))
		return false;
	altmmap_store_revoke(obj, folio);
	if (altmmap_folio_in_own_io(folio))
		return false;
	altmmap_space_replace(folio, true);
	return true;
}

/*
 * The caller has @folio locked, and a reference of its own. It either holds the
 * barrier exclusively, or knows that the folio has nothing that anyone needs.
 */
void altmmap_store_remove(struct altmmap_object *obj, struct folio *folio)
{
	altmmap_store_revoke(obj, folio);
	altmmap_store_count(obj, -folio_nr_pages(folio));
	altmmap_quota_uncharge(obj->quota, folio_nr_pages(folio));
	altmmap_space_remove(folio);
}

/* altmmap_store_remove() for all folios of a range. Batches take far fewer locks. */
void altmmap_store_remove_range(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct page *batch[REMOVE_BATCH];
	struct folio *folio;
	long nr, pages;

	do {
		for (nr = 0, pages = 0; nr < REMOVE_BATCH && start < end; nr++) {
			folio = altmmap_store_next(obj, &start, end, XA_PRESENT);
			if (!folio)
				break;
			altmmap_store_revoke(obj, folio);
			/* At once, or eviction could find neither room nor a page to take. */
			altmmap_quota_uncharge(obj->quota, folio_nr_pages(folio));
			altmmap_space_remove(folio);
			folio_unlock(folio);
			pages += folio_nr_pages(folio);
			batch[nr] = &folio->page;
		}
		altmmap_store_count(obj, -pages);
		/* release_pages() would cost the punch of one page a twentieth of its time. */
		if (nr == 1)
			put_page(batch[0]);
		else
			release_pages(batch, nr);
	} while (nr == REMOVE_BATCH);
}
