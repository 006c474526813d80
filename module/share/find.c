// SPDX-License-Identifier: GPL-2.0
/* Getting at the pages that a table names, wherever they are and while they move. */

#include "share/find.h"
#include "store/folios.h"

/*
 * Keep a lender's barrier from being taken exclusively. This only tries: the caller has its
 * own barrier, and which of two files lends to the other can change.
 */
static bool lender_enter(struct altmmap_object *lender)
{
	if (!kref_get_unless_zero(&lender->ref))
		return false;
	if (down_read_trylock(&lender->barrier))
		return true;
	altmmap_object_put(lender);
	return false;
}

static void lender_exit(struct altmmap_object *lender)
{
	up_read(&lender->barrier);
	altmmap_object_put(lender);
}

/*
 * One lookup. Returns the folio with a reference, NULL, -ENODATA or -EAGAIN. If it has had to
 * enter the lender, *@entered is set to that.
 */
static struct folio *table_get(struct altmmap_table *table, pgoff_t index, bool quietly,
			       struct altmmap_object **entered)
{
	struct altmmap_place place = altmmap_table_find(table, index);
	struct altmmap_object *lender = altmmap_space_object(place.home);
	struct folio *folio = NULL;

	if (lender && lender == table->obj)
		return NULL;
	if (place.home && !(lender && quietly))
		folio = altmmap_space_get(place.home, index);

	/* Only its barrier tells a page that a cache has yet to load from a hole. */
	if (!folio && lender && (quietly || altmmap_is_cache(lender))) {
		if (!lender_enter(lender))
			return ERR_PTR(-ENODATA);
		*entered = lender;
		folio = altmmap_store_get(lender, index);
		if (!folio && altmmap_is_cache(lender) && lender->ops->has(lender, index))
			return ERR_PTR(-ENODATA);
	}
	return folio ?: altmmap_place_holds(table, &place) ? NULL : ERR_PTR(-EAGAIN);
}

/**
 * altmmap_table_lock() - find a page
 * @table: where
 * @index: the page
 * @quietly: see to it that the lender's barrier cannot take the caller's reference for I/O's
 *
 * Return: its folio, locked and with a reference; NULL for a hole, or for a page that the
 * table's object has itself; or -ENODATA to ask for altmmap_table_load().
 */
struct folio *altmmap_table_lock(struct altmmap_table *table, pgoff_t index, bool quietly)
{
	struct altmmap_object *entered;
	struct folio *folio;

	for (;; cond_resched()) {
		entered = NULL;
		rcu_read_lock();
		folio = table_get(table, index, quietly, &entered);
		rcu_read_unlock();
		if (!IS_ERR_OR_NULL(folio))
			altmmap_folio_lock(folio);
		if (entered)
			lender_exit(entered);

		if (folio == ERR_PTR(-EAGAIN))
			continue;
		if (IS_ERR_OR_NULL(folio) ||
		    (folio->mapping && folio->mapping == altmmap_table_look(table, index).home))
			return folio;
		altmmap_folio_release(folio);
	}
}

/* Wait for the lender of a page, and have a backed one load it, for all to share. */
int altmmap_table_load(struct altmmap_table *table, pgoff_t index)
{
	struct altmmap_object *lender;
	int err;

	rcu_read_lock();
	lender = altmmap_space_object(altmmap_table_find(table, index).home);
	if (lender && !kref_get_unless_zero(&lender->ref))
		lender = NULL;
	rcu_read_unlock();
	if (!lender)
		return 0;

	if (altmmap_is_cache(lender)) {
		err = lender->ops->load(lender, index, false);
	} else {
		err = down_read_killable(&lender->barrier);
		if (!err)
			up_read(&lender->barrier);
	}
	altmmap_object_put(lender);
	return err;
}

/* altmmap_table_lock(), which loads. Errors are those of loading. */
struct folio *altmmap_table_lock_loaded(struct altmmap_table *table, pgoff_t index, bool quietly)
{
	struct folio *folio;
	int err;

	while ((folio = altmmap_table_lock(table, index, quietly)) == ERR_PTR(-ENODATA)) {
		err = altmmap_table_load(table, index);
		if (err)
			return ERR_PTR(err);
	}
	return folio;
}

/* Copy the page at @index to the buffer @page. Hold no barrier. */
int altmmap_table_read(struct altmmap_table *table, pgoff_t index, void *page)
{
	struct folio *folio = altmmap_table_lock_loaded(table, index, true);
	int err = 0;

	if (IS_ERR(folio))
		return PTR_ERR(folio);
	if (!folio)
		memset(page, 0, PAGE_SIZE);
	else if (altmmap_poisoned(folio, index))
		err = -EIO;
	else
		memcpy(page, altmmap_folio_byte(folio, altmmap_bytes(index)), PAGE_SIZE);
	if (folio)
		altmmap_folio_release(folio);
	return err;
}

/* The first page of a range that may hold data, or @end. */
pgoff_t altmmap_table_next_data(struct altmmap_table *table, pgoff_t index, pgoff_t end)
{
	struct altmmap_place place;
	bool found = false;
	pgoff_t next;

	while (index < end && !found) {
		rcu_read_lock();
		place = altmmap_table_find(table, index);
		next = altmmap_home_next_data(place.home, index, min(end, place.end));
		if (next == index || altmmap_place_holds(table, &place)) {
			found = next < min(end, place.end);
			index = next;
		}
		rcu_read_unlock();
		cond_resched();
	}
	return min(index, end);
}

/* The first page of @diff from @index on that is not a hole in both tables, or the walk's end. */
pgoff_t altmmap_diff_next_page(struct altmmap_diff *diff, pgoff_t index)
{
	pgoff_t stop, first;

	for (; altmmap_diff_next(diff, &index, &stop); index = stop) {
		first = altmmap_table_next_data(diff->b, index, stop);
		if (first > index)
			first = altmmap_table_next_data(diff->a, index, first);
		if (first < stop)
			return first;
	}
	return diff->end;
}

/* How many of the pages of @table no object has any more. */
unsigned long altmmap_table_shelved(struct altmmap_table *table)
{
	struct altmmap_place place;
	unsigned long nr = 0;
	pgoff_t index;

	for (index = 0; index < ALTMMAP_END && !fatal_signal_pending(current); index = place.end) {
		rcu_read_lock();
		place = altmmap_table_find(table, index);
		if (altmmap_space_shelf(place.home))
			nr += place.end - index;
		rcu_read_unlock();
		cond_resched();
	}
	return nr;
}
