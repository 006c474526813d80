// SPDX-License-Identifier: GPL-2.0
/* Running the commands of crashtest: the program once for each cut, the check for each outcome. */

#include <string.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/wait.h>
#include <unistd.h>

#include "child.h"
#include "folder.h"
#include "power.h"
#include "progress.h"
#include "recording.h"
#include "report.h"
#include "rules.h"
#include "tree.h"
#include "trial.h"

#define POWER_POLL_MS	2
#define IDLE_POLL_MS	50
#define SAMPLE_SECONDS	0.01
#define SAMPLE_SHARE	10	/* sampling takes at most one part in so many of the time */
#define MAX_OUTPUT	(64 << 20)
#define SHOWN_OUTPUT	1024	/* from each end */
#define KEPT_OUTPUT	".altmmap-run-output"

static struct target folder = { .fd = -1 };
/* The program's output is apart, for the check to read. */
static int run_output, other_output;
static char *run_output_path;
static int last_status;

static off_t output_size(int output)
{
	struct stat st;

	return fstat(output, &st) ? 0 : st.st_size;
}

/* Its start and its end; to be freed. */
static char *output_text(int output)
{
	off_t size = output_size(output), tail = size - SHOWN_OUTPUT;
	char start[SHOWN_OUTPUT + 1] = "", end[SHOWN_OUTPUT + 1] = "";

	if (pread(output, start, SHOWN_OUTPUT, 0) < 0 ||
	    pread(output, end, SHOWN_OUTPUT, tail > SHOWN_OUTPUT ? tail : SHOWN_OUTPUT) < 0)
		fail_errno(NULL, "cannot read a command's output");
	return text_of("%s%s%s", start, tail > SHOWN_OUTPUT ? "\n...\n" : "", end);
}

void print_output(const char *output, FILE *to)
{
	for (int length; *output; output += length + !!output[length]) {
		length = strcspn(output, "\n");
		if (length)
			fprintf(to, "  | %.*s\n", length, output);
	}
}

static bool power_is_off(void)
{
	return power_state(&folder).state == ALTMMAP_POWER_OFF;
}

/* As write-back would, catch mapped pages between two syncs. Returns when to do so again. */
static double sample_mappings(void)
{
	double start = seconds_now(), cost;

	recording_sample(&folder);
	cost = (seconds_now() - start) * SAMPLE_SHARE;
	return start + (cost > SAMPLE_SECONDS ? cost : SAMPLE_SECONDS);
}

/* Run @command until it ends or a scheduled cut strikes. Returns what went wrong, or NULL. */
static const char *run(const struct subject *subject, const char *command, int output)
{
	double deadline = seconds_now() + subject->timeout, sample_at = 0;
	bool armed = output == run_output;

	if (ftruncate(output, 0))
		fail_errno(NULL, "cannot empty the buffer for output");
	last_status = 0;
	child_start(command, output);

	for (;;) {
		bool ended = child_wait(armed ? POWER_POLL_MS : IDLE_POLL_MS, &last_status);

		if (armed && power_is_off())
			return NULL;
		if (ended)
			return last_status ? status_text(last_status) : NULL;
		if (seconds_now() > deadline)
			return "timed out";
		if (output_size(output) > MAX_OUTPUT)
			return "printed more than 64 MiB";
		if (armed && subject->strict && seconds_now() > sample_at)
			sample_at = sample_mappings();
	}
}

static bool was_not_found(void)
{
	return last_status == W_EXITCODE(126, 0) || last_status == W_EXITCODE(127, 0);
}

static _Noreturn void command_failed(const char *what, const char *failure, int output)
{
	const char *remedy = "It must succeed in a fresh folder.";

	if (was_not_found())
		remedy = REMEDY_NOT_FOUND;
	else if (!last_status)
		remedy = "It must end by itself. If it only needs longer, raise --timeout.";
	progress_clear();
	print_output(output_text(output), stderr);
	fail(remedy, "the %s %s, with no power cut", what, failure);
}

static void kill_leftovers(void)
{
	if (!children_kill())
		fail("Commands must not start processes of another user.",
		     "a process of the trial cannot be killed");
}

void run_finish(void)
{
	struct target left = folder;

	if (!left.path)
		return;
	folder = (struct target) { .fd = -1 };
	children_kill();
	/* Nothing can be removed while the power is off. */
	altmmap_disarm(left.fd);
	close(left.fd);
	folder_remove_at(AT_FDCWD, left.path);
	free((char *)left.path);
}

static void trials_end(void)
{
	run_finish();
	if (run_output_path)
		unlink(run_output_path);
}

/* A check that drops privileges could not open a descriptor of ours, so the output has a name. */
void trials_prepare(void)
{
	char *dir = realpath(getenv("TMPDIR") ?: "/tmp", NULL), *path;

	become_supervisor();
	atexit(trials_end);
	other_output = memfd_create("output", MFD_CLOEXEC);
	if (other_output < 0 || fcntl(other_output, F_SETFL, O_APPEND))
		fail_errno(NULL, "cannot make a buffer for output");

	path = text_of("%s/altmmap-output.XXXXXX", dir ?: "/tmp");
	run_output = mkostemp(path, O_APPEND | O_CLOEXEC);
	if (run_output < 0)
		fail_errno(NULL, "cannot make %s for the program's output", path);
	run_output_path = path;
	if ((!geteuid() && fchmod(run_output, 0644)) || setenv("ALTMMAP_RUN_OUTPUT", path, 1))
		fail_errno(NULL, "cannot share %s", path);
	free(dir);
}

/* What setup starts lives until the cut. */
static void set_up(const struct subject *subject)
{
	const char *failure;

	run_finish();
	folder.path = folder_create(subject->mount);
	folder = open_target(folder.path, O_RDONLY, DIRECTORY);
	if (fchdir(folder.fd) || setenv("PWD", folder.path, 1))
		fail_errno(NULL, "cannot enter %s", folder.path);
	failure = subject->setup ? run(subject, subject->setup, other_output) : NULL;
	if (failure)
		command_failed("setup", failure, other_output);
}

/* In the armed folder. Returns what went wrong, or NULL. */
static const char *run_to_cut(const struct subject *subject, struct scenario scenario,
			      struct altmmap_cut cut)
{
	const char *failure;

	cut.at_sync = scenario.at_sync;
	/* Otherwise the program would see its sync fail, and act on that. */
	cut.flags = ALTMMAP_CUT_HOLD;
	if (cut.at_sync != AT_EXIT)
		power_cut(&folder, &cut);
	if (scenario.fail_at)
		power_cut(&folder, &(struct altmmap_cut) { scenario.fail_at, .flags = ALTMMAP_CUT_FAIL });

	failure = run(subject, subject->run, run_output);
	kill_leftovers();
	/* Giving up is a sound answer to a failed sync. */
	return scenario.fail_at && last_status && !was_not_found() ? NULL : failure;
}

/*
 * Fills in @history. Returns false if the module has to carry out the cuts instead: the
 * recording has no room, or the mount has rules that would hit our writing of outcomes.
 */
bool run_recorded(const struct subject *subject, struct scenario scenario, struct history *history)
{
	bool optional = !subject->strict && !scenario.fail_at;
	const char *failure;

	set_up(subject);
	if (mount_has_io_rules(folder.path) && optional)
		return false;
	if (mount_has_io_rules(folder.path))
		fail("Remove them with 'altmmapctl inject --clear'. For a full disk, use size=.",
		     "--strict and --fail-syncs do not go with a mount's rules on reads or writes");
	if (!optional)
		power_arm(&folder, subject->strict ? ALTMMAP_ARM_STRICT : ALTMMAP_ARM_RECORD);
	else if (altmmap_arm(folder.fd, ALTMMAP_ARM_RECORD))
		return false;

	failure = run_to_cut(subject, scenario, (struct altmmap_cut) {});
	/* It may have lacked the room that the recording took. */
	if (failure && optional && last_status && !was_not_found())
		return false;
	if (failure)
		command_failed("program", failure, run_output);

	history->syncs = power_state(&folder).syncs;
	power_cut(&folder, &(struct altmmap_cut) {});
	if (optional && !recording_fits(&folder))
		return false;
	recording_read(&folder, history);
	power_disarm(&folder);
	return true;
}

static struct verdict check_folder(const struct subject *subject)
{
	const char *failure = run(subject, subject->check, other_output);

	kill_leftovers();
	if (!failure)
		return (struct verdict) {};
	return (struct verdict) { text_of("%s", failure), output_text(other_output), was_not_found() };
}

/* A whole trial, in which the module chooses by @cut. Without one, only the program runs. */
struct verdict run_unrecorded(const struct subject *subject, struct scenario scenario,
			      const struct altmmap_cut *cut, struct run_facts *facts)
{
	const char *failure;

	set_up(subject);
	power_arm(&folder, 0);
	failure = run_to_cut(subject, scenario, cut ? *cut : (struct altmmap_cut) {});
	if (failure)
		command_failed("program", failure, run_output);
	facts->syncs = power_state(&folder).syncs;
	facts->missed = scenario.at_sync != AT_EXIT && !power_is_off();
	if (!cut)
		return (struct verdict) {};

	/* This ends the scheduled cut if that struck, and is the cut at exit if not. */
	power_cut(&folder, cut);
	power_disarm(&folder);
	return check_folder(subject);
}

/* Returns the path of the last trial's folder, which stays; to be freed. */
char *preserve_folder(void)
{
	char *path = (char *)folder.path;

	close(folder.fd);
	folder = (struct target) { .fd = -1 };
	return path;
}

__u64 run_output_hash(void)
{
	char part[4096];
	ssize_t length;
	__u64 hash = 0;

	for (off_t at = 0; (length = pread(run_output, part, sizeof(part), at)) > 0; at += length)
		hash = hash_pair(hash, hash_bytes(part, length));
	return hash;
}

/* In the folder that the program ran in, since files may hold its path. */
struct verdict run_check(const struct subject *subject, struct history *history)
{
	folder_empty(folder.fd, folder.path);
	tree_write(history, &folder);
	return check_folder(subject);
}

/* Returns the path of a new folder with the outcome and the program's output; to be freed. */
char *preserve_outcome(const struct subject *subject, struct history *history)
{
	char *path = folder_create(subject->mount);
	struct target kept = open_target(path, O_RDONLY, DIRECTORY);
	off_t done = 0;
	ssize_t sent;
	int copy;

	folder_empty(kept.fd, path);
	copy = openat(kept.fd, KEPT_OUTPUT, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
	do {
		sent = copy < 0 ? -1 : sendfile(copy, run_output, &done, MAX_OUTPUT);
	} while (sent > 0);
	if (sent < 0)
		fail_errno(NULL, "cannot keep the program's output in %s", path);
	close(copy);
	tree_write(history, &kept);
	close(kept.fd);
	return path;
}
