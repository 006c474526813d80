// SPDX-License-Identifier: GPL-2.0
/* Checkpoints, and how an object comes to share pages and ceases to. share.h explains the whole. */

#include <linux/slab.h>

#include "share/borrow.h"
#include "share/family.h"
#include "share/find.h"
#include "share/lend.h"
#include "share/share.h"
#include "share/warm.h"
#include "share/zeroes.h"
#include "store/barrier.h"
#include "store/folios.h"
#include "store/resize.h"
#include "store/unprotected.h"

static struct folio *share_peek(struct altmmap_object *obj, pgoff_t index)
{
	return altmmap_table_lock(altmmap_table_of(obj), index, false);
}

static int share_load(struct altmmap_object *obj, pgoff_t index)
{
	return altmmap_table_load(altmmap_table_of(obj), index);
}

static pgoff_t share_next(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	pgoff_t stop = min(end, obj->borrowed);

	start = altmmap_table_next_data(altmmap_table_of(obj), start, stop);
	return start < stop ? start : end;
}

static void share_added(struct altmmap_object *obj, struct folio *folio, struct folio *from)
{
	if (altmmap_borrows(obj, folio->index))
		altmmap_borrow_replaced(obj, folio->index, from);
	if (!from)
		altmmap_lend_keep_hole(obj, folio);
}

static void share_discard(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	altmmap_borrow_unmap(obj, start, end);
	altmmap_lend_hand_over(obj, start, end);
	if (start < obj->borrowed && end >= obj->borrowed)
		WRITE_ONCE(obj->borrowed, start);
}

static const struct altmmap_sharing_ops sharing_ops = {
	.borrow		= altmmap_borrow,
	.peek		= share_peek,
	.gather		= altmmap_borrow_gather,
	.load		= share_load,
	.next		= share_next,
	.last_user	= altmmap_borrow_last_user,
	.added		= share_added,
	.unmap		= altmmap_borrow_unmap,

	.is_private	= altmmap_lend_is_private,
	.withdraw	= altmmap_lend_withdraw,
	.change		= altmmap_lend_change,
	.prepare	= altmmap_lend_prepare,
	.settle		= altmmap_lend_settle,
	.discard	= share_discard,
};

/* Have @obj take part in sharing within @pool, with all its pages its own. */
static int member_start(struct altmmap_object *obj, struct altmmap_pool *pool)
{
	struct altmmap_member *member = kzalloc(sizeof(*member), GFP_KERNEL_ACCOUNT);

	lockdep_assert_held_write(&obj->barrier);
	if (!member)
		return -ENOMEM;
	spin_lock_init(&member->lock);
	altmmap_zeroes_init(&member->zeroes);
	altmmap_family_start(&member->table, pool, obj->quota, obj);
	altmmap_table_reset(&member->table, &obj->mapping);

	obj->member = member;
	obj->sharing = &sharing_ops;
	WRITE_ONCE(obj->was_observed, true);
	return 0;
}

/* member_start() for an object that is nobody's clone. */
static int member_found(struct altmmap_object *obj)
{
	struct altmmap_pool *pool;
	int err;

	if (obj->quota)
		return member_start(obj, container_of(obj->quota, struct altmmap_pool, quota));
	pool = altmmap_pool_new(ULONG_MAX);
	err = pool ? member_start(obj, pool) : -ENOMEM;
	altmmap_pool_put(pool);
	return err;
}

/* A page that is still unprotected can change without the write hook, so no table may share it. */
static int save_unprotected(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct altmmap_group group;
	struct folio *folio;
	unsigned int bit;
	pgoff_t index;
	int err;

	while (altmmap_unprotected_next(obj, &start, end, &group)) {
		for_each_set_bit(bit, &group.pages, ALTMMAP_GROUP_PAGES) {
			index = group.start + bit;
			folio = altmmap_store_lock(obj, index);
			if (!folio)
				continue;
			err = altmmap_lend_change(obj, folio, index, index + 1, 0);
			altmmap_folio_release(folio);
			if (err && err != -EAGAIN)
				return err;
		}
	}
	return 0;
}

static void table_graft(struct altmmap_table *table, struct altmmap_table *from, pgoff_t start,
			pgoff_t end)
{
	struct altmmap_edit edit;

	altmmap_edit_begin(&edit, table);
	altmmap_edit_graft(&edit, from, start, end);
	altmmap_edit_end(&edit);
}

static int checkpoint_take(struct altmmap_object *obj, struct altmmap_table *checkpoint,
			   const struct altmmap_ranges *only, bool reader)
{
	int err = obj->member ? 0 : member_found(obj);
	struct altmmap_table *table;
	struct altmmap_quota *quota;
	struct altmmap_interval *iv;

	if (err)
		return err;
	table = altmmap_table_of(obj);
	quota = reader && obj->quota ? &table->pool->readers : obj->quota;
	/* Writers are never refused for the sake of readers, so this is what bounds those. */
	if (quota == &table->pool->readers && altmmap_quota_exceeded(quota))
		return -ENOSPC;

	altmmap_family_start(checkpoint, table->pool, quota, NULL);
	altmmap_family_join(checkpoint, table);
	checkpoint->size = obj->size;

	if (!only)
		table_graft(checkpoint, table, 0, ALTMMAP_END);
	else
		altmmap_ranges_for_each(iv, only)
			table_graft(checkpoint, table, iv->start, iv->end);
	return save_unprotected(obj, 0, ALTMMAP_END);
}

/**
 * altmmap_checkpoint_take() - keep an object as it is now
 * @obj: the object, just write-protected under its exclusive barrier
 * @checkpoint: all zeroes. The caller closes @checkpoint, even if this fails.
 * @only: if given, the checkpoint has holes outside these ranges
 *
 * Return: 0, -ENOMEM, or -ENOSPC if there is no room for the pages that I/O is writing to.
 */
int altmmap_checkpoint_take(struct altmmap_object *obj, struct altmmap_table *checkpoint,
			    const struct altmmap_ranges *only)
{
	return checkpoint_take(obj, checkpoint, only, false);
}

/* Bring a range of a @checkpoint of @obj up to date. The range has just been write-protected. */
int altmmap_checkpoint_update(struct altmmap_object *obj, struct altmmap_table *checkpoint,
			      pgoff_t start, pgoff_t end)
{
	lockdep_assert_held_write(&obj->barrier);
	table_graft(checkpoint, altmmap_table_of(obj), start, end);
	return save_unprotected(obj, start, end);
}

/* End @checkpoint, if it was ever taken. Hold no barrier. */
void altmmap_checkpoint_close(struct altmmap_table *checkpoint)
{
	struct altmmap_object *last = checkpoint->pool ? altmmap_family_leave(checkpoint) : NULL;

	if (!last)
		return;
	down_write(&last->barrier);
	if (last->inode && !(last->flags & ALTMMAP_SNAPSHOT) &&
	    altmmap_family_of_one(altmmap_table_of(last)))
		altmmap_borrow_end(last);
	altmmap_barrier_unlock(last);
	altmmap_object_put(last);
}

/* Replace the contents and the size of @obj with those of @checkpoint. */
static int checkpoint_give(struct altmmap_table *checkpoint, unsigned long data_pages,
			   struct altmmap_object *obj)
{
	int err = altmmap_barrier_lock(obj);

	if (err)
		return err;

	if (checkpoint->size < obj->size) {
		err = -ERANGE;
	} else if (!obj->member) {
		/* What is on no mount stays within the limits of what it is made of. */
		obj->quota = checkpoint->quota;
		err = member_start(obj, checkpoint->pool);
	}
	if (!err) {
		altmmap_discard_pages(obj, 0, ALTMMAP_END);
		altmmap_family_join(altmmap_table_of(obj), checkpoint);
		table_graft(altmmap_table_of(obj), checkpoint, 0, ALTMMAP_END);
		WRITE_ONCE(obj->borrowed_data, data_pages);
		/* Pairs with altmmap_borrows(). */
		smp_store_release(&obj->borrowed, altmmap_pages(checkpoint->size));
		altmmap_object_set_size(obj, checkpoint->size);
		altmmap_barrier_report(obj, 0, altmmap_end(obj));
		altmmap_barrier_wake(obj);
	}
	altmmap_barrier_unlock(obj);
	return err;
}

/**
 * altmmap_share_from() - make one object start as another is now
 * @obj: new and on no mount, or else a file on the mount of @origin
 * @origin: a tracked object
 * @reader: the caller may only read @origin, and @obj is new
 *
 * Return: 0; -ERANGE if @obj is the longer; -EINTR, or an error of altmmap_checkpoint_take().
 */
int altmmap_share_from(struct altmmap_object *obj, struct altmmap_object *origin, bool reader)
{
	struct altmmap_table checkpoint = {};
	unsigned long data_pages;
	int err = altmmap_barrier_lock(origin);

	if (err)
		return err;
	data_pages = altmmap_data_pages(origin);
	err = altmmap_barrier_protect(origin, 0, ALTMMAP_END) ?:
	      checkpoint_take(origin, &checkpoint, NULL, reader);
	altmmap_barrier_unlock(origin);

	if (!err)
		err = checkpoint_give(&checkpoint, data_pages, obj);
	altmmap_checkpoint_close(&checkpoint);
	return err;
}

/* @obj has been retired, and so has neither pages nor mappings. */
void altmmap_share_leave(struct altmmap_object *obj)
{
	struct altmmap_member *member = obj->member;

	if (!member)
		return;
	altmmap_warm_forget(&member->warm);
	altmmap_shelf_put(member->shelves[false]);
	altmmap_shelf_put(member->shelves[true]);
	truncate_inode_pages_final(&member->zeroes);
	altmmap_checkpoint_close(&member->table);
	kfree_rcu(member, rcu);
}
