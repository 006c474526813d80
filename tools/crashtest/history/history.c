// SPDX-License-Identifier: GPL-2.0
/* The cells and changes of history.h. */

#include <search.h>
#include <stdint.h>
#include <string.h>
#include <sys/param.h>

#include "common/report.h"
#include "crashtest/history/history.h"

#define ORDER(a, b)	(((a) > (b)) - ((a) < (b)))

__u64 hash_pair(__u64 a, __u64 b)
{
	__u64 mixed = (a ^ 0x2545f4914f6cdd1dULL) * 0x9e3779b97f4a7c15ULL;

	mixed = ((mixed ^ mixed >> 32) + b) * 0xd6e8feb86659fd93ULL;
	return mixed ^ mixed >> 29;
}

__u64 hash_bytes(const void *bytes, size_t length)
{
	__u64 hash = length, word;

	for (size_t done = 0; done < length; done += sizeof(word)) {
		word = 0;
		if (length - done >= sizeof(word))
			memcpy(&word, bytes + done, sizeof(word));
		else
			memcpy(&word, bytes + done, length - done);
		hash = hash_pair(hash, word);
	}
	return hash;
}

static int node_order(const void *a, const void *b)
{
	return ORDER(((const struct node *)a)->inode, ((const struct node *)b)->inode);
}

static int cell_order(const void *one, const void *other)
{
	const struct cell *a = one, *b = other;

	return node_order(a->owner, b->owner) ?: ORDER(a->offset, b->offset) ?:
	       a->name ? strcmp(a->name, b->name) : 0;
}

static void index_add(void *item, void **tree, int (*order)(const void *, const void *))
{
	if (!tsearch(item, tree, order))
		fail_errno(NULL, "cannot hold the recording");
}

struct node *history_node(struct history *history, __u64 inode)
{
	struct node key = { inode }, *node, **found = tfind(&key, &history->node_tree, node_order);

	if (found)
		return *found;
	node = POOL_NEW(&history->pool, struct node);
	node->inode = inode;
	node->next = history->nodes;
	history->nodes = node;
	index_add(node, &history->node_tree, node_order);
	return node;
}

/* A block of a file, or with @name, which must last, a name in a directory. */
struct cell *history_cell(struct history *history, struct node *owner, __u64 offset,
			  const char *name, bool create)
{
	struct cell key = { owner, offset, name, NULL, owner->cells }, *cell;
	struct cell **found = tfind(&key, &history->cell_tree, cell_order);

	if (found || !create)
		return found ? *found : NULL;
	cell = POOL_NEW(&history->pool, struct cell);
	*cell = key;
	owner->cells = cell;
	owner->nr_cells++;
	index_add(cell, &history->cell_tree, cell_order);
	return cell;
}

void history_list(struct history *history, struct change_list **list, struct change *change)
{
	struct change_list *item = POOL_NEW(&history->pool, struct change_list);

	*item = (struct change_list) { change, *list };
	*list = item;
}

struct change *history_change(struct history *history, enum change_kind kind, struct node *file)
{
	struct change *change = POOL_NEW(&history->pool, struct change);

	*change = (struct change) { kind, .number = history->nr_changes++, .rank = 1, .file = file };
	change->origin = hash_pair((uintptr_t)history->event, kind);
	*(history->changes ? &history->last_change->next : &history->changes) = change;
	history->last_change = change;
	if (kind != CHANGE_NAME) {
		history_list(history, &file->pending, change);
		file->nr_pending++;
	}
	return change;
}

void history_need(struct history *history, struct change *change, struct change *older)
{
	if (older && older != change && older->state == PENDING)
		history_list(history, &change->needs, older);
}

/* @change is a directory operation or a truncation. */
void history_order(struct history *history, struct change *change)
{
	if (history->model->order == ORDER_ALWAYS)
		history_need(history, change, history->last_ordered);
	change->ordered = true;
	history->last_ordered = change;
}

/* Versions reach a disk in order. Without --strict, only the newest ever does. */
void history_set(struct history *history, struct cell *cell, struct change *change,
		 const void *content, __u64 value)
{
	struct version *version = POOL_NEW(&history->pool, struct version), *older = cell->newest;

	if (older && older->change && older->change->kind == change->kind)
		older->change->superseded = true;
	if (older && older->change && older->change->state == PENDING && !history->model->strict)
		older->change->state = MOOT;
	while (older && older->change && older->change->state > DURABLE)
		older = older->older;
	if (older && older->change && older->change->state == PENDING) {
		history_need(history, change, older->change);
		if (change->kind == older->change->kind && change->kind != CHANGE_NAME)
			change->rank = older->change->rank + 1;
	}
	*version = (struct version) { older, change, content, value };
	cell->newest = version;
}

/* Make @change durable, and all that it needs. Chains can be long, so without recursion. */
void change_sync(struct change *change)
{
	if (!change || change->state != PENDING)
		return;
	change->state = DURABLE;
	change->work = NULL;
	while (change) {
		struct change_list *need = change->needs;

		for (change = change->work; need; need = need->next) {
			if (need->change->state != PENDING)
				continue;
			need->change->state = DURABLE;
			need->change->work = change;
			change = need->change;
		}
	}
}

const struct version *cell_outcome(const struct cell *cell)
{
	static const struct version none;
	const struct version *version = cell->newest;

	while (version && version->change && version->change->lost)
		version = version->older;
	return version ?: &none;
}

static bool cell_goes_back(const struct cell *cell)
{
	return cell->newest && cell_outcome(cell) != cell->newest;
}

/* Does the outcome have other contents, or other entries, than the node last had? */
bool node_goes_back(const struct node *file)
{
	bool back = cell_goes_back(&file->size);

	for (const struct cell *cell = file->cells; cell && !back; cell = cell->next)
		back = cell_goes_back(cell);
	return back;
}

/* The first or second string after an event. */
const char *event_text(const struct altmmap_event *event, int nth)
{
	const char *first = (const char *)(event + 1);

	return nth ? first + strlen(first) + 1 : first;
}

static void mark_visible(const struct cell *name)
{
	for (const struct version *version = name->newest; version; version = version->older) {
		if (version->content)
			((struct node *)version->content)->visible = true;
		if (!version->change || version->change->state == DURABLE)
			break;
	}
}

static bool is_fleeting(const struct change *change)
{
	return change->sampled && change->superseded;
}

/* Those that timing decides on come last, so that they do not move the others' numbers. */
static int choice_order(const void *one, const void *other)
{
	const struct change *a = *(struct change **)one, *b = *(struct change **)other;
	int order = ORDER(is_fleeting(a), is_fleeting(b)) ?:
		    ORDER(a->kind != CHANGE_NAME, b->kind != CHANGE_NAME);

	if (!order && a->kind != CHANGE_NAME)
		order = ORDER(a->file->id, b->file->id) ?: ORDER(a->kind, b->kind) ?:
			a->kind == CHANGE_DATA ? ORDER(a->value, b->value) : 0;
	return order ?: ORDER(a->number, b->number);
}

static size_t synced_at(struct history *history, __u64 inode)
{
	return inode ? history_node(history, inode)->synced_at : 0;
}

/* The last sync that could have had a later one take @change along; 0 for none. */
static size_t taken_at(struct history *history, const struct change *change)
{
	const struct altmmap_event *event = change->event;
	const struct model *model = history->model;
	size_t last = change->file->synced_at;

	if (model->order != ORDER_SINCE_SYNC)
		return SIZE_MAX;
	if (!change->ordered) {
		bool waits = change->kind == CHANGE_DATA ? model->data_waits_for_names :
							   model->size_waits_for_names;

		return waits && change->number >= last ? 0 : SIZE_MAX;
	}
	if (change->number >= history->synced_at)
		return 0;
	if (event)
		last = MAX(MAX(last, synced_at(history, event->replaced)),
			   MAX(synced_at(history, event->dir), synced_at(history, event->to_dir)));
	return MAX(last, history->all_synced_at);
}

/* The power is cut here: list what that can choose to lose, and forget what is settled. */
void history_choose(struct history *history)
{
	struct change **link = &history->changes, *change;
	size_t count = 0;

	for (struct node *node = history->nodes; node; node = node->next)
		node->visible = node == history->root;
	for (struct node *node = history->nodes; node; node = node->next)
		for (struct cell *cell = node->cells; cell && cell->name; cell = cell->next)
			mark_visible(cell);

	while ((change = *link)) {
		if (change->state == PENDING && change->kind != CHANGE_NAME && !change->file->visible &&
		    !(change->ordered && history->model->real))
			change->state = HIDDEN;
		change->lost = change->state > DURABLE;
		change->taken_at = change->state == PENDING ? taken_at(history, change) : SIZE_MAX;
		count += change->state == PENDING;
		if (change->state == DURABLE || change->state == MOOT) {
			*link = change->next;
		} else {
			history->last_change = change;
			link = &change->next;
		}
	}

	history->choices = pool_take(&history->scratch, count * sizeof(void *));
	for (change = history->changes; change; change = change->next)
		if (change->state == PENDING)
			history->choices[history->nr_choices++] = change;
	history->by_age = memcpy(pool_take(&history->scratch, count * sizeof(void *)), history->choices,
				 count * sizeof(void *));
	qsort(history->choices, history->nr_choices, sizeof(void *), choice_order);
}

/* The power was not cut there after all. */
void history_resume(struct history *history)
{
	for (struct change *change = history->changes; change; change = change->next)
		if (change->state == HIDDEN)
			change->state = PENDING;
	history->nr_choices = 0;
	pool_free(&history->scratch);
}

static void leave_to_pool(void *item)
{
	(void)item;
}

void history_free(struct history *history)
{
	tdestroy(history->node_tree, leave_to_pool);
	tdestroy(history->cell_tree, leave_to_pool);
	pool_free(&history->pool);
	pool_free(&history->scratch);
	*history = (struct history) {};
}
