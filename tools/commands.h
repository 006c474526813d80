/* SPDX-License-Identifier: GPL-2.0 */
#ifndef COMMANDS_H
#define COMMANDS_H

/* @run gets the words after the name. It returns the exit status, or exits. */
struct command {
	const char *name;
	int (*run)(char **words);
	const char *usage;
	const char *help;
};

extern const struct command create_command, destroy_command, list_command, info_command,
	resize_command, dirty_command, snapshot_command, rollback_command, clone_command,
	inject_command, powercut_command, crashtest_command;

#endif
