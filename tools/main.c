// SPDX-License-Identifier: GPL-2.0
/* altmmapctl: find the command, or explain how to give one. */

#include <altmmap.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

#include "commands.h"
#include "common/report.h"
#include "suggest.h"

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

static const struct command *find_command(const char *name)
{
	const char *advice;

	for (int i = 0; commands[i]; i++)
		if (!strcmp(commands[i]->name, name))
			return commands[i];
	for (int i = 0; aliases[i].word; i++)
		if (!strcmp(aliases[i].word, name))
			return aliases[i].command;

	advice = suggest(commands, name);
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
