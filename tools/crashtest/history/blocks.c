// SPDX-License-Identifier: GPL-2.0
/* The model of a file's contents: what writes, truncations and syncs do to its history. */

#include <stdint.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#include "crashtest/history/blocks.h"
#include "crashtest/history/recording.h"

#define MAX_HOLE_PAGES 64

/* A walk over the blocks that a file has in a range. It costs the range or the file, if less. */
struct blocks {
	struct history *history;
	struct node *file;
	__u64 from, to;
	struct cell *listed;
	bool by_list;
};

static struct blocks blocks_in(struct history *history, struct node *file, __u64 from, __u64 to)
{
	from -= from % history->block_size;
	return (struct blocks) { history, file, from, to, file->cells,
				 to > from && (to - from) / history->block_size > file->nr_cells };
}

static struct cell *blocks_next(struct blocks *walk)
{
	struct cell *cell;

	while (walk->by_list && walk->listed) {
		cell = walk->listed;
		walk->listed = cell->next;
		if (cell->offset >= walk->from && cell->offset < walk->to)
			return cell;
	}
	while (!walk->by_list && walk->from < walk->to) {
		cell = history_cell(walk->history, walk->file, walk->from, NULL, false);
		walk->from += walk->history->block_size;
		if (cell)
			return cell;
	}
	return NULL;
}

static bool is_zero(const char *bytes, size_t length)
{
	return !bytes || (!bytes[0] && !memcmp(bytes, bytes + 1, length - 1));
}

static void block_set(struct history *history, struct cell *cell, struct change *change,
		      const char *bytes)
{
	if (is_zero(bytes, history->block_size))
		history_set(history, cell, change, NULL, 0);
	else
		history_set(history, cell, change, bytes, hash_bytes(bytes, history->block_size));
}

static struct change *block_change(struct history *history, struct cell *cell, const char *bytes)
{
	struct change *change = history_change(history, CHANGE_DATA, cell->owner);

	change->value = cell->offset;
	change->origin += cell->offset / getpagesize();
	block_set(history, cell, change, bytes);
	return change;
}

static bool block_holds(const struct cell *cell, const char *bytes, size_t length)
{
	const char *held = cell ? cell->newest->content : NULL;

	return held && bytes ? !memcmp(held, bytes, length) : !held && is_zero(bytes, length);
}

/* Linux writes all of a page that is dirty again, and so what a failed sync left in it. */
static void page_dirty(struct history *history, struct node *file, __u64 offset)
{
	__u64 page = offset - offset % getpagesize();
	struct blocks walk = blocks_in(history, file, page, page + getpagesize());
	struct cell *cell;

	while (file->dropped && (cell = blocks_next(&walk)))
		if (cell->newest->change->state == DROPPED)
			block_change(history, cell, cell->newest->content);
}

static struct change *size_change(struct history *history, struct node *file, __u64 size)
{
	struct change *change = history_change(history, CHANGE_SIZE, file);

	change->value = size;
	change->origin = hash_pair(hash_pair(file->inode, size), (uintptr_t)file->resized);
	history_set(history, &file->size, change, NULL, size);
	return change;
}

/* The newest size that can still reach the disk. */
static __u64 size_on_its_way(const struct node *file)
{
	const struct version *version = file->size.newest;

	while (version && (version->change->state == DROPPED || version->change->forgotten))
		version = version->older;
	return version ? version->value : 0;
}

/* Write-back has got as far as @size. The changes of its last page begin at the @first. */
static void size_grow(struct history *history, struct node *file, __u64 size, size_t first)
{
	const struct model *model = history->model;
	struct change_list *item = file->pending;
	struct change *change;

	if (size <= size_on_its_way(file))
		return;
	change = size_change(history, file, size);
	/* Pages arrive in any order, so it does not wait for the smaller sizes and their data. */
	if (model->size_waits_for_data && item && item->change->number >= first)
		change->needs = NULL;
	if (model->size_waits_for_names && model->order == ORDER_ALWAYS)
		history_need(history, change, history->last_ordered);
	for (; model->size_waits_for_data && item && item->change->number >= first; item = item->next)
		history_need(history, change, item->change);
}

/* A write has left a hole up to @end. Whatever is written into that may arrive before it. */
static void size_grow_over_hole(struct history *history, struct node *file, __u64 end)
{
	__u64 page = getpagesize(), size = size_on_its_way(file);

	for (int left = MAX_HOLE_PAGES; left && (size += page - size % page) <= end; left--)
		size_grow(history, file, size, history->nr_changes);
}

/* The data that came with a new size has all been taken. */
void blocks_end_growth(struct history *history)
{
	struct node *file = history->growing;
	struct change *change;

	if (!file)
		return;
	history->growing = NULL;
	size_grow(history, file, file->live_size, history->nr_changes);
	if (file->live_size <= file->write_end || !(history->recording->flags & ALTMMAP_ARM_WRITES))
		return;
	/* No write has grown it, so a truncation has. */
	change = size_change(history, file, file->live_size);
	history_order(history, change);
}

/* The block of @cell with @length bytes put in at @offset of the file. */
static const char *block_with(struct history *history, const struct cell *cell, __u64 offset,
			      const char *bytes, size_t length)
{
	size_t size = history->block_size;
	char *block;

	if (length == size)
		return bytes;
	block = pool_take(&history->pool, size);
	if (cell && cell->newest->content)
		memcpy(block, cell->newest->content, size);
	if (bytes)
		memcpy(block + offset % size, bytes, length);
	else
		memset(block + offset % size, 0, length);
	return block;
}

/* Without @bytes, zeroes. */
static void blocks_put(struct history *history, struct node *file, __u64 offset, __u64 length,
		       const char *bytes)
{
	/* A page that survives takes along the size that holds it, even an empty one. */
	bool extends = !history->model->strict && offset + length > file->synced_size;
	size_t size = history->block_size, part;

	for (__u64 at = offset; at < offset + length; at += part) {
		struct cell *cell = history_cell(history, file, at - at % size, NULL, false);
		const char *block;

		part = MIN(size - at % size, offset + length - at);
		block = block_with(history, cell, at, bytes ? bytes + (at - offset) : NULL, part);
		if (block_holds(cell, block, size) && !extends)
			continue;
		cell = cell ?: history_cell(history, file, at - at % size, NULL, true);
		block_change(history, cell, block)->sampled = history->sampling;
	}
}

/* The range is of sectors, and within one page. */
void blocks_write(struct history *history, struct node *file, __u64 offset, __u64 length,
		  const char *bytes)
{
	size_t first;

	if (history->growing && file->live_size <= file->write_end)
		size_grow_over_hole(history, file, offset);
	first = history->nr_changes;
	blocks_put(history, file, offset, length, bytes);
	page_dirty(history, file, offset);
	if (history->model->grows_by_pages && history->nr_changes > first)
		size_grow(history, file, MIN(roundup(offset + length, getpagesize()), file->live_size),
			  first);
}

void blocks_punch(struct history *history, struct node *file, __u64 offset, __u64 length)
{
	struct blocks walk = blocks_in(history, file, offset, offset + length);
	struct cell *cell;

	while ((cell = blocks_next(&walk)))
		if (cell->newest->content || cell->newest->change->state == DROPPED)
			block_change(history, cell, NULL);
}

/* A truncation is whole: the blocks from @size on go if and only if @change survives. */
static void blocks_truncate(struct history *history, struct node *file, struct change *change,
			    __u64 size, __u64 old_size)
{
	struct blocks walk = blocks_in(history, file, size, old_size);
	struct cell *cell;

	while (size < old_size && (cell = blocks_next(&walk))) {
		char *edge = NULL;

		if (cell->offset < size && cell->newest->content)
			edge = memcpy(pool_take(&history->pool, history->block_size),
				      cell->newest->content, size - cell->offset);
		/* What a failed sync dropped stays unwritten, on this side of the cut too. */
		if (cell->offset >= size || cell->newest->change->state != DROPPED)
			block_set(history, cell, change, edge);
	}
}

void blocks_resize(struct history *history, struct node *file, __u64 size)
{
	const struct model *model = history->model;
	__u64 old_size = file->live_size, kept = size;

	file->live_size = size;
	file->resized = history->event;
	if (!model->strict)
		return;
	if (size >= old_size && model->grows_by_pages) {
		history->growing = file;
		return;
	}
	if (size >= old_size) {
		size_change(history, file, size);
		return;
	}

	/* Zeroing the rest of the last page is then a write like any other. */
	if (model->tail_zeroed_apart) {
		kept = roundup(size, getpagesize());
		blocks_put(history, file, size, kept - size, NULL);
	}
	file->write_end = 0;
	if (model->grows_by_pages)
		file->synced_size = MIN(file->synced_size, size);
	file->shrink = size_change(history, file, size);
	history_order(history, file->shrink);
	blocks_truncate(history, file, file->shrink, kept, old_size);
}

static void block_drop(struct cell *cell)
{
	for (struct version *version = cell->newest; version; version = version->older) {
		if (version->change->state == DURABLE || version->change->kind != CHANGE_DATA)
			break;
		version->change->state = DROPPED;
		cell->owner->dropped = true;
	}
}

/* The sizes that writes have grown since the last sync go with their data, or may. */
static void size_drop(const struct model *model, struct node *file)
{
	for (struct version *version = file->size.newest; version; version = version->older) {
		if (version->change->state == DURABLE || version->change->ordered)
			break;
		if (model->size_waits_for_data)
			version->change->state = DROPPED;
		else
			version->change->forgotten = true;
	}
}

static void size_sync(struct history *history, struct node *file, __u64 size)
{
	const struct version *version = file->size.newest;

	file->synced_size = history->model->strict ? file->live_size : size;
	if (!version || version->change->forgotten)
		return;
	/* The part of an append that lies beyond @size stays in doubt. */
	while (history->model->grows_by_pages && !version->change->ordered && version->older &&
	       version->older->value >= size && !version->older->change->forgotten) {
		version = version->older;
		file->synced_size = version->value;
	}
	change_sync(version->change);
}

/* Sync a range at the cost of what is unsynced: programs msync all of a mapping for one page. */
static void sync_pending(struct node *file, __u64 from, __u64 to)
{
	for (struct change_list **link = &file->pending; *link;) {
		struct change *change = (*link)->change;

		if (change->kind == CHANGE_DATA && change->value >= from && change->value < to)
			change_sync(change);
		if (change->state == PENDING) {
			link = &(*link)->next;
		} else {
			*link = (*link)->next;
			file->nr_pending--;
		}
	}
}

void blocks_sync(struct history *history, struct node *file, const struct altmmap_event *sync)
{
	bool whole = sync->type == ALTMMAP_EVENT_SYNCFS || sync->length == ALTMMAP_MAX_SIZE;
	__u64 from = sync->offset - sync->offset % getpagesize();
	__u64 to = whole ? ALTMMAP_MAX_SIZE : roundup(sync->offset + sync->length, getpagesize());
	__u64 end = MIN(to, file->live_size);
	struct blocks walk = blocks_in(history, file, from, end);
	struct cell *cell;

	if (sync->flags && history->model->failed_sync_drops_size)
		size_drop(history->model, file);
	if (whole && !sync->flags) {
		for (; file->pending; file->pending = file->pending->next)
			if (!file->pending->change->forgotten)
				change_sync(file->pending->change);
		file->nr_pending = 0;
		size_sync(history, file, file->live_size);
		return;
	}

	if (!sync->flags && from < end && file->nr_pending <= (end - from) / history->block_size * 2) {
		sync_pending(file, from, end);
	} else {
		while ((cell = blocks_next(&walk))) {
			if (sync->flags)
				block_drop(cell);
			else
				change_sync(cell->newest->change);
		}
	}
	/* A range takes along as much of the size as holds it, whichever sizes survive. */
	if (!sync->flags && from < end &&
	    (end > file->synced_size || (file->shrink && file->shrink->state == PENDING) ||
	     (history->model->strict && file->shrink && file->shrink->value < end)))
		size_sync(history, file, MAX(end, file->synced_size));
}

/* Without --strict a cut has two sizes, and pages past the end go only with the newer one. */
void blocks_cut(struct history *history, struct node *file)
{
	if (history->model->strict || !file->recorded)
		return;
	for (struct change_list *item = file->pending; item; item = item->next)
		if (item->change->state == PENDING && item->change->value >= file->live_size)
			item->change->state = HIDDEN;
	if (file->live_size != file->synced_size)
		size_change(history, file, file->live_size);
}

/* Undo blocks_cut(), after history_resume(). */
void blocks_resume(struct history *history, struct node *file)
{
	if (history->model->strict || !file->size.newest)
		return;
	file->size.newest->change->state = MOOT;
	file->size.newest = NULL;
}
