// SPDX-License-Identifier: GPL-2.0
/* The states that a cut can leave a history in. */

#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <sys/param.h>

#include "chance.h"
#include "outcome.h"
#include "report.h"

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
	for (struct change *change = history->changes; change; change = change->next)
		if (change->state == PENDING && lacks_need(change))
			change->lost = true;
}

/* The same, by losing less. */
void outcome_keep_needs(struct history *history)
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
			change->lost = lacks_need(change);
	return true;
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

		if (history->strict && keep_percent < 100)
			change->lost = !chance(seed, i, 0, keep_percent,
					       keep_percent + (100 - keep_percent) * change->rank);
		else
			change->lost = !chance(seed, change->file->id, offset / history->block_size,
					       keep_percent, 100);
	}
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

	if (history->strict || newer->change)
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
