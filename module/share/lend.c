// SPDX-License-Identifier: GPL-2.0
/* An object as a lender: lending a folio, saving a page that is to change, and handing one over. */

#include <linux/rmap.h>

#include "share/family.h"
#include "share/lend.h"
#include "store/folios.h"
#include "store/revoke.h"
#include "store/unprotected.h"

/* Lend the locked @folio, if that takes no more than saying so. This does not sleep. */
bool altmmap_lend_at_once(struct folio *folio)
{
	struct altmmap_object *lender = altmmap_space_object(folio->mapping);

	if (altmmap_folio_lent(folio))
		return true;
	/* A shared page is write-protected, but its neighbour in a large folio may not be. */
	if (lender && folio_test_large(folio) &&
	    altmmap_unprotected_exposed(lender, folio->index, folio_next_index(folio)))
		return false;
	folio_set_mappedtodisk(folio);
	return true;
}

/*
 * Lend the locked @folio, for the sake of the page at @index. Or else -EAGAIN if that page
 * has been saved instead, -ENODATA to wait for the lender first, or -ENOMEM.
 */
int altmmap_lend(struct folio *folio, pgoff_t index)
{
	struct altmmap_object *lender = altmmap_space_object(folio->mapping);
	int err;

	if (altmmap_lend_at_once(folio))
		return 0;

	if (folio_mkclean(folio))
		WRITE_ONCE(lender->stored, true);
	if (!altmmap_folio_held(folio)) {
		folio_set_mappedtodisk(folio);
		return 0;
	}

	if (!down_read_trylock(&lender->barrier))
		return -ENODATA;
	/* A load must not fail for lack of room. */
	err = altmmap_lend_change(lender, folio, index, index + 1, ALTMMAP_ANY_SLACK);
	up_read(&lender->barrier);
	return err ?: -EAGAIN;
}

void altmmap_lend_withdraw(struct altmmap_object *obj, struct folio *folio)
{
	altmmap_family_unmap(altmmap_table_of(obj), folio);
}

/* The first page of a range that @obj lends to some other table, or @end. Under the barrier. */
pgoff_t altmmap_next_shared(struct altmmap_object *obj, pgoff_t index, pgoff_t end)
{
	struct altmmap_place place;

	for (; obj->member && index < end; index = place.end) {
		place = altmmap_table_look(altmmap_table_of(obj), index);
		if (place.home == &obj->mapping && place.shared)
			return index;
		cond_resched();
	}
	return end;
}

/* altmmap_edit_redirect() for the pages of the locked @folio. */
static void redirect_folio(struct altmmap_object *obj, struct altmmap_shelf *shelf,
			   struct folio *folio)
{
	pgoff_t end = folio_next_index(folio);
	struct altmmap_edit edit;

	altmmap_edit_begin(&edit, altmmap_table_of(obj));
	altmmap_edit_redirect(&edit, folio->index, end, shelf);
	altmmap_edit_end(&edit);
}

/* @obj has filled a hole with the locked @folio. For those who share it, the hole stays. */
void altmmap_lend_keep_hole(struct altmmap_object *obj, struct folio *folio)
{
	pgoff_t end = folio_next_index(folio);

	if (altmmap_next_shared(obj, folio->index, end) < end)
		redirect_folio(obj, NULL, folio);
}

/* Are all leaves of a range the object's own? With @alone, none may be shared either. */
static bool owns(struct altmmap_object *obj, pgoff_t index, pgoff_t end, bool alone)
{
	struct altmmap_place place;

	for (; index < end; index = place.end) {
		place = altmmap_table_look(altmmap_table_of(obj), index);
		if (place.home != &obj->mapping || (alone && place.shared))
			return false;
	}
	return true;
}

bool altmmap_lend_is_private(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	bool private = owns(obj, start, end, true);
	struct folio *folio;

	/* A holder can outlast the borrower that it got a folio through. */
	while (private && (folio = altmmap_space_find(&obj->mapping, start, end, XA_PRESENT))) {
		private = !altmmap_folio_lent(folio);
		start = folio_next_index(folio);
		folio_put(folio);
	}
	return private;
}

/* What is kept for readers alone must not take the mount's room from those who may write. */
static struct altmmap_shelf *shelf_new(struct altmmap_object *obj, bool readers)
{
	struct altmmap_pool *pool = altmmap_table_of(obj)->pool;
	struct altmmap_shelf *shelf = altmmap_shelf_new(readers ? &pool->readers : obj->quota);

	shelf->overdraw = readers;
	return shelf;
}

/* A shelf with room for a range within one locked folio, and with a reference. */
static struct altmmap_shelf *shelf_for(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	bool readers = altmmap_only_readers_share(altmmap_table_of(obj), start, end);
	struct altmmap_member *member = obj->member;
	struct altmmap_shelf *shelf, *full;

	spin_lock(&member->lock);
	shelf = member->shelves[readers];
	if (shelf && altmmap_space_first(&shelf->space, start, end) == end)
		altmmap_shelf_get(shelf);
	else
		shelf = NULL;
	spin_unlock(&member->lock);
	if (shelf)
		return shelf;

	shelf = shelf_new(obj, readers);
	spin_lock(&member->lock);
	full = member->shelves[readers];
	member->shelves[readers] = altmmap_shelf_get(shelf);
	spin_unlock(&member->lock);
	altmmap_shelf_put(full);
	return shelf;
}

static struct altmmap_shelf *shelf_prepared(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	bool readers = altmmap_only_readers_share(altmmap_table_of(obj), start, end);

	lockdep_assert_held_write(&obj->barrier);
	if (!obj->member->prepared[readers])
		obj->member->prepared[readers] = shelf_new(obj, readers);
	return obj->member->prepared[readers];
}

/* The next shared page of the locked @folio that needs a copy, as zeroes do not; or @end. */
static pgoff_t next_to_save(struct altmmap_object *obj, struct folio *folio, pgoff_t index,
			    pgoff_t end)
{
	while ((index = altmmap_next_shared(obj, index, end)) < end && altmmap_page_is_zero(folio, index))
		index++;
	return index;
}

/* Copy the page at @index, and any more up to @end that need it. */
static int save(struct altmmap_object *obj, struct altmmap_shelf *shelf, struct folio *folio,
		pgoff_t index, pgoff_t end, unsigned long slack)
{
	int err = 0;

	for (; index < end && !err; index = next_to_save(obj, folio, index + 1, end))
		err = altmmap_shelf_copy(shelf, folio, index, slack);
	return err;
}

static int save_and_own(struct altmmap_object *obj, struct folio *folio, pgoff_t start, pgoff_t end,
			unsigned long slack)
{
	pgoff_t shared = altmmap_next_shared(obj, start, end), index = next_to_save(obj, folio, shared, end);
	struct altmmap_shelf *shelf = index < end ? shelf_for(obj, start, end) : NULL;
	struct altmmap_edit edit;
	int err = save(obj, shelf, folio, index, end, slack);

	if (err) {
		altmmap_shelf_clear(shelf, start, end);
		altmmap_shelf_put(shelf);
		return err;
	}

	altmmap_edit_begin(&edit, altmmap_table_of(obj));
	for (; index < end; index = altmmap_space_first(&shelf->space, index + 1, end))
		altmmap_edit_redirect(&edit, index, index + 1, shelf);
	if (shared < end && (!shelf || end > start + 1))
		altmmap_edit_redirect(&edit, start, end, NULL);
	altmmap_edit_assign(&edit, start, end, &obj->mapping);
	altmmap_edit_end(&edit);
	altmmap_shelf_put(shelf);
	return 0;
}

int altmmap_lend_change(struct altmmap_object *obj, struct folio *folio, pgoff_t start, pgoff_t end,
			unsigned long slack)
{
	int err;

	lockdep_assert_held(&obj->barrier);
	altmmap_lend_withdraw(obj, folio);
	if (!owns(obj, start, end, true)) {
		err = slack ? 0 : altmmap_overhead_check(obj->quota);
		err = err ?: save_and_own(obj, folio, start, end, slack);
		if (err)
			return err;
	}

	if (!altmmap_folio_lent(folio))
		return 0;
	if (!altmmap_folio_held(folio)) {
		folio_clear_mappedtodisk(folio);
		return 0;
	}
	altmmap_store_unmap(obj, folio->index, folio_next_index(folio));
	altmmap_space_replace(folio, false);
	return -EAGAIN;
}

int altmmap_lend_prepare(struct altmmap_object *obj, struct folio *folio, pgoff_t start,
			 pgoff_t end, unsigned long slack)
{
	pgoff_t index = next_to_save(obj, folio, start, end);

	return index < end ? save(obj, shelf_prepared(obj, start, end), folio, index, end, slack) : 0;
}

static void prepared_publish(struct altmmap_object *obj, struct altmmap_shelf *shelf)
{
	struct folio *saved, *own;
	pgoff_t index = 0;

	/* Until now nobody else knows the shelf, so the lock order does not matter. */
	altmmap_for_each_folio(saved, &shelf->space, index, ALTMMAP_END) {
		own = altmmap_store_lock(obj, saved->index);
		if (own)
			altmmap_lend_withdraw(obj, own);
		redirect_folio(obj, shelf, saved);
		if (own)
			altmmap_folio_release(own);
	}
}

void altmmap_lend_settle(struct altmmap_object *obj, bool keep)
{
	struct altmmap_shelf **shelf = obj->member->prepared;

	for (; shelf < obj->member->prepared + ARRAY_SIZE(obj->member->prepared); shelf++) {
		if (*shelf && keep)
			prepared_publish(obj, *shelf);
		altmmap_shelf_put(*shelf);
		*shelf = NULL;
	}
}

/* Move the locked @folio to @shelf with its charge, and with @redirect its leaves too. */
static void shelve(struct altmmap_object *obj, struct folio *folio, struct altmmap_shelf *shelf,
		   bool redirect)
{
	altmmap_store_revoke(obj, folio);
	altmmap_folio_unblank(folio);
	folio_detach_private(folio);
	folio_clear_checked(folio);
	/* The object's own I/O must not see what the folio's next owner writes. */
	if (altmmap_folio_held(folio))
		folio_set_mappedtodisk(folio);
	altmmap_store_count(obj, -folio_nr_pages(folio));
	altmmap_quota_move(obj->quota, shelf->quota, folio_nr_pages(folio));

	altmmap_space_enter(&shelf->space, folio);
	if (redirect)
		redirect_folio(obj, shelf, folio);
	altmmap_space_leave(&obj->mapping, folio);
}

/*
 * Prepare to discard the locked @folio of a cache, which could evict it before that is
 * done. If the operation fails, the folio is as good as evicted.
 */
void altmmap_lend_set_aside(struct altmmap_object *obj, struct folio *folio)
{
	shelve(obj, folio, shelf_prepared(obj, folio->index, folio_next_index(folio)), false);
}

/* Give @obj leaves of its own for a range in which it borrows nothing. */
void altmmap_lend_own(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct altmmap_edit edit;

	if (!obj->member || owns(obj, start, end, false))
		return;
	altmmap_edit_begin(&edit, altmmap_table_of(obj));
	altmmap_edit_assign(&edit, start, end, &obj->mapping);
	altmmap_edit_end(&edit);
}

static void hand_over_folio(struct altmmap_object *obj, struct folio *folio)
{
	pgoff_t start = folio->index, end = folio_next_index(folio);
	struct altmmap_shelf *shelf;

	/* What is reserved past the size is zeroes. */
	if (start >= altmmap_pages(i_size_read(obj->inode)) || altmmap_next_shared(obj, start, end) == end) {
		altmmap_store_remove(obj, folio);
		return;
	}

	/* Each page on a shelf needs a leaf to be freed by. */
	if (folio_test_large(folio))
		altmmap_lend_own(obj, start, end);
	shelf = shelf_for(obj, start, end);
	shelve(obj, folio, shelf, true);
	altmmap_shelf_put(shelf);
}

/* Empty a range of @obj, which maps nothing that it borrows there, and of its table. */
void altmmap_lend_hand_over(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct altmmap_edit edit;
	pgoff_t index = start;
	struct folio *folio;

	altmmap_for_each_folio(folio, &obj->mapping, index, end)
		hand_over_folio(obj, folio);

	altmmap_edit_begin(&edit, altmmap_table_of(obj));
	altmmap_edit_redirect(&edit, start, end, NULL);
	/* An object that starts afresh needs no edit for each page that it writes. */
	if (!start && end == ALTMMAP_END && !altmmap_is_cache(obj))
		altmmap_edit_reset(&edit, &obj->mapping);
	else
		altmmap_edit_assign(&edit, start, end, NULL);
	altmmap_edit_end(&edit);
}
