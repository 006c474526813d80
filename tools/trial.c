// SPDX-License-Identifier: GPL-2.0
/* One trial of crashtest: setup, program, power cut and check, in a fresh folder. */

#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "child.h"
#include "folder.h"
#include "power.h"
#include "progress.h"
#include "report.h"
#include "trial.h"

#define POWER_POLL_MS	2
#define IDLE_POLL_MS	50
#define MAX_OUTPUT	(64 << 20)
#define SHOWN_OUTPUT	2048
#define NOT_FOUND	W_EXITCODE(127, 0)

static struct target folder = { .fd = -1 };
/* The program's output is apart, for the check to read. */
static int run_output, other_output;
static int last_status;

static off_t output_size(int output)
{
	struct stat st;

	return fstat(output, &st) ? 0 : st.st_size;
}

/* Only its end, where the error tends to be. */
static void show_output(int output, FILE *to)
{
	off_t skipped = output_size(output) - SHOWN_OUTPUT;
	char text[SHOWN_OUTPUT + 1] = "";

	if (pread(output, text, SHOWN_OUTPUT, skipped > 0 ? skipped : 0) <= 0)
		return;
	if (skipped > 0)
		fputs("  | ...\n", to);
	for (char *line = strtok(text, "\n"); line; line = strtok(NULL, "\n"))
		fprintf(to, "  | %s\n", line);
}

void show_check_output(void)
{
	show_output(other_output, stdout);
}

static bool power_is_off(void)
{
	return power_state(&folder).state == ALTMMAP_POWER_OFF;
}

/* Run @command until it ends or a scheduled cut strikes. Returns what went wrong, or NULL. */
static const char *run(const struct subject *subject, const char *command, int output,
		       bool cut_ahead)
{
	double deadline = seconds_now() + subject->timeout;

	if (ftruncate(output, 0))
		fail_errno(NULL, "cannot empty the buffer for output");
	last_status = 0;
	child_start(command, output);

	for (;;) {
		bool ended = child_wait(cut_ahead ? POWER_POLL_MS : IDLE_POLL_MS, &last_status);

		if (cut_ahead && power_is_off())
			return NULL;
		if (ended)
			return last_status ? status_text(last_status) : NULL;
		if (seconds_now() > deadline)
			return "timed out";
		if (output_size(output) > MAX_OUTPUT)
			return "printed more than 64 MiB";
	}
}

static void run_or_exit(const struct subject *subject, const char *what, const char *command,
			int output, bool cut_ahead)
{
	const char *failure = run(subject, command, output, cut_ahead);
	const char *remedy = "It must succeed in a fresh folder.";

	if (!failure)
		return;
	if (last_status == NOT_FOUND)
		remedy = "Commands run in a fresh folder: name programs by absolute path or PATH.";
	else if (!last_status)
		remedy = "It must end by itself. If it only needs longer, raise --timeout.";
	progress_clear();
	show_output(output, stderr);
	fail(remedy, "the %s %s, with no power cut", what, failure);
}

static void kill_leftovers(void)
{
	if (!children_kill())
		fail("Commands must not start processes of another user.",
		     "a process of the trial cannot be killed");
}

/* Returns the folder's path if it is to be kept. */
static char *leave_folder(bool keep)
{
	char *path = (char *)folder.path;

	close(folder.fd);
	folder = (struct target) { .fd = -1 };
	if (keep)
		return path;
	folder_remove(path);
	free(path);
	return NULL;
}

static void abandon_trial(void)
{
	if (!folder.path)
		return;
	children_kill();
	/* Nothing can be removed while the power is off. */
	ioctl(folder.fd, ALTMMAP_IOC_DISARM, &(struct altmmap_flags) {});
	leave_folder(false);
}

static int open_output(void)
{
	int fd = memfd_create("output", MFD_CLOEXEC);

	if (fd < 0 || fcntl(fd, F_SETFL, O_APPEND))
		fail_errno(NULL, "cannot make a buffer for output");
	return fd;
}

void trials_prepare(void)
{
	char path[64];

	become_supervisor();
	atexit(abandon_trial);
	run_output = open_output();
	other_output = open_output();
	snprintf(path, sizeof(path), "/proc/%d/fd/%d", getpid(), run_output);
	setenv("ALTMMAP_RUN_OUTPUT", path, 1);
}

/* Leaves the folder armed, and nothing running. What setup starts lives until then. */
static void run_until_cut(const struct subject *subject, struct altmmap_cut cut)
{
	folder.path = folder_create(subject->mount);
	folder = open_target(folder.path, O_RDONLY, DIRECTORY);
	if (fchdir(folder.fd) || setenv("PWD", folder.path, 1))
		fail_errno(NULL, "cannot enter %s", folder.path);
	if (subject->setup)
		run_or_exit(subject, "setup", subject->setup, other_output, false);

	power_arm(&folder);
	if (cut.at_sync != AT_EXIT) {
		/* Otherwise the program would see its sync fail, and act on that. */
		cut.flags = ALTMMAP_CUT_HOLD;
		power_cut(&folder, &cut);
	}
	run_or_exit(subject, "program", subject->run, run_output, cut.at_sync != AT_EXIT);
	kill_leftovers();
}

__u64 count_syncs(const struct subject *subject)
{
	__u64 syncs;

	run_until_cut(subject, (struct altmmap_cut) { .at_sync = AT_EXIT });
	syncs = power_state(&folder).syncs;
	abandon_trial();
	return syncs;
}

struct outcome run_trial(const struct subject *subject, struct altmmap_cut cut)
{
	struct outcome outcome = {};

	run_until_cut(subject, cut);
	outcome.missed = cut.at_sync != AT_EXIT && !power_is_off();

	/* This ends the scheduled cut if that struck, and is the cut at exit if not. */
	cut.at_sync = 0;
	power_cut(&folder, &cut);
	power_disarm(&folder);

	outcome.failure = run(subject, subject->check, other_output, false);
	kill_leftovers();
	outcome.folder = leave_folder(outcome.failure && subject->preserve);
	return outcome;
}
