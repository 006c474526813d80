// SPDX-License-Identifier: GPL-2.0
/* Taking the events of a recording into a history, up to one cut and then up to the next. */

#include <sys/param.h>
#include <unistd.h>

#include "crashtest/history/blocks.h"
#include "crashtest/history/names.h"
#include "crashtest/history/replay.h"
#include "crashtest/history/walk.h"

static void take_file_sync(struct history *history, struct node *file, const struct altmmap_event *sync)
{
	const struct model *model = history->model;

	if (sync->point && sync->flags)
		history->failed = sync;
	/* Arming ends each file that it finds with a sync that is no point. */
	if (!sync->point && !sync->flags)
		history->settled = history->nr_changes;
	else if (!sync->flags && model->unnamed_sync_is_void && !file->links && file != history->root)
		return;

	/* btrfs then logs the directories that the file is in, or was in. */
	if (file->links > 1 || (file->namings && file->namings->change != file->created))
		history->all_synced_at = history->nr_changes + 1;
	blocks_sync(history, file, sync);
	if (!sync->flags)
		names_sync_file(file, sync->type == ALTMMAP_EVENT_FSYNC ? model->fsync : model->fdatasync);
}

static void take_sync(struct history *history, struct node *node, const struct altmmap_event *sync)
{
	if (sync->type == ALTMMAP_EVENT_SYNCFS) {
		history->file_moves = sync->flags ? history->file_moves : NULL;
		for (struct node *each = history->nodes; each; each = each->next) {
			if (each->recorded)
				blocks_sync(history, each, sync);
			else if (!sync->flags)
				names_sync_dir(history, each);
		}
	} else if (sync->type == ALTMMAP_EVENT_DIRSYNC) {
		names_sync_dir(history, node);
	} else {
		take_file_sync(history, node, sync);
	}
	/* This orders syncs that have no change between them. */
	history->synced_at = ++history->nr_changes;
	history->settled += history->settled + 1 == history->nr_changes;
	if (sync->point)
		node->synced_at = history->synced_at;
}

/* A log that ends at its cut needs no names if none can be lost: the tree has them. */
static bool follows_names(const struct history *history)
{
	return history->model->strict || history->recording->whole_run;
}

static void take_event(struct history *history, const struct altmmap_event *event)
{
	struct node *node = history_node(history, event->inode);

	if (event->type != ALTMMAP_EVENT_DATA || node != history->growing)
		blocks_end_growth(history);

	switch (event->type) {
	case ALTMMAP_EVENT_WRITE:
		node->write_end = event->offset + event->length;
		node->before_write = history->last_ordered;
		if (event->flags)
			history->failed = event;
		break;
	case ALTMMAP_EVENT_SIZE:
		blocks_resize(history, node, event->length);
		break;
	case ALTMMAP_EVENT_DATA:
		blocks_write(history, node, event->offset, event->length,
			     event->size ? (const char *)(event + 1) : NULL);
		break;
	case ALTMMAP_EVENT_HOLE:
		blocks_punch(history, node, event->offset, event->length);
		break;
	case ALTMMAP_EVENT_SAMPLE:
		history->sampling = event->length;
		break;
	case ALTMMAP_EVENT_FSYNC ... ALTMMAP_EVENT_SYNCFS:
		take_sync(history, node, event);
		break;
	case ALTMMAP_EVENT_CREATE ... ALTMMAP_EVENT_EXCHANGE:
		history->wrote = true;
		if (follows_names(history))
			names_change(history, event);
		break;
	}
}

static void take_inode(struct node *node, const struct altmmap_event *event)
{
	node->st.st_mode = event->mode;
	node->st.st_uid = event->uid;
	node->st.st_gid = event->gid;
	node->st.st_rdev = event->offset;
	node->st.st_atim.tv_nsec = UTIME_OMIT;
	node->st.st_mtim.tv_nsec = UTIME_OMIT;
	node->target = event_text(event, 0);
}

/* Go to where @recording began: from the tree of @target as it stands, back through the log. */
void history_start(struct history *history, const struct recording *recording,
		   const struct target *target, const struct model *model, size_t sector)
{
	struct naming { const struct altmmap_event *event; struct naming *older; } *last = NULL;

	history->recording = recording;
	history->model = model;
	history->block_size = model->tears_pages ? MAX(sector, ALTMMAP_SECTOR) : (size_t)getpagesize();

	for_each_event(event, recording) {
		if (event->type == ALTMMAP_EVENT_INODE) {
			take_inode(history_node(history, event->inode), event);
		} else if (event->type == ALTMMAP_EVENT_FILE) {
			history->root = history_node(history, event->inode);
			history->root->recorded = true;
			history->root->id = event->offset;
		} else if (is_naming(event) && !event->flags && follows_names(history)) {
			struct naming *older = last;

			last = POOL_NEW(&history->scratch, struct naming);
			*last = (struct naming) { event, older };
		}
	}
	if (target->is_directory)
		tree_read(history, target);
	for (; last; last = last->older)
		names_undo(history, last->event);
	names_begin(history);
	history->settled = history->nr_changes;
	history->event = recording->start;
}

/* The call that @point stands before; the point itself if that call failed. */
static const struct altmmap_event *call_at(const struct history *history,
					   const struct altmmap_event *point)
{
	const struct altmmap_event *event = event_after(point);

	for (; event < history->recording->end && event->type != ALTMMAP_EVENT_POINT;
	     event = event_after(event))
		if (event->point == point->point)
			return event;
	return point;
}

/* Cut at @point, which is not before the last cut, or else where the log ends. */
void history_advance(struct history *history, __u64 point)
{
	const struct recording *recording = history->recording;

	history_resume(history);
	for (struct node *node = history->nodes; node; node = node->next)
		blocks_resume(history, node);

	history->cut = NULL;
	for (; history->event < recording->end; history->event = event_after(history->event)) {
		const struct altmmap_event *event = history->event;

		if (event->type == ALTMMAP_EVENT_POINT)
			history->output_size = event->length;
		if (event->type == ALTMMAP_EVENT_POINT && event->point == point && recording->whole_run) {
			history->cut = call_at(history, event);
			break;
		}
		if (event->flags & ALTMMAP_EVENT_CUT)
			history->cut = event;
		else
			take_event(history, event);
	}

	blocks_end_growth(history);
	for (struct node *node = history->nodes; node; node = node->next)
		blocks_cut(history, node);
	history->wrote |= history->nr_changes > history->settled;
	history_choose(history);
}
