// SPDX-License-Identifier: GPL-2.0
/* The model of a file's contents: what writes, truncations and syncs do to its history. */

#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#include "recording.h"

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

void blocks_write(struct history *history, struct node *file, __u64 offset, __u64 length,
		  const char *bytes, bool sampled)
{
	for (__u64 done = 0; done < length; done += history->block_size) {
		const char *block = bytes ? bytes + done : NULL;
		struct cell *cell = history_cell(history, file, offset + done, NULL, false);
		/* A page that survives takes along the size that holds it, even an empty one. */
		bool extends = !history->strict && offset + length > file->synced_size;

		if (block_holds(cell, block, history->block_size) && !extends)
			continue;
		cell = cell ?: history_cell(history, file, offset + done, NULL, true);
		block_change(history, cell, block)->sampled = sampled;
	}
	page_dirty(history, file, offset);
}

void blocks_punch(struct history *history, struct node *file, __u64 offset, __u64 length)
{
	struct blocks walk = blocks_in(history, file, offset, offset + length);
	struct cell *cell;

	while ((cell = blocks_next(&walk)))
		if (cell->newest->content || cell->newest->change->state == DROPPED)
			block_change(history, cell, NULL);
}

static struct change *size_change(struct history *history, struct node *file)
{
	struct change *change = history_change(history, CHANGE_SIZE, file);

	change->value = file->live_size;
	history_set(history, &file->size, change, NULL, file->live_size);
	return change;
}

/* With --strict a truncation is whole: the blocks go if and only if the size does. */
void blocks_resize(struct history *history, struct node *file, __u64 size)
{
	struct blocks walk = blocks_in(history, file, size, file->live_size);
	bool shrinks = size < file->live_size;
	struct change *change;
	struct cell *cell;

	file->live_size = size;
	if (!history->strict)
		return;
	change = size_change(history, file);
	if (!shrinks)
		return;

	file->shrink = change;
	while ((cell = blocks_next(&walk))) {
		char *edge = NULL;

		if (cell->offset < size && cell->newest->content)
			edge = memcpy(pool_take(&history->pool, history->block_size),
				      cell->newest->content, size - cell->offset);
		/* What a failed sync dropped stays unwritten, on this side of the cut too. */
		if (cell->offset >= size || cell->newest->change->state != DROPPED)
			block_set(history, cell, change, edge);
	}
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

static void size_sync(struct history *history, struct node *file, __u64 size)
{
	file->synced_size = history->strict ? file->live_size : size;
	if (file->size.newest)
		change_sync(file->size.newest->change);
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

	if (whole && !sync->flags) {
		for (; file->pending; file->pending = file->pending->next)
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
	     (history->strict && file->shrink && file->shrink->value < end)))
		size_sync(history, file, MAX(end, file->synced_size));
}

/* Without --strict there are two sizes, and pages past the end go only with the newer one. */
void blocks_finish(struct history *history, struct node *file)
{
	if (history->strict)
		return;
	for (struct cell *cell = file->cells; cell; cell = cell->next)
		if (cell->offset >= file->live_size && cell->newest->change->state == PENDING)
			cell->newest->change->state = MOOT;
	if (file->live_size != file->synced_size)
		size_change(history, file);
}
