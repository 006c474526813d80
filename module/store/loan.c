// SPDX-License-Identifier: GPL-2.0
/*
 * Loans: objects that borrow their pages from an image of another.
 *
 * They form trees. An object whose inode is gone stays in its tree for as long as it
 * has heirs, with only the pages that those can still reach; what it then no longer
 * needs of its own loan it gives up in turn. All of that is done by loops, since a
 * chain can be long.
 */

#include <linux/slab.h>

#include "store/barrier.h"
#include "store/borrow.h"
#include "store/folios.h"
#include "store/revoke.h"
#include "store/trim.h"

/* At least the pages that are not holes. Needs no lock. */
unsigned long altmmap_data_pages(struct altmmap_object *obj)
{
	unsigned long pages = READ_ONCE(obj->resident), end = altmmap_end(obj);
	struct altmmap_loan *loan;

	if (altmmap_is_cache(obj))
		return end;

	rcu_read_lock();
	loan = rcu_dereference(obj->loan);
	if (loan && pages < end)
		pages = min(end, pages + min(loan->data_pages, READ_ONCE(obj->borrowed)));
	rcu_read_unlock();
	return pages;
}

static int loan_cut(struct altmmap_object *origin, struct altmmap_loan *loan, unsigned int limit)
{
	int err = altmmap_barrier_lock(origin);

	if (err)
		return err;

	loan->image.end = altmmap_end(origin);
	loan->data_pages = altmmap_data_pages(origin);
	if (altmmap_images_count(origin, loan->image.kind) >= limit)
		err = -EMFILE;
	else
		err = altmmap_barrier_protect(origin, 0, ALTMMAP_END) ?:
		      altmmap_barrier_freeze(origin, &loan->image);
	altmmap_barrier_unlock(origin);
	return err;
}

/* A cut of @origin, for an heir of a @kind that it may have @limit of. */
struct altmmap_loan *altmmap_loan_open(struct altmmap_object *origin, u32 kind, unsigned int limit)
{
	struct altmmap_loan *loan;
	int err;

	if (!altmmap_tracked(origin))
		return ERR_PTR(-EOPNOTSUPP);
	loan = kzalloc(sizeof(*loan), GFP_KERNEL_ACCOUNT);
	if (!loan)
		return ERR_PTR(-ENOMEM);

	spin_lock_init(&loan->lock);
	loan->image.kind = kind;
	err = loan_cut(origin, loan, limit);
	if (err) {
		kfree(loan);
		return ERR_PTR(err);
	}
	loan->origin = altmmap_object_get(origin);
	return loan;
}

/* Make @obj the heir of @loan, or of none. Returns its old loan, of which it maps nothing. */
struct altmmap_loan *altmmap_loan_swap(struct altmmap_object *obj, struct altmmap_loan *loan)
{
	struct altmmap_loan *old = altmmap_loan(obj);

	lockdep_assert_held_write(&obj->barrier);
	down_write(&altmmap_images_lock);
	if (old)
		old->image.heir = NULL;
	if (loan)
		loan->image.heir = obj;
	rcu_assign_pointer(obj->loan, loan);
	up_write(&altmmap_images_lock);
	WRITE_ONCE(obj->borrowed, loan ? altmmap_pages(loan->image.size) : 0);
	return old;
}

/* No image shares this page of @obj. Returns whether its loan had shared it. */
static bool prune_page(struct altmmap_object *obj, struct altmmap_loan *loan, pgoff_t index)
{
	struct folio *folio = altmmap_store_lock(obj, index);
	bool split = false;

	if (folio) {
		if (!altmmap_images_share(obj, folio->index, folio_next_index(folio)))
			altmmap_store_remove(obj, folio);
		else /* A split that fails zeroes the page, under whoever holds it. */
			split = !altmmap_folio_huge(folio) && !altmmap_folio_held(folio);
		altmmap_folio_release(folio);
	}
	if (split)
		altmmap_trim_range(obj, index, index + 1);
	return loan && altmmap_image_disown(loan->origin, &loan->image, index);
}

/* Returns whether its loan shares less now. */
static bool prune_object(struct altmmap_object *obj, pgoff_t index, pgoff_t end)
{
	struct altmmap_loan *loan = altmmap_loan(obj);
	bool less = false;
	pgoff_t next;

	if (loan && end == ALTMMAP_END)
		less = altmmap_image_shorten(loan->origin, &loan->image, altmmap_images_end(obj));

	for (; (index = altmmap_next_data(obj, index, end)) < end; index = max(next, index + 1)) {
		next = altmmap_images_run(obj, index, end);
		if (next == index)
			less |= prune_page(obj, loan, index);
		cond_resched();
	}
	if (end == ALTMMAP_END)
		altmmap_store_recount(obj);
	return less;
}

static bool object_is_gone(struct altmmap_object *obj)
{
	/* Of two heirs that give up a page, or an heir and the last close, one sees both. */
	smp_mb();
	return !READ_ONCE(obj->inode);
}

/*
 * The images of @obj may share less of a range. If it is gone, free what nobody can
 * reach. The barrier of such an object nests within an heir's, and never around one.
 */
static void prune(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct altmmap_object *next;

	if (!object_is_gone(obj))
		return;

	for (altmmap_object_get(obj); obj; obj = next) {
		down_read_nested(&obj->barrier, SINGLE_DEPTH_NESTING);
		next = prune_object(obj, start, end) ? altmmap_loan(obj)->origin : NULL;
		next = next && object_is_gone(next) ? altmmap_object_get(next) : NULL;
		up_read(&obj->barrier);
		altmmap_object_put(obj);
	}
}

/*
 * @obj, whose barrier is held, no longer maps a range of borrowed pages, and has them
 * for holes from now on. A range to ALTMMAP_END needs the barrier exclusively. Any other
 * is given up only as far as there is memory, unless its slots are reserved.
 */
void altmmap_loan_give_up(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct altmmap_loan *loan = altmmap_loan(obj);
	pgoff_t index = start;
	bool less = false;

	if (end == ALTMMAP_END) {
		WRITE_ONCE(obj->borrowed, start);
		less = altmmap_image_shorten(loan->origin, &loan->image, start);
	} else if (end == start + 1) {
		less = altmmap_image_disown(loan->origin, &loan->image, start);
	} else {
		for (; (index = altmmap_borrow_next(loan, index, end)) < end; index++)
			less |= altmmap_image_disown(loan->origin, &loan->image, index);
	}
	if (less)
		prune(loan->origin, start, end);
}

/* Returns the loan's reference to its origin. */
static struct altmmap_object *loan_free(struct altmmap_loan *loan)
{
	struct altmmap_object *origin = loan->origin;

	down_write(&origin->barrier);
	altmmap_image_sever(origin, &loan->image);
	altmmap_barrier_unlock(origin);

	altmmap_image_free(origin, &loan->image);
	if (loan->zeroes)
		folio_put(loan->zeroes);
	kfree_rcu(loan, rcu);
	return origin;
}

/* @obj has lost its inode or an image. Free all that this leaves out of reach. Hold no barrier. */
void altmmap_loan_review(struct altmmap_object *obj)
{
	struct altmmap_loan *loan;

	for (altmmap_object_get(obj); obj; obj = loan ? loan_free(loan) : NULL) {
		loan = NULL;
		prune(obj, 0, ALTMMAP_END);
		if (object_is_gone(obj) && rcu_access_pointer(obj->loan)) {
			down_write(&obj->barrier);
			if (list_empty(&obj->images))
				loan = altmmap_loan_swap(obj, NULL);
			altmmap_barrier_unlock(obj);
		}
		altmmap_object_put(obj);
	}
}

/* End a loan that has no heir, if there is one. Hold no barrier. */
void altmmap_loan_close(struct altmmap_loan *loan)
{
	struct altmmap_object *origin = loan ? loan_free(loan) : NULL;

	if (origin) {
		altmmap_loan_review(origin);
		altmmap_object_put(origin);
	}
}
