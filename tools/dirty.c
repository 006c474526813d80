// SPDX-License-Identifier: GPL-2.0
/* dirty. */

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "commands.h"
#include "common/options.h"
#include "common/report.h"
#include "common/target.h"
#include "crashtest/run/child.h"

#define MAX_RANGES	(1 << 20)	/* as many as a tracker holds */
#define WATCH_PAUSE_MS	100

static int open_tracker(const char *path)
{
	static const struct reason reasons[] = {
		{ EMFILE, "it has as many trackers as one object may", "Stop one of them." },
		REASON_UNTRACKED,
		{ }
	};
	struct target target = open_target(path, O_RDONLY, OBJECT);
	int tracker = altmmap_track(target.fd);

	if (tracker < 0)
		fail_errno(reasons, "cannot track %s", path);
	/* A tracker alone does not keep the node busy. */
	close(target.fd);
	return tracker;
}

static void print_ranges(int tracker)
{
	static struct altmmap_range ranges[MAX_RANGES];
	__u32 remaining;

	do {
		int count = altmmap_collect_ranges(tracker, ranges, MAX_RANGES, &remaining, NULL);

		if (count < 0)
			fail_errno(NULL, "cannot collect the written ranges");
		for (int i = 0; i < count; i++)
			printf("%llu %llu\n", ranges[i].offset, ranges[i].length);
	} while (remaining);
	flush_output();
}

static int watch_ranges(const char *path)
{
	struct pollfd fds[2] = { { .events = POLLIN }, { .events = POLLIN } };
	struct pollfd *stop = &fds[0], *tracker = &fds[1];
	sigset_t signals;

	sigemptyset(&signals);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGTERM);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	stop->fd = signalfd(-1, &signals, SFD_CLOEXEC);
	if (stop->fd < 0)
		fail_errno(NULL, "cannot wait for signals");
	tracker->fd = open_tracker(path);
	if (isatty(STDERR_FILENO))
		note("watching %s; Ctrl-C stops", path);

	for (;;) {
		if (poll(fds, 2, -1) < 0 && errno != EINTR)
			fail_errno(NULL, "cannot watch %s", path);
		print_ranges(tracker->fd);
		if (stop->revents || tracker->revents & POLLHUP)
			return EXIT_SUCCESS;
		/* Each collect costs a busy writer a fault on every page. */
		poll(stop, 1, WATCH_PAUSE_MS);
	}
}

static int run_tracked(const char *path, char **command)
{
	static const struct reason reasons[] = {
		{ ENOENT, "no such program", "For a shell command, write: -- sh -c 'COMMAND'" },
		{ EACCES, "permission denied", "Make it executable." },
		{ }
	};
	int tracker = open_tracker(path), status;
	posix_spawn_file_actions_t actions;
	pid_t pid;

	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, STDERR_FILENO, STDOUT_FILENO);
	signal(SIGCHLD, SIG_DFL);
	errno = posix_spawnp(&pid, command[0], &actions, NULL, command, environ);
	posix_spawn_file_actions_destroy(&actions);
	if (errno)
		fail_errno(reasons, "cannot run %s", command[0]);

	/* Ctrl-C ends the command, and what it wrote is still wanted. */
	signal(SIGINT, SIG_IGN);
	if (waitpid(pid, &status, 0) < 0)
		fail_errno(NULL, "cannot wait for %s", command[0]);
	signal(SIGINT, SIG_DFL);

	print_ranges(tracker);
	if (status)
		fail(NULL, "%s %s", command[0], status_text(status));
	return EXIT_SUCCESS;
}

static int do_dirty(char **words)
{
	struct option path = { "PATH", OPERAND }, watching = { "--watch", FLAG };
	char **command = parse_options_and_rest(words, OPTIONS(&path, &watching));

	if (!*command == !watching.value)
		usage_error("give either --watch, or -- and a command");
	return *command ? run_tracked(path.value, command) : watch_ranges(path.value);
}

const struct command dirty_command = {
	.name = "dirty",
	.run = do_dirty,
	.usage = "  altmmapctl dirty PATH -- COMMAND...\n"
		 "  altmmapctl dirty PATH --watch\n",
	.help = "Print \"OFFSET LENGTH\", in bytes, for each page range that any process writes\n"
		"while COMMAND runs. COMMAND's own output goes to standard error. If it fails,\n"
		"the ranges are still printed and the exit status is 1.\n\n"
		"  --watch  print ranges as they are written, until interrupted or PATH is gone\n",
};
