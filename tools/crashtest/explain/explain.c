// SPDX-License-Identifier: GPL-2.0
/* Putting an outcome into words. */

#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <sys/param.h>

#include "common/report.h"
#include "crashtest/explain/explain.h"

#define MAX_LOST_ITEMS	6
#define MAX_KEPT_ITEMS	3
#define RANDOM_LETTERS	6	/* of mkstemp */

static void print_name(FILE *to, const struct node *dir, const char *name, int depth)
{
	if (dir && dir->parent && depth < MAX_DEPTH) {
		print_name(to, dir->parent, dir->name, depth + 1);
		putc('/', to);
	}
	for (name = name ?: "(unnamed)"; *name; name++)
		putc(iscntrl((unsigned char)*name) ? '?' : *name, to);
}

static void print_path(FILE *to, const struct node *node)
{
	print_name(to, node->parent, node->name, 0);
}

static const char *call_name(const struct altmmap_event *event)
{
	static const char *const names[] = {
		[ALTMMAP_EVENT_FSYNC] = "fsync", [ALTMMAP_EVENT_FDATASYNC] = "fdatasync",
		[ALTMMAP_EVENT_MSYNC] = "msync", [ALTMMAP_EVENT_OSYNC] = "O_SYNC write",
		[ALTMMAP_EVENT_DIRSYNC] = "fsync", [ALTMMAP_EVENT_SYNCFS] = "sync",
		[ALTMMAP_EVENT_CREATE] = "create", [ALTMMAP_EVENT_LINK] = "link",
		[ALTMMAP_EVENT_UNLINK] = "unlink", [ALTMMAP_EVENT_RENAME] = "rename",
		[ALTMMAP_EVENT_EXCHANGE] = "exchange", [ALTMMAP_EVENT_WRITE] = "write",
		[ALTMMAP_EVENT_POINT] = "a failing call",
	};

	if (event->type == ALTMMAP_EVENT_CREATE && !S_ISREG(event->mode))
		return S_ISDIR(event->mode) ? "mkdir" : S_ISLNK(event->mode) ? "symlink" : "mknod";
	return event->type == ALTMMAP_EVENT_UNLINK && S_ISDIR(event->mode) ? "rmdir" :
									     names[event->type];
}

static void print_call(FILE *to, struct history *history, const struct altmmap_event *event)
{
	fprintf(to, "%s(", call_name(event));
	if (event->dir)
		print_name(to, history_node(history, event->dir), event_text(event, 0), 0);
	else if (event->inode)
		print_path(to, history_node(history, event->inode));
	if (event->to_dir) {
		fputs(", ", to);
		print_name(to, history_node(history, event->to_dir), event_text(event, 1), 0);
	}
	putc(')', to);
}

char *explain_call(struct history *history, const struct altmmap_event *event)
{
	size_t size;
	char *text;
	FILE *to = open_text(&text, &size);

	print_call(to, history, event);
	fclose(to);
	return text;
}

/* A cell is spoken of by its newest version. */
static bool is_told(const struct change *change, bool lost)
{
	return change->lost == lost && (change->state == PENDING || change->state == DROPPED) &&
	       (change->kind == CHANGE_NAME || !change->superseded);
}

static bool keeps_older(const struct change *change)
{
	for (struct change_list *need = change->needs; need; need = need->next) {
		struct change *older = need->change;

		if (older->kind == change->kind && older->state == PENDING && !older->lost)
			return true;
	}
	return false;
}

static int told_order(const void *one, const void *other)
{
	const struct change *a = *(struct change **)one, *b = *(struct change **)other;
	__u64 x = a->kind == CHANGE_NAME ? 0 : a->file->id + 1;
	__u64 y = b->kind == CHANGE_NAME ? 0 : b->file->id + 1;

	if (x != y)
		return x < y ? -1 : 1;
	if (a->kind != b->kind)
		return a->kind < b->kind ? -1 : 1;
	return (a->kind == CHANGE_DATA ? a->value < b->value : a->number < b->number) ? -1 : 1;
}

/* Returns how many of the @count changes it has covered. */
static size_t print_item(FILE *to, struct history *history, struct change **told, size_t count)
{
	const struct change *first = told[0];
	size_t run = 1;
	__u64 end;

	if (first->kind == CHANGE_NAME) {
		if (first->leftover)
			fputs("the removal of the old name by ", to);
		print_call(to, history, first->event);
		return 1;
	}
	if (first->kind == CHANGE_SIZE) {
		fprintf(to, "the size %llu of ", first->value);
		print_path(to, first->file);
		return 1;
	}

	while (run < count && told[run]->file == first->file && told[run]->kind == CHANGE_DATA &&
	       told[run]->value == first->value + run * history->block_size)
		run++;
	end = first->value + run * history->block_size;
	if (first->file->live_size > first->value)
		end = MIN(end, first->file->live_size);
	if (first->lost && keeps_older(first))
		fputs("the last change to ", to);
	print_path(to, first->file);
	fprintf(to, " %llu-%llu", first->value, end - 1);
	return run;
}

/* The unsynced changes that are @lost, or else those that are not. Empty if there are none. */
char *explain_changes(struct history *history, bool lost)
{
	size_t count = 0, done = 0, size;
	struct change **told;
	char *text;
	FILE *to = open_text(&text, &size);

	for (struct change *change = history->changes; change; change = change->next)
		count++;
	told = calloc(count + 1, sizeof(*told));
	count = 0;
	if (!told)
		fail_errno(NULL, "cannot explain a failure");
	for (struct change *change = history->changes; change; change = change->next)
		if (is_told(change, lost))
			told[count++] = change;
	qsort(told, count, sizeof(*told), told_order);

	for (int items = 0; done < count && items < (lost ? MAX_LOST_ITEMS : MAX_KEPT_ITEMS); items++) {
		fputs(items ? " and " : "", to);
		done += print_item(to, history, told + done, count - done);
	}
	if (done < count)
		fprintf(to, " and %zu more", count - done);
	fclose(to);
	free(told);
	if (lost || done == count)
		return text;
	free(text);
	return text_of(ALL_ELSE);
}

/* What reached the disk and what did not, from two results of explain_changes(); to be freed. */
char *explain_sides(const char *kept, const char *lost)
{
	if (!*lost && (!*kept || !strcmp(kept, ALL_ELSE)))
		return text_of("nothing was lost");
	if (!*lost)
		return text_of("nothing was lost, not even %s", kept);
	if (*kept)
		return text_of("%s reached the disk, %s did not", kept, lost);
	return text_of("%s did not reach the disk", lost);
}

/* Names that differ only in numbers, or in what mkstemp fills in, play one part. */
static __u64 role_of(const struct node *node)
{
	const char *name = node->name ?: "";
	size_t length = strlen(name);
	__u64 hash = 0;

	if (!name[strspn(name, "0123456789abcdef")] && strpbrk(name, "0123456789"))
		return 0;
	if (length > RANDOM_LETTERS && strchr("._-", name[length - RANDOM_LETTERS - 1]))
		length -= RANDOM_LETTERS;
	for (size_t i = 0; i < length; i++)
		if (!isdigit((unsigned char)name[i]))
			hash = hash_pair(hash, name[i]);
	return hash;
}

/* Under a real model, is @change lost only because an older operation is? */
static bool only_follows(const struct history *history, const struct change *change, bool gap)
{
	return gap && history->model->real && (change->ordered || !change->taken_at ||
					       (change->kind == CHANGE_SIZE && history->model->order == ORDER_ALWAYS));
}

/* Under any model, is @change a directory operation that cannot do without a lost one? */
static bool follows_on_name(const struct change *change)
{
	for (struct change_list *need = change->needs; need; need = need->next)
		if (change->kind == CHANGE_NAME && need->change->kind == CHANGE_NAME &&
		    is_told(need->change, true))
			return true;
	return false;
}

/* The words of one line, but for those that vary: numbers, paths and random names. */
static __u64 hash_words(__u64 hash, const char *line)
{
	for (size_t length; *line && *line != '\n'; line += length ?: 1) {
		length = strcspn(line, " \t\n");
		if (length && strcspn(line, "/0123456789") >= length)
			hash = hash_pair(hash, hash_bytes(line, length));
	}
	return hash;
}

/* A complaint is in the first line of what a check prints, or in the last. */
static __u64 complaint_of(const struct verdict *verdict)
{
	const char *output = verdict->output, *last = output + strlen(output);

	while (last > output && last[-1] == '\n')
		last--;
	while (last > output && last[-1] != '\n')
		last--;
	return hash_words(hash_words(hash_bytes(verdict->failure, strlen(verdict->failure)), output), last);
}

/*
 * Equal for outcomes that lose something of the same files, and get the same complaint. Each
 * loss sets a few bits, so that it does not matter how often it comes.
 */
struct cause explain_cause(struct history *history, const struct verdict *verdict)
{
	const struct altmmap_event *moment = history->failed ?: history->cut;
	struct cause cause = {};
	__u64 bits[16] = {}, role;
	bool gap = false;

	for (struct change *change = history->changes; change; change = change->next) {
		if (!is_told(change, true) || only_follows(history, change, gap) ||
		    follows_on_name(change))
			continue;
		role = hash_pair(role_of(change->file), change->event ? change->event->type :
									change->state);
		for (int i = 0; i < 4; i++, role >>= 10)
			bits[role / 64 % 16] |= 1ULL << role % 64;
		cause.kinds |= 1U << change->kind;
		cause.losses = hash_pair(cause.losses, hash_pair(role_of(change->file), change->number));
		gap |= change->ordered;
	}
	cause.hash = hash_bytes(bits, sizeof(bits));
	/* A recovery that fails when it is cut has a fault of its own. */
	cause.losses = cause.kinds && !verdict->second_cut ? hash_pair(cause.losses, cause.hash) : 0;
	/* Where nothing is lost, it is the moment that is wrong. */
	if (!cause.kinds && moment)
		cause.hash = hash_pair(moment->type, role_of(history_node(history, moment->inode)));
	cause.hash = hash_pair(cause.hash, complaint_of(verdict) + !!verdict->second_cut);
	return cause;
}
