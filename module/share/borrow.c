// SPDX-License-Identifier: GPL-2.0
/*
 * An object as a borrower: finding pages for its faults and reads, and letting go of them.
 *
 * A fault keeps the folio that it has found locked until the PTE is in place. So whoever
 * keeps new faults from finding a page, and then takes that lock, has seen all others through.
 */

#include "share/borrow.h"
#include "share/family.h"
#include "share/find.h"
#include "share/lend.h"
#include "share/zeroes.h"
#include "store/folios.h"
#include "store/revoke.h"

static void note_mapped(struct altmmap_table *table)
{
	if (!READ_ONCE(table->mapped))
		WRITE_ONCE(table->mapped, true);
}

/* The first resident page of a range, for a caller that has locked what it would use instead. */
static pgoff_t own_first(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	smp_mb(); /* Pairs with altmmap_borrow_replaced(). */
	return altmmap_store_first(obj, start, end);
}

static struct folio *borrow_zeroes(struct altmmap_object *obj, pgoff_t index)
{
	struct folio *folio = altmmap_zeroes_lock(&obj->member->zeroes, index);
	pgoff_t start = round_down(index, ALTMMAP_ZEROES_SPAN);

	if (IS_ERR(folio) || altmmap_folio_sound(folio))
		return folio;
	/* Memory has failed under no data. */
	altmmap_store_unmap(obj, start, start + ALTMMAP_ZEROES_SPAN);
	altmmap_space_remove(folio);
	altmmap_folio_release(folio);
	return ERR_PTR(-EAGAIN);
}

static struct folio *borrow_to_map(struct altmmap_object *obj, pgoff_t index)
{
	struct folio *folio = altmmap_table_lock(altmmap_table_of(obj), index, false);
	int err;

	note_mapped(altmmap_table_of(obj));
	if (!folio)
		return borrow_zeroes(obj, index);
	if (IS_ERR(folio) || altmmap_poisoned(folio, index))
		return folio;

	err = altmmap_lend(folio, index);
	if (!err)
		return folio;
	altmmap_folio_release(folio);
	return ERR_PTR(err);
}

struct folio *altmmap_borrow(struct altmmap_object *obj, pgoff_t index, enum altmmap_use use)
{
	struct folio *folio;

	lockdep_assert_held(&obj->barrier);
	do {
		folio = use == ALTMMAP_TO_MAP ? borrow_to_map(obj, index) :
			altmmap_table_lock(altmmap_table_of(obj), index, use == ALTMMAP_TO_READ);
		if (folio == ERR_PTR(-EAGAIN))
			folio = NULL;
		else if (IS_ERR(folio) || own_first(obj, index, index + 1) != index)
			break;
		if (folio)
			altmmap_folio_release(folio);
		folio = altmmap_store_lock(obj, index);
	} while (!folio);
	return folio;
}

/* Lock and lend a folio that @xas has found under @place, if that needs no waiting. */
static bool gather_hold(struct altmmap_table *table, const struct altmmap_place *place,
			struct xa_state *xas, struct folio *folio)
{
	if (xas_retry(xas, folio) || !folio_try_get(folio))
		return false;
	if (folio == xas_reload(xas) && folio_trylock(folio)) {
		if (folio->mapping == place->home && altmmap_place_holds(table, place) &&
		    altmmap_folio_sound(folio) && altmmap_lend_at_once(folio))
			return true;
		folio_unlock(folio);
	}
	folio_put(folio);
	return false;
}

/* Add the pages under @place from @index on, up to the first that is not to be had. Returns that. */
static pgoff_t gather_leaf(struct altmmap_table *table, const struct altmmap_place *place,
			   pgoff_t index, pgoff_t end, struct altmmap_borrowed *batch)
{
	struct folio *folio, *last = batch->nr ? page_folio(batch->pages[batch->nr - 1]) : NULL;
	XA_STATE(xas, &place->home->i_pages, index);

	xas_for_each(&xas, folio, end - 1) {
		/* A large folio can lie under many leaves. */
		if (xas.xa_index > index || (folio != last && !gather_hold(table, place, &xas, folio)))
			break;
		while (index < min(folio_next_index(folio), end))
			batch->pages[batch->nr++] = folio_file_page(folio, index++);
	}
	return index;
}

static void gather_folios(struct altmmap_object *obj, pgoff_t index, pgoff_t end,
			  struct altmmap_borrowed *batch)
{
	struct altmmap_table *table = altmmap_table_of(obj);
	struct altmmap_place place;

	rcu_read_lock();
	do {
		place = altmmap_table_find(table, index);
		if (!place.home || place.home == &obj->mapping)
			break;
		index = gather_leaf(table, &place, index, min(end, place.end), batch);
	} while (index == place.end && index < end);
	rcu_read_unlock();
}

static void gather_zeroes(struct altmmap_object *obj, pgoff_t index, pgoff_t end,
			  struct altmmap_borrowed *batch)
{
	struct folio *folio;

	end = min(end, round_up(index + 1, ALTMMAP_ZEROES_SPAN));
	end = altmmap_table_next_data(altmmap_table_of(obj), index, end);
	folio = index < end ? borrow_zeroes(obj, index) : NULL;
	if (IS_ERR_OR_NULL(folio))
		return;
	while (batch->nr < end - index)
		batch->pages[batch->nr++] = &folio->page;
}

void altmmap_borrow_gather(struct altmmap_object *obj, pgoff_t index, pgoff_t end,
			   struct altmmap_borrowed *batch)
{
	batch->nr = 0;
	note_mapped(altmmap_table_of(obj));

	end = min(end, index + ALTMMAP_BORROW_BATCH);
	gather_folios(obj, index, end, batch);
	if (!batch->nr)
		gather_zeroes(obj, index, end, batch);
	batch->usable = own_first(obj, index, index + batch->nr) - index;
}

bool altmmap_borrow_last_user(struct altmmap_object *obj, pgoff_t index)
{
	struct altmmap_place place;
	bool last;

	rcu_read_lock();
	place = altmmap_table_find(altmmap_table_of(obj), index);
	last = !place.shared && altmmap_space_shelf(place.home);
	rcu_read_unlock();
	return last;
}

/* The next folio that @obj may have borrowed in a range, locked; or NULL. Moves *@index on. */
static struct folio *borrowed_next(struct altmmap_object *obj, pgoff_t *index, pgoff_t end)
{
	struct altmmap_place place;
	struct folio *folio = NULL;

	while (!folio && *index < end) {
		cond_resched();
		rcu_read_lock();
		place = altmmap_table_find(altmmap_table_of(obj), *index);
		if (place.home && place.home != &obj->mapping)
			folio = altmmap_space_find(place.home, *index, min(end, place.end), XA_PRESENT);
		rcu_read_unlock();
		*index = folio ? min(place.end, folio_next_index(folio)) : place.end;
	}
	if (folio)
		folio_lock(folio);
	return folio;
}

/* @obj has added a page of its own, still locked, in place of a hole or of the locked @from. */
void altmmap_borrow_replaced(struct altmmap_object *obj, pgoff_t index, struct folio *from)
{
	bool mapped;

	smp_mb(); /* A fault sees the new page, or we see what that fault has locked. */
	if (!READ_ONCE(altmmap_table_of(obj)->mapped))
		return;
	mapped = from && altmmap_folio_lent(from) && altmmap_folio_reachable(from);
	if (altmmap_zeroes_outwait(&obj->member->zeroes, index, index + 1) || mapped)
		altmmap_store_unmap(obj, index, index + 1);
}

void altmmap_borrow_unmap(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	pgoff_t index = start;
	struct folio *folio;
	bool mapped = false;

	lockdep_assert_held_write(&obj->barrier);
	end = min(end, obj->borrowed);
	if (start >= end || !altmmap_table_of(obj)->mapped)
		return;
	while ((folio = borrowed_next(obj, &index, end))) {
		mapped |= altmmap_folio_lent(folio);
		altmmap_folio_release(folio);
	}
	if (altmmap_zeroes_outwait(&obj->member->zeroes, start, end) || mapped)
		altmmap_store_unmap(obj, start, end);
}

/* Move the locked @folio from its shelf into @obj. False if the caller has to look again. */
static bool adopt(struct altmmap_object *obj, struct folio *folio)
{
	struct altmmap_shelf *shelf = altmmap_space_shelf(folio->mapping);
	bool fits = !altmmap_folio_huge(folio) || obj->flags & ALTMMAP_HUGE;

	if (!shelf)
		return false;
	if (!fits || altmmap_space_enter(&obj->mapping, folio)) {
		if (folio_test_large(folio))
			altmmap_space_replace(folio, true);
		return false;
	}
	altmmap_space_leave(&shelf->space, folio);
	altmmap_store_keep_whole(obj, folio);
	altmmap_store_count(obj, folio_nr_pages(folio));
	altmmap_quota_move(shelf->quota, obj->quota, folio_nr_pages(folio));
	return true;
}

/*
 * @obj is the last of its family, so all that it borrows is on shelves, and nobody else's.
 * Make it an ordinary object again. Under the exclusive barrier.
 */
void altmmap_borrow_end(struct altmmap_object *obj)
{
	struct altmmap_table *table = altmmap_table_of(obj);
	struct folio *folio, *own;
	pgoff_t index = 0, start;
	bool done;

	altmmap_borrow_unmap(obj, 0, ALTMMAP_END);
	while ((folio = borrowed_next(obj, &index, obj->borrowed))) {
		start = folio->index;
		index = folio_next_index(folio);
		done = adopt(obj, folio);
		altmmap_folio_release(folio);
		/* A page that the object has already is the same, unless ->read_folio is at it. */
		own = done ? NULL : altmmap_store_lock(obj, start);
		if (own)
			altmmap_folio_release(own);
		if (!done)
			index = start + !!own;
	}

	WRITE_ONCE(obj->borrowed, 0);
	WRITE_ONCE(table->mapped, false);
	altmmap_table_reset(table, &obj->mapping);
}
