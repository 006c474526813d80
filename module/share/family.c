// SPDX-License-Identifier: GPL-2.0
/*
 * Families: rings of the tables that may share nodes. The rmap finds a folio only in its own
 * address_space, so the mappings of its borrowers are found by going round.
 */

#include "share/family.h"
#include "store/folios.h"
#include "store/revoke.h"

/* The ring has no head, so this visits all but @table. */
#define for_each_relative(relative, table) list_for_each_entry(relative, &(table)->family, family)

/* Set up an empty @table, alone in its family. */
void altmmap_family_start(struct altmmap_table *table, struct altmmap_pool *pool,
			  struct altmmap_quota *quota, struct altmmap_object *obj)
{
	*table = (struct altmmap_table) { .pool = altmmap_pool_get(pool), .quota = quota, .obj = obj };
	INIT_LIST_HEAD(&table->family);
	if (altmmap_table_is_readers(table))
		atomic_inc(&pool->nr_readers);
}

static bool related(struct altmmap_table *table, struct altmmap_table *other)
	__must_hold(&table->pool->family_lock)
{
	struct altmmap_table *relative;

	for_each_relative(relative, table) {
		if (relative == other)
			return true;
		cond_resched();
	}
	return false;
}

/* Make one family of those of two tables in one pool. */
void altmmap_family_join(struct altmmap_table *table, struct altmmap_table *relative)
{
	LIST_HEAD(head);

	down_write(&table->pool->family_lock);
	if (!related(table, relative)) {
		list_add(&head, &table->family);
		list_splice(&head, &relative->family);
	}
	up_write(&table->pool->family_lock);
}

/* Empty @table and end it. If that leaves one object alone, returns that with a reference. */
struct altmmap_object *altmmap_family_leave(struct altmmap_table *table)
{
	struct altmmap_pool *pool = table->pool;
	struct altmmap_object *last = NULL;

	altmmap_table_reset(table, NULL);

	down_write(&pool->family_lock);
	if (list_is_singular(&table->family))
		last = list_next_entry(table, family)->obj;
	if (last)
		altmmap_object_get(last);
	list_del(&table->family);
	up_write(&pool->family_lock);

	if (altmmap_table_is_readers(table))
		atomic_dec(&pool->nr_readers);
	table->pool = NULL;
	altmmap_pool_put(pool);
	return last;
}

bool altmmap_family_of_one(struct altmmap_table *table)
{
	bool alone;

	down_read(&table->pool->family_lock);
	alone = list_empty(&table->family);
	up_read(&table->pool->family_lock);
	return alone;
}

/* The first page of a range that @table finds in @home, or @end. */
static pgoff_t table_next_in(struct altmmap_table *table, struct address_space *home, pgoff_t start,
			     pgoff_t end)
{
	struct altmmap_place place;

	for (; start < end; start = place.end) {
		place = altmmap_table_look(table, start);
		if (place.home == home)
			return start;
	}
	return end;
}

static void borrower_unmap(struct altmmap_table *table, struct folio *folio)
{
	pgoff_t end = folio_next_index(folio);

	if (READ_ONCE(table->mapped) && &table->obj->mapping != folio->mapping)
		altmmap_store_unmap(table->obj, table_next_in(table, folio->mapping, folio->index, end),
				    end);
}

/*
 * Take the locked @folio out of the mappings of all in @table's family that borrow it. A
 * borrower unmaps a page before its table stops naming it, so the tables tell who they are.
 */
void altmmap_family_unmap(struct altmmap_table *table, struct folio *folio)
{
	struct altmmap_table *relative;

	if (!altmmap_folio_lent(folio) || !altmmap_folio_reachable(folio))
		return;

	down_read(&table->pool->family_lock);
	borrower_unmap(table, folio);
	for_each_relative(relative, table) {
		borrower_unmap(relative, folio);
		cond_resched();
	}
	up_read(&table->pool->family_lock);
}

/* Is a range of a mount's object shared with none but those who may only read it? */
bool altmmap_only_readers_share(struct altmmap_table *table, pgoff_t start, pgoff_t end)
{
	struct altmmap_table *relative;
	bool only = true;

	if (altmmap_table_is_readers(table) || !atomic_read(&table->pool->nr_readers))
		return false;

	down_read(&table->pool->family_lock);
	for_each_relative(relative, table) {
		only = altmmap_table_is_readers(relative) ||
		       table_next_in(relative, &table->obj->mapping, start, end) == end;
		if (!only)
			break;
		cond_resched();
	}
	up_read(&table->pool->family_lock);
	return only;
}

static void shelf_drop(struct altmmap_table *table, struct altmmap_shelf *shelf, pgoff_t start,
		       pgoff_t end)
{
	pgoff_t index = start;
	struct folio *folio;

	altmmap_for_each_folio(folio, &shelf->space, index, end) {
		if (altmmap_folio_within(folio, start, end)) {
			altmmap_shelf_remove(shelf, folio);
			continue;
		}
		altmmap_family_unmap(table, folio);
		altmmap_space_replace(folio, true);
		index = max(start, folio->index);
	}
}

/* End an edit, and free the pages that it has left in no table. Hold no lock of a shelf's folio. */
void altmmap_edit_end(struct altmmap_edit *edit)
{
	struct altmmap_shelf *shelf;
	pgoff_t start, end;

	altmmap_edit_unlock(edit);
	while ((shelf = altmmap_edit_reap(edit, &start, &end))) {
		shelf_drop(edit->table, shelf, start, end);
		altmmap_shelf_put(shelf);
	}
}

/* altmmap_edit_reset() as an edit of its own. */
void altmmap_table_reset(struct altmmap_table *table, struct address_space *home)
{
	struct altmmap_edit edit;

	altmmap_edit_begin(&edit, table);
	altmmap_edit_reset(&edit, home);
	altmmap_edit_end(&edit);
}
