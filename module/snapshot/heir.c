// SPDX-License-Identifier: GPL-2.0
/* A loan as the source of an object's pages: all that the store asks of a snapshot or a clone. */

#include "snapshot/heir.h"
#include "store/barrier.h"
#include "store/borrow.h"
#include "store/folios.h"
#include "store/resize.h"
#include "store/revoke.h"
#include "store/zeroes.h"

static struct folio *heir_find(struct altmmap_object *obj, pgoff_t index)
{
	return altmmap_borrows(obj, index) ? altmmap_borrow(obj, index) : NULL;
}

/* Nobody can write to the new folio until it is unlocked, and by then all see that one. */
static void heir_added(struct altmmap_object *obj, pgoff_t index, struct folio *from)
{
	if (from) {
		altmmap_revoke_borrowed(obj, from, index);
		altmmap_folio_release(from);
		altmmap_zeroes_revoke(obj, index, index + 1);
		altmmap_loan_give_up(obj, index, index + 1);
	} else if (altmmap_borrows(obj, index)) {
		/* The origin may have filled its own hole since, and lent that. */
		altmmap_borrow_revoke(obj, index, index + 1);
	}
}

static int save_borrowed(struct altmmap_object *obj, pgoff_t index)
{
	struct folio *folio = altmmap_borrow_exclusive(obj, index);
	int err;

	if (folio == ERR_PTR(-EHWPOISON))
		return altmmap_images_save_page(obj, ALTMMAP_POISON, index);
	if (IS_ERR_OR_NULL(folio))
		return PTR_ERR_OR_ZERO(folio);
	altmmap_revoke_heirs(obj, folio, index, index + 1);
	err = altmmap_images_save_page(obj, folio, index);
	altmmap_folio_release(folio);
	return err;
}

/* Save a range for the images of any object but a backed one, including what it only borrows. */
int altmmap_heir_save(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	/* First, since a resident page hides the loan's. */
	int err = altmmap_discard_save(obj, start, end);

	end = min(end, altmmap_images_end(obj));
	for (; !err && (start = altmmap_borrow_next(altmmap_loan(obj), start, end)) < end; start++) {
		if (fatal_signal_pending(current))
			return -EINTR;
		if (altmmap_images_share(obj, start, start + 1))
			err = save_borrowed(obj, start);
	}
	return err;
}

/* Each page that is punched takes a slot, even if it is only in a file; max_memory bounds them. */
static int reserve_slots(struct altmmap_loan *loan, pgoff_t index, pgoff_t end)
{
	unsigned long left = READ_ONCE(altmmap_memory.limit) * (PAGE_SIZE / sizeof(void *));
	int err = 0;

	for (; !err && (index = altmmap_borrow_next(loan, index, end)) < end; index++) {
		if (fatal_signal_pending(current))
			return -EINTR;
		err = left-- ? xa_reserve(&loan->image.saved, index, GFP_KERNEL) : -ENOSPC;
	}
	return err;
}

static int heir_discard(struct altmmap_object *obj, loff_t from, loff_t to)
{
	pgoff_t end = to >> PAGE_SHIFT;

	return altmmap_discard_edge(obj, from) ?: altmmap_discard_edge(obj, to) ?:
	       altmmap_heir_save(obj, from >> PAGE_SHIFT, min(altmmap_pages(to), altmmap_end(obj))) ?:
	       end < obj->borrowed ? reserve_slots(altmmap_loan(obj), altmmap_pages(from), end) : 0;
}

static void heir_drop(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	if (start >= min(end, obj->borrowed))
		return;
	altmmap_borrow_hide(obj, start, min(end, obj->borrowed));
	altmmap_loan_give_up(obj, start, end < obj->borrowed ? end : ALTMMAP_END);
	altmmap_borrow_unhide(obj);
}

static const struct altmmap_source_ops heir_ops = {
	.find		= heir_find,
	.load		= altmmap_borrow_load,
	.added		= heir_added,
	.discard	= heir_discard,
	.drop		= heir_drop,
};

/* Give @obj, which has no page, the contents and size of @loan. Returns its old loan. */
struct altmmap_loan *altmmap_heir_restart(struct altmmap_object *obj, struct altmmap_loan *loan)
{
	struct altmmap_loan *old;

	WRITE_ONCE(obj->ops, &heir_ops);
	old = altmmap_loan_swap(obj, loan);
	altmmap_object_set_size(obj, loan->image.size);
	return old;
}

/* The same for a new and still unreachable object. It stays within its origin's limits. */
void altmmap_heir_start(struct altmmap_object *obj, struct altmmap_loan *loan)
{
	obj->quota = altmmap_quota_get(loan->origin->quota);
	down_write(&obj->barrier);
	altmmap_heir_restart(obj, loan);
	altmmap_barrier_unlock(obj);
}
