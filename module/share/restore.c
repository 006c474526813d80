// SPDX-License-Identifier: GPL-2.0
/*
 * Copying pages from a table into an object, whole or not at all. The object keeps its
 * folios, so its mappings, futex waiters and pins stay valid.
 */

#include <linux/highmem.h>

#include "share/borrow.h"
#include "share/family.h"
#include "share/find.h"
#include "share/restore.h"
#include "share/share.h"
#include "store/barrier.h"
#include "store/fill.h"
#include "store/resize.h"
#include "store/tail.h"

/**
 * struct restore - one such copy, under the object's exclusive barrier
 * @obj: where to
 * @table: where from
 * @start: the first page, as the object counts
 * @end: one past the last
 * @shift: what to add to that, for the page of @table
 * @changes: @table is an earlier state of @obj, so only what differs is copied
 * @diff: for that
 * @warm: the pages that are restored apart from this walk, or NULL
 * @warm_at: how far the walk has got in those
 * @walked: the walk has pages
 * @data: or else the next page for which @table may have data, as the object counts
 * @loaded: copies of the pages that a backed lender could evict before they are used, or NULL
 * @bounce: a page by way of which those of a lender go, so that no two folios are locked
 */
struct restore {
	struct altmmap_object *obj;
	struct altmmap_table *table;
	pgoff_t start, end, shift;
	bool changes;
	struct altmmap_diff diff;
	struct altmmap_warm *warm;
	unsigned long warm_at;
	bool walked;
	pgoff_t data;
	struct altmmap_shelf *loaded;
	void *bounce;
};

static bool is_warm(struct restore *restore, pgoff_t index)
{
	return restore->warm && altmmap_warm_covers(restore->warm, &restore->warm_at, index);
}

static pgoff_t next_change(struct restore *restore, pgoff_t index)
{
	pgoff_t stop;

	for (; altmmap_diff_next(&restore->diff, &index, &stop); index++) {
		if (is_warm(restore, index))
			continue;
		index = altmmap_diff_next_page(&restore->diff, index);
		if (!is_warm(restore, index))
			return index;
	}
	return restore->end;
}

static pgoff_t restore_next(struct restore *restore, pgoff_t index)
{
	struct altmmap_object *obj = restore->obj;
	pgoff_t shift = restore->shift;

	if (restore->changes)
		return next_change(restore, index);
	if (restore->data < index || index == restore->start)
		restore->data = altmmap_table_next_data(restore->table, index + shift,
							restore->end + shift) - shift;
	return altmmap_next_data(obj, index, restore->data);
}

static pgoff_t restore_first(struct restore *restore)
{
	restore->warm_at = 0;
	if (restore->changes)
		restore->diff = (struct altmmap_diff) { altmmap_table_of(restore->obj), restore->table,
							.end = restore->end };
	return restore_next(restore, restore->start);
}

#define for_each_restored(index, restore) \
	for (index = restore_first(restore); index < (restore)->end; index = restore_next(restore, index + 1))

/* See that the page at @index of the table can be had. Returns 1, 0 for zeroes, or an error. */
static int prepare_source(struct restore *restore, pgoff_t index)
{
	struct folio *folio = altmmap_table_lock_loaded(restore->table, index, false);
	struct altmmap_object *lender;
	int err = 0;

	if (IS_ERR_OR_NULL(folio))
		return PTR_ERR_OR_ZERO(folio);

	if (altmmap_page_is_zero(folio, index)) {
		altmmap_folio_release(folio);
		return 0;
	}

	lender = altmmap_space_object(folio->mapping);
	if (altmmap_poisoned(folio, index)) {
		err = -EIO;
	} else if (lender && altmmap_is_cache(lender)) {
		restore->loaded = restore->loaded ?: altmmap_shelf_new(restore->obj->quota);
		err = altmmap_shelf_copy(restore->loaded, folio, index, 0);
	}
	altmmap_folio_release(folio);
	return err ?: 1;
}

static int prepare_page(struct restore *restore, pgoff_t index)
{
	int ret = prepare_source(restore, index + restore->shift);
	struct altmmap_fill fill = { .leave_holes = !ret };
	struct folio *folio;

	if (ret < 0)
		return ret;
	folio = altmmap_fill_exclusive(restore->obj, index, &fill);
	if (IS_ERR_OR_NULL(folio))
		return PTR_ERR_OR_ZERO(folio);
	ret = altmmap_poisoned(folio, index) ? -EIO :
					       altmmap_fill_hold(restore->obj, folio, index, index + 1, 0);
	altmmap_folio_release(folio);
	return ret;
}

static int restore_prepare(struct restore *restore)
{
	pgoff_t index;
	int err;

	if (restore->warm && restore->warm->complete)
		return 0;
	for_each_restored(index, restore) {
		restore->walked = true;
		err = prepare_page(restore, index);
		if (err)
			return err;
	}
	return 0;
}

/*
 * The bytes of a prepared page of the table, or NULL for zeroes. *@held is set to a folio that
 * the caller has to put, or to NULL. What is on a shelf never changes, so that needs no lock.
 */
static void *source_bytes(struct restore *restore, pgoff_t index, struct folio **held)
{
	struct folio *folio = restore->loaded ? altmmap_space_lock(&restore->loaded->space, index) : NULL;
	void *bytes;

	*held = NULL;
	folio = folio ?: altmmap_table_lock(restore->table, index, false);
	/* All that a backed lender has, other than zeroes, is among the loaded pages. */
	if (IS_ERR_OR_NULL(folio))
		return NULL;

	if (altmmap_space_shelf(folio->mapping))
		bytes = altmmap_folio_byte(folio, altmmap_bytes(index));
	else
		bytes = memcpy(restore->bounce, altmmap_folio_byte(folio, altmmap_bytes(index)),
			       PAGE_SIZE);
	folio_unlock(folio);
	*held = folio;
	return bytes;
}

static bool restore_page(struct restore *restore, pgoff_t index)
{
	struct folio *source, *folio;
	void *from = source_bytes(restore, index + restore->shift, &source);
	void *to;

	folio = altmmap_write_hook_prepared(restore->obj, index, index + 1);
	if (folio) {
		to = altmmap_folio_byte(folio, altmmap_bytes(index));
		if (from)
			copy_page(to, from);
		else
			clear_page(to);
		flush_dcache_folio(folio);
		altmmap_folio_release(folio);
		altmmap_barrier_report(restore->obj, index, index + 1);
	}
	if (source)
		folio_put(source);
	return folio;
}

/* The object grows last, so that no reader meets a page that never was. */
static void restore_apply(struct restore *restore, loff_t size)
{
	struct altmmap_object *obj = restore->obj;
	bool changed = size != obj->size || (restore->warm && restore->warm->nr);
	pgoff_t index;

	filemap_invalidate_lock(&obj->mapping);
	if (restore->warm)
		altmmap_warm_end(obj, true);
	if (restore->walked)
		for_each_restored(index, restore)
			changed |= restore_page(restore, index);
	if (size > obj->size)
		altmmap_object_set_size(obj, size);
	filemap_invalidate_unlock(&obj->mapping);

	if (size < obj->size)
		altmmap_resize_apply(obj, size);
	altmmap_tail_zero(obj, NULL);
	if (changed) {
		altmmap_object_touch(obj, false);
		altmmap_barrier_wake(obj);
	}
}

/*
 * Copy the pages, and leave the object with @size. Each page has been write-protected, or is
 * warm.
 */
static int restore_run(struct restore *restore, loff_t size)
{
	struct altmmap_object *obj = restore->obj;
	int err;

	restore->bounce = (void *)__get_free_page(GFP_KERNEL_ACCOUNT);
	err = restore->bounce ? restore_prepare(restore) : -ENOMEM;
	if (!err && size < obj->size)
		err = altmmap_resize_prepare(obj, size);
	altmmap_fill_settle(obj, !err);
	if (!err)
		restore_apply(restore, size);

	altmmap_shelf_put(restore->loaded);
	free_page((unsigned long)restore->bounce);
	return err;
}

/* Have @table, which equals @obj again, share all of the write-protected pages of @obj. */
static void share_again(struct altmmap_object *obj, struct altmmap_table *table)
{
	struct altmmap_table *own = altmmap_table_of(obj);
	struct altmmap_diff diff = { own, table, .end = ALTMMAP_END };
	struct altmmap_edit edit;
	pgoff_t index, end;

	for (index = 0; table->mapped && altmmap_diff_next(&diff, &index, &end); index = end)
		altmmap_borrow_unmap(table->obj, index, end);

	altmmap_edit_begin(&edit, table);
	altmmap_edit_rejoin(&edit, own);
	altmmap_edit_end(&edit);
}

/*
 * Take @obj back to @table, which is a checkpoint of @obj or a snapshot's, and to @size. What
 * was saved for that table is then dropped, so the next restore costs only what is written from
 * now on. Under the exclusive barrier. With @idle, the caller promises that nothing stores
 * meanwhile.
 */
int altmmap_restore(struct altmmap_object *obj, struct altmmap_table *table, loff_t size, bool idle)
{
	struct restore restore = { obj, table, .end = altmmap_pages(size), .changes = true };
	struct altmmap_warm *warm = &obj->member->warm;
	int err;

	restore.warm = size == obj->size ? warm : NULL;
	if (restore.warm) {
		err = altmmap_warm_begin(obj, table, idle) ?: restore_run(&restore, size);
		if (err)
			altmmap_warm_end(obj, false);
	} else {
		err = altmmap_barrier_protect(obj, 0, ALTMMAP_END) ?: restore_run(&restore, size);
	}
	if (err)
		return err;

	/* A checkpoint moves on by itself. */
	altmmap_warm_note(obj, table->obj ? table : NULL);
	if (restore.warm && warm->complete && !warm->cooled)
		return 0;
	if (table->obj)
		down_write_nested(&table->obj->barrier, SINGLE_DEPTH_NESTING);
	share_again(obj, table);
	if (table->obj)
		altmmap_barrier_unlock(table->obj);
	return 0;
}

/* Take only a range of pages back to the checkpoint @table. Under the exclusive barrier. */
int altmmap_restore_range(struct altmmap_object *obj, struct altmmap_table *table, pgoff_t start,
			  pgoff_t end)
{
	return altmmap_barrier_protect(obj, 0, ALTMMAP_END) ?:
	       restore_run(&(struct restore) { obj, table, start, end, .changes = true }, obj->size);
}

static int checkpoint_range(struct altmmap_object *obj, struct altmmap_table *checkpoint,
			    pgoff_t start, pgoff_t end)
{
	struct altmmap_ranges range = {};
	int err = altmmap_ranges_add(&range, start, end) ?: altmmap_barrier_lock(obj);

	if (!err) {
		err = altmmap_barrier_protect(obj, 0, ALTMMAP_END) ?:
		      altmmap_checkpoint_take(obj, checkpoint, &range);
		altmmap_barrier_unlock(obj);
	}
	altmmap_ranges_clear(&range);
	return err;
}

/*
 * Copy @length bytes of one instant of @origin into @obj, which may be the same object. The
 * range is of whole pages, but may end where both objects do. Holes take no room.
 */
int altmmap_copy_range(struct altmmap_object *origin, loff_t from, struct altmmap_object *obj,
		       loff_t to, loff_t length)
{
	struct altmmap_table checkpoint = {};
	struct restore restore = {
		.obj = obj,
		.table = &checkpoint,
		.start = to >> PAGE_SHIFT,
		.end = altmmap_pages(to + length),
		.shift = (from - to) >> PAGE_SHIFT,
	};
	int err = checkpoint_range(origin, &checkpoint, from >> PAGE_SHIFT,
				   altmmap_pages(from + length)) ?:
		  altmmap_barrier_lock(obj);

	if (!err) {
		err = altmmap_barrier_protect(obj, 0, ALTMMAP_END) ?:
		      restore_run(&restore, max(obj->size, to + length));
		altmmap_barrier_unlock(obj);
	}
	altmmap_checkpoint_close(&checkpoint);
	return err;
}
