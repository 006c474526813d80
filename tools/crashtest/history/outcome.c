// SPDX-License-Identifier: GPL-2.0
/* The states that a cut can leave a history in. */

#include <ctype.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/param.h>

#include "common/report.h"
#include "crashtest/history/chance.h"
#include "crashtest/history/outcome.h"

void outcome_all(struct history *history, bool lost)
{
	for (size_t i = 0; i < history->nr_choices; i++)
		history->choices[i]->lost = lost;
}

static bool lacks_need(const struct change *change)
{
	for (struct change_list *need = change->needs; need; need = need->next)
		if (need->change->lost && need->change->state == PENDING)
			return true;
	return false;
}

/* Make the outcome a possible one, by losing more. */
void outcome_lose_dependents(struct history *history)
{
	size_t logged_at = 0;
	bool gap = false;

	for (struct change *change = history->changes; change; change = change->next) {
		if (change->state != PENDING)
			continue;
		change->lost |= lacks_need(change) || (gap && !change_overtakes(change->taken_at, logged_at));
		if (change->lost && change->ordered) {
			logged_at = MAX(logged_at, change->logged_at);
			gap = true;
		}
	}
}

static void keep_needs(struct history *history)
{
	struct change *work = NULL;

	for (size_t i = 0; i < history->nr_choices; i++) {
		if (history->choices[i]->lost)
			continue;
		history->choices[i]->work = work;
		work = history->choices[i];
	}
	while (work) {
		struct change_list *need = work->needs;

		for (work = work->work; need; need = need->next) {
			if (!need->change->lost || need->change->state != PENDING)
				continue;
			need->change->lost = false;
			need->change->work = work;
			work = need->change;
		}
	}
}

/* Keep the ordered changes that a survivor cannot overtake. Returns whether there were any. */
static bool keep_order(struct history *history)
{
	size_t taken_at = SIZE_MAX;
	bool any = false;

	for (size_t i = history->nr_choices; i--;) {
		struct change *change = history->by_age[i];

		if (change->lost && change->ordered && !change_overtakes(taken_at, change->logged_at)) {
			change->lost = false;
			any = true;
		}
		if (!change->lost)
			taken_at = MIN(taken_at, change->taken_at);
	}
	return any;
}

/* The same, by losing less. */
void outcome_keep_needs(struct history *history)
{
	do
		keep_needs(history);
	while (history->model->order == ORDER_SINCE_SYNC && keep_order(history));
}

static int origin_order(const void *one, const void *other)
{
	const __u64 *a = one, *b = other;

	return (*a > *b) - (*a < *b);
}

/*
 * Lose what the outcome of @other loses, which is of the same recording, and whatever has to
 * go with that. False if a sync has saved some of it here.
 */
bool outcome_like(struct history *history, struct history *other)
{
	__u64 *origins = pool_take(&history->scratch, other->nr_choices * sizeof(*origins));
	bool wanted[CHANGE_SIZE + 1] = {}, found[CHANGE_SIZE + 1] = {};
	size_t count = 0, names = 0;

	for (size_t i = 0; i < other->nr_choices; i++) {
		if (!other->choices[i]->lost)
			continue;
		origins[count++] = other->choices[i]->origin;
		wanted[other->choices[i]->kind] = true;
		names += other->choices[i]->kind == CHANGE_NAME;
	}
	qsort(origins, count, sizeof(*origins), origin_order);
	for (size_t i = 0; i < history->nr_choices; i++) {
		struct change *change = history->choices[i];

		change->lost = bsearch(&change->origin, origins, count, sizeof(*origins), origin_order);
		found[change->kind] |= change->lost;
		names -= change->lost && change->kind == CHANGE_NAME;
	}
	outcome_lose_dependents(history);
	/* Models differ in how they divide data and sizes into changes. */
	return !names && !memcmp(wanted, found, sizeof(found));
}

/* From keeping all on, this counts through every possible outcome. False after the last. */
bool outcome_next(struct history *history)
{
	struct change *last = NULL, *change;

	for (change = history->changes; change; change = change->next)
		if (change->state == PENDING && !change->lost)
			last = change;
	if (!last)
		return false;
	last->lost = true;
	for (change = last->next; change; change = change->next)
		if (change->state == PENDING)
			change->lost = false;
	outcome_lose_dependents(history);
	return true;
}

/* Lose all that has to wait for some one of the ordered changes. */
static void lose_from(struct history *history, __u64 choice)
{
	size_t count = 0;

	for (size_t i = 0; i < history->nr_choices; i++)
		count += history->choices[i]->ordered;
	choice %= count + 1;
	for (struct change *change = history->changes; change; change = change->next)
		if (change->state == PENDING && change->ordered)
			change->lost = !choice--;
	outcome_lose_dependents(history);
}

/*
 * Without --strict, this is the choice that the module makes for the same seed. With it,
 * a version's chance falls with its rank, so that each of a cell's is as likely to be left.
 */
void outcome_by_chance(struct history *history, __u32 keep_percent, __u64 seed)
{
	for (size_t i = 0; i < history->nr_choices; i++) {
		struct change *change = history->choices[i];
		__u64 offset = change->kind == CHANGE_DATA ? change->value : ALTMMAP_MAX_SIZE;

		if (history->model->strict && keep_percent < 100)
			change->lost = !chance(seed, i, 0, keep_percent,
					       keep_percent + (100 - keep_percent) * change->rank);
		else
			change->lost = !chance(seed, change->file->id, offset / history->block_size,
					       keep_percent, 100);
	}
	/* Where changes arrive in order, the last survivor would bring nearly all the rest along. */
	if (history->model->real && keep_percent % 100 && (history->model->order == ORDER_ALWAYS || seed % 2))
		lose_from(history, hash_pair(seed, 0));
	outcome_keep_needs(history);
}

/* Take "N" or "N-M" and any comma off @text. */
static bool take_span(const char **text, unsigned long *first, unsigned long *last)
{
	char *end;

	if (!isdigit((unsigned char)**text))
		return false;
	*first = strtoul(*text, &end, 10);
	*last = *first;
	if (*end == '-' && isdigit((unsigned char)end[1]))
		*last = strtoul(end + 1, &end, 10);
	*text = end + (*end == ',' && end[1]);
	return *first && *first <= *last;
}

bool is_survivor_list(const char *text)
{
	unsigned long first, last;

	if (!strcmp(text, "none"))
		return true;
	while (*text)
		if (!take_span(&text, &first, &last))
			return false;
	return true;
}

void outcome_from_list(struct history *history, const char *survivors)
{
	unsigned long first, last;

	outcome_all(history, true);
	while (take_span(&survivors, &first, &last)) {
		if (last > history->nr_choices)
			fail("The program must do the same as in the run that printed this command.",
			     "--survive names change %lu, but only %zu are unsynced at this cut", last,
			     history->nr_choices);
		while (first <= last)
			history->choices[first++ - 1]->lost = false;
	}
	outcome_keep_needs(history);
}

/* What outcome_from_list() takes; to be freed. */
char *outcome_as_list(const struct history *history)
{
	size_t size, end;
	char *text;
	FILE *list = open_text(&text, &size);

	for (size_t first = 0; first < history->nr_choices; first = end + 1) {
		for (end = first; end < history->nr_choices && !history->choices[end]->lost;)
			end++;
		if (end > first)
			fprintf(list, "%s%zu", ftell(list) ? "," : "", first + 1);
		if (end > first + 1)
			fprintf(list, "-%zu", end);
	}
	if (!ftell(list))
		fputs("none", list);
	fclose(list);
	return text;
}

__u64 outcome_size(const struct history *history, const struct node *file)
{
	const struct version *newer = cell_outcome(&file->size);
	__u64 size = file->synced_size;

	if (history->model->strict || newer->change)
		return newer->value;
	for (struct change_list *item = file->pending; item; item = item->next)
		if (item->change->state == PENDING && !item->change->lost)
			size = MAX(size, MIN(item->change->value + history->block_size,
					     file->live_size));
	return size;
}

/* Sums, since the order of cells differs from run to run. */
static __u64 node_hash(const struct history *history, const struct node *node, int depth)
{
	__u64 size = node->recorded ? outcome_size(history, node) : 0;
	__u64 hash = hash_pair(node->st.st_mode, size);

	if (S_ISLNK(node->st.st_mode))
		hash += hash_bytes(node->target, strlen(node->target));
	for (struct cell *cell = node->cells; cell && depth < MAX_DEPTH; cell = cell->next) {
		const struct version *version = cell_outcome(cell);

		if (version->content && cell->name)
			hash += hash_pair(hash_bytes(cell->name, strlen(cell->name)),
					  node_hash(history, version->content, depth + 1));
		else if (version->content && cell->offset < size)
			hash += hash_pair(cell->offset, version->value);
	}
	return hash;
}

/* Equal for outcomes that leave the same names and bytes. */
__u64 outcome_hash(const struct history *history)
{
	return node_hash(history, history->root, 0);
}

size_t outcome_save(const struct history *history, bool *lost)
{
	size_t count = 0;

	for (size_t i = 0; i < history->nr_choices; i++) {
		lost[i] = history->choices[i]->lost;
		count += lost[i];
	}
	return count;
}
