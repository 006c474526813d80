// SPDX-License-Identifier: GPL-2.0
/* Clones: writable objects that borrow each page from an origin until one of them writes it. */

#include "snapshot/clone.h"
#include "snapshot/heir.h"
#include "store/barrier.h"
#include "store/borrow.h"
#include "store/resize.h"

/* Give the clones of @obj copies of all that they share with it, and let them go. */
static int clones_wean(struct altmmap_object *obj)
{
	struct altmmap_image *image, *next;
	int err;

	if (!altmmap_images_count(obj, ALTMMAP_CLONE))
		return 0;
	err = altmmap_barrier_lock(obj);
	if (err)
		return err;

	err = altmmap_heir_save(obj, 0, ALTMMAP_END);
	if (!err) {
		altmmap_borrow_hide(obj, 0, obj->borrowed);
		list_for_each_entry_safe(image, next, &obj->images, link)
			if (image->kind == ALTMMAP_CLONE)
				altmmap_image_sever(obj, image);
		altmmap_borrow_unhide(obj);
	}
	altmmap_barrier_unlock(obj);
	altmmap_loan_review(obj);
	return err;
}

/* If the chain above @obj may not grow: the origin of its last clone, with a reference. */
static struct altmmap_object *chain_full_at(struct altmmap_object *obj)
{
	struct altmmap_object *origin = NULL;
	struct altmmap_loan *loan;
	unsigned int depth = 0;

	rcu_read_lock();
	for (loan = rcu_dereference(obj->loan); loan && READ_ONCE(loan->image.end);
	     loan = rcu_dereference(loan->origin->loan), depth++)
		if (!origin && loan->image.kind == ALTMMAP_CLONE)
			origin = loan->origin;
	if (depth < ALTMMAP_MAX_CLONE_DEPTH || !kref_get_unless_zero(&origin->ref))
		origin = NULL;
	rcu_read_unlock();
	return origin;
}

/* Cloning a file and deleting the old one must work for ever, so a full chain is cut. */
static struct altmmap_loan *clone_loan(struct altmmap_object *origin)
{
	struct altmmap_object *above = chain_full_at(origin);
	int err = 0;

	if (above) {
		err = clones_wean(above);
		altmmap_object_put(above);
	}
	return err ? ERR_PTR(err) : altmmap_loan_open(origin, ALTMMAP_CLONE, ALTMMAP_MAX_CLONES);
}

/* Make the new and still unreachable @obj a clone of @origin. */
int altmmap_clone_new(struct altmmap_object *obj, struct altmmap_object *origin)
{
	struct altmmap_loan *loan = clone_loan(origin);

	if (!IS_ERR(loan))
		altmmap_heir_start(obj, loan);
	return PTR_ERR_OR_ZERO(loan);
}

/* The images of @obj share only holes with it. Save those that @loan will fill. */
static int save_holes(struct altmmap_object *obj, struct altmmap_loan *loan)
{
	pgoff_t index = 0, end = altmmap_images_end(obj);
	int err = 0;

	if (!end)
		return 0;
	altmmap_borrow_hide(obj, 0, obj->borrowed);
	for (; !err && (index = altmmap_borrow_next(loan, index, end)) < end; index++) {
		err = altmmap_images_save_page(obj, ALTMMAP_ZEROES, index);
		if (fatal_signal_pending(current))
			err = -EINTR;
	}
	altmmap_borrow_unhide(obj);
	return err;
}

/* Exchange the contents of @obj for those of *@loan, and *@loan for its old one. */
static int clone_exchange(struct altmmap_object *obj, struct altmmap_loan **loan)
{
	int err = altmmap_barrier_lock(obj);

	if (err)
		return err;

	if ((*loan)->image.size < obj->size)
		err = -EOPNOTSUPP;
	else
		err = altmmap_heir_save(obj, 0, ALTMMAP_END) ?: save_holes(obj, *loan);
	if (!err) {
		altmmap_discard_pages(obj, 0, ALTMMAP_END);
		*loan = altmmap_heir_restart(obj, *loan);
		altmmap_barrier_report(obj, 0, altmmap_end(obj));
		altmmap_object_touch(obj, false);
		altmmap_barrier_wake(obj);
	}
	altmmap_barrier_unlock(obj);
	return err;
}

/*
 * Make @obj, which is no longer than @origin, a clone of it. Both are files of one
 * mount, and locked. @origin may descend from @obj, by clones alone; letting those go
 * first keeps the loans a tree.
 */
int altmmap_clone_over(struct altmmap_object *obj, struct altmmap_object *origin)
{
	struct altmmap_loan *loan;
	int err = clones_wean(obj);

	if (err)
		return err;
	loan = clone_loan(origin);
	if (IS_ERR(loan))
		return PTR_ERR(loan);
	err = clone_exchange(obj, &loan);
	altmmap_loan_close(loan);
	return err;
}
