// SPDX-License-Identifier: GPL-2.0
/* Guessing which command an unknown word was meant to be. */

#include <ctype.h>
#include <string.h>
#include <sys/param.h>

#include "common/report.h"
#include "suggest.h"

#define WORD_MAX 16

/* Words that people try, and what to type instead. A guess is never run: it may be wrong. */
static const struct {
	const char *advice;
	const char *words[8];
} guesses[] = {
	{ "altmmapctl create", { "new", "add", "make", "mk", "alloc", "init" } },
	{ "altmmapctl create --backing FILE", { "attach", "load", "open" } },
	{ "altmmapctl destroy", { "rm", "remove", "delete", "del", "detach", "free", "unlink" } },
	{ "altmmapctl list", { "ls", "ps", "nodes" } },
	{ "altmmapctl info", { "show", "status", "stat", "stats", "inspect", "describe" } },
	{ "altmmapctl resize", { "grow", "shrink", "extend", "truncate" } },
	{ "altmmapctl dirty", { "track", "diff", "watch", "changes" } },
	{ "altmmapctl snapshot", { "save", "checkpoint" } },
	{ "altmmapctl rollback", { "restore", "revert", "reset", "undo" } },
	{ "altmmapctl clone", { "copy", "cp", "fork", "dup" } },
	{ "altmmapctl inject", { "fail", "fault", "rule", "delay" } },
	{ "altmmapctl powercut", { "cut", "arm", "disarm" } },
	{ "altmmapctl crashtest", { "test", "check" } },
	{ "altmmapctl version", { "-v", "about" } },
	{ "altmmapctl --help", { "help", "usage", "-?" } },
	{ "mount -t altmmap none DIRECTORY", { "mount", "mkfs" } },
	{ "umount DIRECTORY", { "umount", "unmount" } },
	{ }
};

/* How many letters must be added, dropped, changed or swapped. Both are at most WORD_MAX long. */
static int edits_between(const char *typed, const char *word)
{
	int rows = strlen(typed), columns = strlen(word);
	int edits[WORD_MAX + 1][WORD_MAX + 1];

	for (int i = 0; i <= rows; i++) {
		for (int j = 0; j <= columns; j++) {
			int best = i + j;

			if (i && j) {
				best = MIN(edits[i - 1][j], edits[i][j - 1]) + 1;
				best = MIN(best, edits[i - 1][j - 1] + (typed[i - 1] != word[j - 1]));
			}
			if (i > 1 && j > 1 && typed[i - 1] == word[j - 2] && typed[i - 2] == word[j - 1])
				best = MIN(best, edits[i - 2][j - 2] + 1);
			edits[i][j] = best;
		}
	}
	return edits[rows][columns];
}

/* Take @advice if @typed is nearer to @word than to any before. Short words must be nearer. */
static void consider(const char *typed, const char *word, const char *advice, const char **best,
		     int *fewest)
{
	int edits = edits_between(typed, word);

	if (edits < *fewest && edits <= (int)MIN(strlen(word), 8) / 4) {
		*fewest = edits;
		*best = advice;
	}
}

/* Returns the command line that was probably meant by the unknown @name, or NULL. */
const char *suggest(const struct command *const *commands, const char *name)
{
	const char *best = NULL, *completed = NULL;
	int fewest = WORD_MAX, completions = 0;
	char typed[WORD_MAX + 1] = "";

	if (!strncmp(name, "--", 2))
		name += 2;
	if (strlen(name) > WORD_MAX)
		return NULL;
	for (int i = 0; name[i]; i++)
		typed[i] = tolower((unsigned char)name[i]);

	for (int i = 0; commands[i]; i++) {
		const char *advice = text_of("altmmapctl %s", commands[i]->name);

		consider(typed, commands[i]->name, advice, &best, &fewest);
		if (!strncmp(commands[i]->name, typed, strlen(typed))) {
			completed = advice;
			completions++;
		}
	}
	for (int i = 0; guesses[i].advice; i++)
		for (const char *const *word = guesses[i].words; *word; word++)
			consider(typed, *word, guesses[i].advice, &best, &fewest);
	return fewest && completions == 1 ? completed : best;
}
