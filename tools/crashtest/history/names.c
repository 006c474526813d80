// SPDX-License-Identifier: GPL-2.0
/* Directory operations: which can survive without which, and what a sync saves of them. */

#include <unistd.h>

#include "crashtest/history/names.h"

static void name_count(struct cell *cell, struct node *after)
{
	struct node *before = cell->newest ? (struct node *)cell->newest->content : NULL;

	if (before)
		before->links--;
	if (!after)
		return;
	after->links++;
	after->parent = cell->owner;
	after->name = cell->name;
}

/* Before any change: @name, which must last, stands for @node or for nothing. */
void names_put(struct history *history, struct node *dir, const char *name, struct node *node)
{
	struct cell *cell = history_cell(history, dir, 0, name, true);

	name_count(cell, node);
	cell->newest = cell->newest ?: POOL_NEW(&history->pool, struct version);
	cell->newest->content = node;
}

static struct node *replaced_by(struct history *history, const struct altmmap_event *event)
{
	return event->replaced ? history_node(history, event->replaced) : NULL;
}

void names_undo(struct history *history, const struct altmmap_event *event)
{
	bool gave = event->type == ALTMMAP_EVENT_CREATE || event->type == ALTMMAP_EVENT_LINK;

	if (event->to_dir)
		names_put(history, history_node(history, event->to_dir), event_text(event, 1),
			  replaced_by(history, event));
	names_put(history, history_node(history, event->dir), event_text(event, 0),
		  gave ? NULL : history_node(history, event->inode));
}

/* Undoing a link leaves its file going by a name that it does not have yet. */
void names_begin(struct history *history)
{
	for (struct node *dir = history->nodes; dir; dir = dir->next)
		for (struct cell *cell = dir->cells; cell && cell->name; cell = cell->next)
			name_count(cell, (struct node *)cell->newest->content);
}

static void name_set(struct history *history, struct change *change, struct node *dir,
		     const char *name, struct node *node)
{
	struct cell *cell = history_cell(history, dir, 0, name, true);

	name_count(cell, node);
	history_set(history, cell, change, node, 0);
}

/* A directory goes only when it is empty on the disk too. */
static void need_emptied(struct history *history, struct change *change, struct node *node)
{
	if (!node || !S_ISDIR(node->st.st_mode))
		return;
	for (struct change_list *item = node->pending; item; item = item->next)
		history_need(history, change, item->change);
}

/*
 * Nothing moves into a directory that then turns out not to exist. Renames do not matter:
 * without them, the directory is where it was made.
 */
static void need_made(struct history *history, struct change *change, struct node *dir)
{
	for (; dir->created; dir = history_node(history, dir->created->event->dir))
		history_need(history, change, dir->created);
}

static void name_move(struct history *history, struct change *change, struct node *dir)
{
	const struct altmmap_event *event = change->event;
	struct node *replaced = replaced_by(history, event);
	struct node *to_dir = history_node(history, event->to_dir);
	struct node *back = event->type == ALTMMAP_EVENT_EXCHANGE ? replaced : NULL;

	if (!back)
		need_emptied(history, change, replaced);
	if (to_dir != dir) {
		history_list(history, &to_dir->pending, change);
		need_made(history, change, to_dir);
		if (back)
			need_made(history, change, dir);
	}
	/* Out of order, these could make a directory its own ancestor. */
	if (to_dir != dir && (S_ISDIR(event->mode) || (back && S_ISDIR(back->st.st_mode)))) {
		history_need(history, change, history->last_dir_move);
		history->last_dir_move = change;
	}
	if (to_dir != dir && !back && !S_ISDIR(event->mode) && history->model->rename_tears)
		history_list(history, &history->file_moves, change);
	name_set(history, change, dir, event_text(event, 0), back);
	name_set(history, change, to_dir, event_text(event, 1), change->file);
	if (back && history->model->sync_saves_exchange)
		history_list(history, &back->namings, change);
}

/* What another user has cannot be brought back, nor can their directory be emptied. */
static bool is_beyond_us(const struct node *node, bool gone)
{
	if (S_ISDIR(node->st.st_mode))
		return geteuid() && node->st.st_uid != geteuid();
	return gone && S_ISREG(node->st.st_mode) && !node->recorded;
}

void names_change(struct history *history, const struct altmmap_event *event)
{
	struct node *node = history_node(history, event->inode);
	struct node *dir = history_node(history, event->dir);
	struct change *change = history_change(history, CHANGE_NAME, node);
	struct node *replaced = replaced_by(history, event);

	change->event = event;
	history_order(history, change);
	history_list(history, &dir->pending, change);
	if (event->type != ALTMMAP_EVENT_EXCHANGE || history->model->sync_saves_exchange)
		history_list(history, &node->namings, change);
	if (event->type == ALTMMAP_EVENT_CREATE)
		node->created = change;
	if (event->type == ALTMMAP_EVENT_RENAME || event->type == ALTMMAP_EVENT_LINK)
		change->logged_at = node->synced_at;
	if (event->type == ALTMMAP_EVENT_UNLINK)
		need_emptied(history, change, node);
	if (event->to_dir)
		name_move(history, change, dir);
	else
		name_set(history, change, dir, event_text(event, 0),
			 event->type == ALTMMAP_EVENT_UNLINK ? NULL : node);

	if (!history->model->strict || is_beyond_us(node, event->type == ALTMMAP_EVENT_UNLINK) ||
	    (replaced && is_beyond_us(replaced, event->type == ALTMMAP_EVENT_RENAME)))
		change_sync(change);
}

static void sync_list(struct change_list **list)
{
	for (; *list; *list = (*list)->next)
		change_sync((*list)->change);
}

/* A new directory is saved with whatever is saved in it. */
static void sync_new_path(struct node *dir)
{
	for (int depth = 0; dir && depth < MAX_DEPTH; dir = dir->parent, depth++)
		if (dir->created && dir->created->state == PENDING)
			sync_list(&dir->namings);
}

/* From here on, the file of the rename @move can get its new name and keep its old one. */
static void move_tear(struct history *history, struct change *move, struct node *from)
{
	struct version *version = history_cell(history, from, 0, event_text(move->event, 0), false)->newest;
	struct change *removal = history_change(history, CHANGE_NAME, move->file);

	while (version->change != move)
		version = version->older;
	version->change = removal;
	removal->event = move->event;
	removal->origin = ~move->origin;
	removal->leftover = true;
	history_order(history, removal);
	history_need(history, removal, move);
	history_list(history, &from->pending, removal);
	history_list(history, &move->file->namings, removal);
}

void names_sync_dir(struct history *history, struct node *dir)
{
	for (; history->file_moves; history->file_moves = history->file_moves->next) {
		struct change *move = history->file_moves->change;

		if (move->state == PENDING && move->event->dir != dir->inode)
			move_tear(history, move, history_node(history, move->event->dir));
	}
	sync_list(&dir->pending);
	if (history->model->fsync >= SAVES_NAMES) {
		sync_list(&dir->namings);
		sync_new_path(dir->parent);
	}
	if (history->model->dirsync_saves_all)
		change_sync(history->last_ordered);
}

void names_sync_file(struct node *file, enum saves saves)
{
	if (saves >= SAVES_CREATION)
		change_sync(file->created);
	if (saves >= SAVES_NAMES) {
		sync_list(&file->namings);
		sync_new_path(file->parent);
	}
	if (saves >= SAVES_WRITE_TIME)
		change_sync(file->before_write);
}
