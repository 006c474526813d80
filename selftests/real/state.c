// SPDX-License-Identifier: GPL-2.0
/*
 * A cut has too many outcomes to list, but few directory operations. For each subset of
 * those, start from losing all else. Give each size and block the oldest version that matches
 * the state, keep what that needs, and repeat. No step keeps anything that a matching outcome
 * could lose, so this ends at such an outcome if there is one.
 */
#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#include "crashtest/history/outcome.h"
#include "lib/util.h"
#include "state.h"

static int is_named(const struct dirent *entry)
{
	return entry->d_name[0] != '.';
}

struct state state_read(int dir, const char *name)
{
	struct state entry = { strdup(name) };
	int fd = openat(dir, name, O_RDONLY), count;
	struct dirent **list;
	struct stat st;

	if (fd < 0 || fstat(fd, &st))
		die(name);
	entry.is_dir = S_ISDIR(st.st_mode);
	if (entry.is_dir) {
		count = scandirat(fd, ".", &list, is_named, alphasort);
		if (count < 0)
			die(name);
		entry.size = count;
		entry.entries = calloc(count, sizeof(entry));
		for (int i = 0; i < count; i++) {
			entry.entries[i] = state_read(fd, list[i]->d_name);
			free(list[i]);
		}
		free(list);
	} else {
		entry.size = st.st_size;
		entry.bytes = malloc(entry.size);
		if (read(fd, entry.bytes, entry.size) != entry.size)
			die(name);
	}
	close(fd);
	return entry;
}

void state_free(struct state *state)
{
	for (size_t i = 0; state->is_dir && i < state->size; i++)
		state_free(&state->entries[i]);
	free(state->entries);
	free(state->bytes);
	free(state->name);
	*state = (struct state) {};
}

static void spell_bytes(FILE *out, const struct state *file)
{
	for (size_t start = 0, end = 0; start < file->size; start = end) {
		while (end < file->size && file->bytes[end] == file->bytes[start])
			end++;
		fprintf(out, "%s%zu%c", start ? "," : "", end - start, file->bytes[start] ?: 'z');
	}
}

static void spell_dir(FILE *out, const struct state *dir, const char *prefix)
{
	for (const struct state *entry = dir->entries; entry < dir->entries + dir->size; entry++) {
		char path[64];

		snprintf(path, sizeof(path), "%s%s%c", prefix, entry->name, entry->is_dir ? '/' : '=');
		fprintf(out, " %s", path);
		if (entry->is_dir)
			spell_dir(out, entry, path);
		else
			spell_bytes(out, entry);
	}
}

char *state_text(const struct state *state)
{
	size_t size;
	char *text;
	FILE *out = open_memstream(&text, &size);

	spell_dir(out, state, "");
	fputc(' ', out);
	fclose(out);
	return text;
}

struct fit {
	struct history *history;
	bool moved;		/* this pass has kept more */
};

/* Without @bytes, @length is a size. */
static bool version_matches(const struct version *version, const char *bytes, size_t length)
{
	if (!bytes)
		return version->value == length;
	return version->content ? !memcmp(version->content, bytes, length) : all_bytes(bytes, 0, length);
}

static bool fit_cell(struct fit *fit, const struct cell *cell, const char *bytes, size_t length)
{
	const struct version *left = cell_outcome(cell), *oldest = NULL;

	if (version_matches(left, bytes, length))
		return true;
	for (const struct version *each = cell->newest; each && each != left; each = each->older)
		if (each->change->state == PENDING && version_matches(each, bytes, length))
			oldest = each;
	if (!oldest)
		return false;
	oldest->change->lost = false;
	fit->moved = true;
	return true;
}

static bool fit_file(struct fit *fit, struct node *node, const struct state *file)
{
	size_t block = fit->history->block_size;
	static const struct cell hole;

	for (size_t at = 0; at < file->size; at += block)
		if (!fit_cell(fit, history_cell(fit->history, node, at, NULL, false) ?: &hole,
			      file->bytes + at, MIN(block, file->size - at)))
			return false;
	return fit_cell(fit, &node->size, NULL, file->size);
}

static bool fit_entry(struct fit *fit, struct node *node, const struct state *entry)
{
	size_t names = 0;

	if (!node || entry->is_dir != S_ISDIR(node->st.st_mode))
		return false;
	if (!entry->is_dir)
		return fit_file(fit, node, entry);
	for (const struct cell *cell = node->cells; cell; cell = cell->next)
		names += !!cell_outcome(cell)->content;
	for (size_t i = 0; names == entry->size && i < names; i++) {
		const struct state *each = &entry->entries[i];
		const struct cell *cell = history_cell(fit->history, node, 0, each->name, false);

		if (!cell || !fit_entry(fit, (struct node *)cell_outcome(cell)->content, each))
			return false;
	}
	return names == entry->size;
}

bool state_is_allowed(const struct state *state, struct history *history)
{
	struct fit fit = { history };
	size_t names = 0;

	/* Directory operations come first among the choices. */
	while (names < history->nr_choices && history->choices[names]->kind == CHANGE_NAME)
		names++;
	for (unsigned long kept = 0; kept < 1UL << names; kept++) {
		outcome_all(history, true);
		for (size_t i = 0; i < names; i++)
			history->choices[i]->lost = !(kept >> i & 1);
		do {
			outcome_keep_needs(history);
			fit.moved = false;
			if (!fit_entry(&fit, history->root, state))
				break;
			if (!fit.moved)
				return true;
		} while (fit.moved);
	}
	return false;
}
