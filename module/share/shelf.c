// SPDX-License-Identifier: GPL-2.0
/*
 * Shelves. What is on one is page cache like an object's own pages, so the kernel counts it,
 * migrates it and takes futexes on it alike, and a folio can move between the two uncopied.
 */

#include <linux/slab.h>

#include "share/shelf.h"
#include "store/space.h"

/* The host of every address_space that no file shows: a regular inode of the greatest size. */
struct inode *altmmap_foster;

struct altmmap_shelf *altmmap_shelf_new(struct altmmap_quota *quota)
{
	struct altmmap_shelf *shelf = kzalloc(sizeof(*shelf), ALTMMAP_GFP_MUST);

	altmmap_space_init(&shelf->space, altmmap_foster, &altmmap_plain_aops);
	shelf->quota = quota;
	refcount_set(&shelf->refs, 1);
	return shelf;
}

/* Whatever no leaf has come to point at goes with the shelf. */
void altmmap_shelf_put(struct altmmap_shelf *shelf)
{
	if (shelf && refcount_dec_and_test(&shelf->refs)) {
		altmmap_shelf_clear(shelf, 0, ALTMMAP_END);
		kfree_rcu(shelf, rcu);
	}
}

/* Add a copy of the page at @index of the locked @from, unless there is one already. */
int altmmap_shelf_copy(struct altmmap_shelf *shelf, struct folio *from, pgoff_t index,
		       unsigned long slack)
{
	struct altmmap_quota *bound = shelf->overdraw ? NULL : shelf->quota;
	struct folio *copy;
	int err;

	if (xa_load(&shelf->space.i_pages, index))
		return 0;
	err = altmmap_quota_charge(bound, slack);
	if (err)
		return err;
	altmmap_quota_move(bound, shelf->quota, 1);

	copy = folio_alloc(ALTMMAP_GFP & ~__GFP_ZERO, 0);
	if (copy) {
		altmmap_folio_copy(copy, from, index);
		err = altmmap_space_add(&shelf->space, copy, index, ALTMMAP_GFP);
		if (!err)
			folio_unlock(copy);
		folio_put(copy);
	}
	if (copy && !err)
		return 0;
	altmmap_quota_uncharge(shelf->quota, 1);
	return -ENOMEM;
}

/* @folio is locked, and no table names it. */
void altmmap_shelf_remove(struct altmmap_shelf *shelf, struct folio *folio)
{
	altmmap_quota_uncharge(shelf->quota, folio_nr_pages(folio));
	altmmap_space_remove(folio);
}

/* Remove the folios of a range, none of which a table names. */
void altmmap_shelf_clear(struct altmmap_shelf *shelf, pgoff_t start, pgoff_t end)
{
	struct folio *folio;

	altmmap_for_each_folio(folio, &shelf->space, start, end)
		altmmap_shelf_remove(shelf, folio);
}
