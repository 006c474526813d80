// SPDX-License-Identifier: GPL-2.0
/* The model of directories, with --strict: which operations can survive without which. */

#include "recording.h"

/* @before is what the name stood for until now. */
static void name_set(struct history *history, struct change *change, struct node *dir,
		     const char *name, struct node *before, struct node *after)
{
	struct cell *cell = history_cell(history, dir, 0, name, true);

	if (!cell->newest) {
		cell->newest = POOL_NEW(&history->pool, struct version);
		cell->newest->content = before;
	}
	history_set(history, cell, change, after, 0);
	if (before && !before->name) {
		before->parent = dir;
		before->name = name;
	}
	if (after) {
		after->parent = dir;
		after->name = name;
		after->named = change;
	}
}

/* A directory goes only when it is empty on the disk too. */
static void need_emptied(struct history *history, struct change *change, struct node *node)
{
	if (!node || !S_ISDIR(node->st.st_mode))
		return;
	for (struct change_list *item = node->pending; item; item = item->next)
		history_need(history, change, item->change);
}

/* Nothing moves into a directory that then turns out not to exist. */
static void need_path(struct history *history, struct change *change, struct node *dir)
{
	for (int depth = 0; dir && depth < MAX_DEPTH; dir = dir->parent, depth++)
		history_need(history, change, dir->named);
}

static void name_move(struct history *history, struct change *change, struct node *dir)
{
	const struct altmmap_event *event = change->event;
	struct node *replaced = event->replaced ? history_node(history, event->replaced) : NULL;
	struct node *to_dir = history_node(history, event->to_dir);
	struct node *back = event->type == ALTMMAP_EVENT_EXCHANGE ? replaced : NULL;

	if (!back)
		need_emptied(history, change, replaced);
	if (to_dir != dir) {
		history_list(history, &to_dir->pending, change);
		need_path(history, change, to_dir);
		need_path(history, change, back ? dir : NULL);
	}
	/* Out of order, these could make a directory its own ancestor. */
	if (to_dir != dir && (S_ISDIR(event->mode) || (back && S_ISDIR(back->st.st_mode)))) {
		history_need(history, change, history->last_dir_move);
		history->last_dir_move = change;
	}
	name_set(history, change, dir, event_text(event, 0), change->file, back);
	name_set(history, change, to_dir, event_text(event, 1), replaced, change->file);
}

void names_change(struct history *history, const struct altmmap_event *event)
{
	struct node *node = history_node(history, event->inode);
	struct node *dir = history_node(history, event->dir);
	struct change *change = history_change(history, CHANGE_NAME, node);
	struct node *gone = NULL;

	change->event = event;
	history_list(history, &dir->pending, change);
	switch (event->type) {
	case ALTMMAP_EVENT_CREATE:
	case ALTMMAP_EVENT_LINK:
		name_set(history, change, dir, event_text(event, 0), NULL, node);
		break;
	case ALTMMAP_EVENT_UNLINK:
		gone = node;
		need_emptied(history, change, node);
		name_set(history, change, dir, event_text(event, 0), node, NULL);
		break;
	default:
		if (event->type == ALTMMAP_EVENT_RENAME && event->replaced)
			gone = history_node(history, event->replaced);
		name_move(history, change, dir);
	}

	/* Another user's file is not in the recording, so it cannot come back. */
	if (gone && S_ISREG(gone->st.st_mode) && !gone->recorded)
		change_sync(change);
}

void names_sync(struct node *dir)
{
	for (; dir->pending; dir->pending = dir->pending->next)
		change_sync(dir->pending->change);
}
