// SPDX-License-Identifier: GPL-2.0
/* altmmapctl: find the command, or explain how to give one. */

#include <altmmap.h>
#include <ctype.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/param.h>

#include "commands.h"
#include "common/report.h"

static int version(char **words)
{
	if (words[0])
		usage_error("unexpected argument '%s'", words[0]);
	puts("altmmapctl " ALTMMAP_VERSION);
	return EXIT_SUCCESS;
}

static const struct command version_command = {
	.name = "version",
	.run = version,
	.usage = "  altmmapctl version\n",
	.help = "Print the release of altmmapctl.\n",
};

static const struct command *const commands[] = {
	&create_command, &destroy_command, &list_command, &info_command, &resize_command,
	&dirty_command, &snapshot_command, &rollback_command, &clone_command, &inject_command,
	&powercut_command, &crashtest_command, &version_command, NULL
};

static const struct {
	const char *word;
	const struct command *command;
} aliases[] = {
	{ "ls", &list_command }, { "rm", &destroy_command }, { "--version", &version_command }, { }
};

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
static const char *suggest(const char *name)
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

static const struct command *find_command(const char *name)
{
	const char *advice;

	for (int i = 0; commands[i]; i++)
		if (!strcmp(commands[i]->name, name))
			return commands[i];
	for (int i = 0; aliases[i].word; i++)
		if (!strcmp(aliases[i].word, name))
			return aliases[i].command;

	advice = suggest(name);
	if (advice)
		usage_error("unknown command '%s'; try '%s'", name, advice);
	usage_error("unknown command '%s'", name);
}

static int overview(FILE *to)
{
	fputs("Usage:\n", to);
	for (int i = 0; commands[i]; i++)
		fputs(commands[i]->usage, to);
	fputs("\nPATH is a node, such as /dev/altmmap0, or a file on an altmmap mount.\n"
	      "SIZE is like 4096, 64k, 64M, 64MiB, 1.5G or 0x1000; units are powers of 1024.\n"
	      "The exit status is 0 when done, 1 on failure and 2 for wrong usage.\n"
	      "'ls' stands for list, 'rm' for destroy and '--version' for version.\n"
	      "'altmmapctl COMMAND --help' and altmmapctl(8) say more.\n", to);
	return to == stdout ? EXIT_SUCCESS : EXIT_USAGE;
}

static int help(const struct command *command)
{
	printf("Usage:\n%s\n%s", command->usage, command->help);
	return EXIT_SUCCESS;
}

static bool is_help(const char *word)
{
	return !strcmp(word, "--help") || !strcmp(word, "-h");
}

static int dispatch(char **words)
{
	const struct command *command;

	if (!words[0])
		return overview(stderr);
	if (is_help(words[0]) || !strcmp(words[0], "help"))
		return words[1] ? help(find_command(words[1])) : overview(stdout);

	command = find_command(*words++);
	for (int i = 0; words[i] && strcmp(words[i], "--"); i++)
		if (is_help(words[i]))
			return help(command);
	usage_text = command->usage;
	return command->run(words);
}

int main(int argc, char **argv)
{
	int status;

	guard_standard_streams();
	status = dispatch(argv + !!argc);
	flush_output();
	return status;
}
