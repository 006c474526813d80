// SPDX-License-Identifier: GPL-2.0
/* Running the commands of crashtest: the program up to a cut, and the check on each outcome. */

#include <sys/wait.h>
#include <unistd.h>

#include "common/power.h"
#include "common/report.h"
#include "common/rules.h"
#include "crashtest/history/recording.h"
#include "crashtest/run/child.h"
#include "crashtest/run/folder.h"
#include "crashtest/run/output.h"
#include "crashtest/run/progress.h"
#include "crashtest/run/trial.h"
#include "crashtest/write/tree.h"

#define POWER_POLL_MS	2
#define IDLE_POLL_MS	50
#define SAMPLE_SECONDS	0.01
#define SAMPLE_SHARE	10	/* sampling takes at most one part in so many of the time */

static struct target folder = { .fd = -1 };
static int last_status;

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
static const char *run(const struct subject *subject, const char *command, int output, bool armed)
{
	double deadline = seconds_now() + subject->timeout, sample_at = 0;

	output_empty(output);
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
		if (armed && is_strict(subject) && seconds_now() > sample_at)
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

void trials_prepare(void)
{
	become_supervisor();
	atexit(run_finish);
	outputs_open();
}

const struct target *run_folder(void)
{
	return &folder;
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
	failure = subject->setup ? run(subject, subject->setup, other_output, false) : NULL;
	if (failure)
		command_failed("setup", failure, other_output);
}

/* In the armed folder. Returns what went wrong, or NULL. */
static const char *run_to_cut(const struct subject *subject, struct scenario scenario,
			      struct altmmap_cut cut)
{
	static const __u32 fault_flags[] = {
		[FAULT_SYNC] = ALTMMAP_CUT_FAIL, [FAULT_EVICTING_SYNC] = ALTMMAP_CUT_FAIL,
		[FAULT_WRITE] = ALTMMAP_CUT_FAIL_WRITE, [FAULT_SHORT_WRITE] = ALTMMAP_CUT_SHORT_WRITE,
	};
	const char *failure;

	cut.at_sync = scenario.at_sync;
	/* Otherwise the program would see its sync fail, and act on that. */
	cut.flags = ALTMMAP_CUT_HOLD;
	if (cut.at_sync != AT_EXIT)
		power_cut(&folder, &cut);
	if (scenario.fault)
		power_cut(&folder, &(struct altmmap_cut) { scenario.fault_at,
							   .flags = fault_flags[scenario.fault] });

	failure = run(subject, subject->run, run_output, true);
	kill_leftovers();
	/* Giving up is a sound answer to a failed call. */
	return scenario.fault && last_status && !was_not_found() ? NULL : failure;
}

static __u32 arm_flags(const struct subject *subject, enum fault fault)
{
	return model_arm_flags(subject->models) | ALTMMAP_ARM_TRIAL |
	       (subject->fail_writes ? ALTMMAP_ARM_WRITES : 0) |
	       (fault == FAULT_EVICTING_SYNC ? ALTMMAP_ARM_EVICT : 0);
}

static void follow(int output, bool whole_run)
{
	if (altmmap_follow_output(folder.fd, output, whole_run ? ALTMMAP_FOLLOW_ALL : 0))
		fail_errno(NULL, "cannot have the output followed in %s", folder.path);
}

/*
 * Fills in @recording. Returns false if the module has to carry out the cuts instead: the
 * recording has no room, or the mount has rules that would hit our writing of outcomes.
 */
bool run_recorded(const struct subject *subject, struct scenario scenario, struct recording *recording)
{
	bool optional = !is_strict(subject) && !scenario.fault && !subject->one_run && !subject->recover;
	const char *failure;

	set_up(subject);
	if (mount_has_io_rules(folder.path) && optional)
		return false;
	if (mount_has_io_rules(folder.path))
		fail("Remove them with 'altmmapctl inject --clear'. For a full disk, use size=.",
		     "options that need a recording do not go with a mount's rules on reads or writes");
	if (!optional)
		power_arm(&folder, arm_flags(subject, scenario.fault));
	else if (altmmap_arm(folder.fd, arm_flags(subject, scenario.fault)))
		return false;
	follow(run_output, subject->one_run);

	if (subject->one_run)
		scenario.at_sync = AT_EXIT;
	failure = run_to_cut(subject, scenario, (struct altmmap_cut) {});
	/* It may have lacked the room that the recording took. */
	if (failure && optional && last_status && !was_not_found())
		return false;
	if (failure)
		command_failed("program", failure, run_output);

	power_cut(&folder, &(struct altmmap_cut) {});
	if (optional && !recording_fits(&folder))
		return false;
	recording_read(&folder, recording);
	recording->whole_run = subject->one_run;
	power_disarm(&folder);
	return true;
}

static struct verdict judge_by(const struct subject *subject, const char *name, const char *command)
{
	const char *failure = run(subject, command, other_output, false);

	kill_leftovers();
	if (!failure)
		return (struct verdict) {};
	return (struct verdict) { text_of("%s%s", name, failure), output_text(other_output),
				  .not_found = was_not_found() };
}

static struct verdict check_folder(const struct subject *subject)
{
	struct verdict verdict = {};

	if (subject->recover)
		verdict = judge_by(subject, "was not run: the recovery ", subject->recover);
	return verdict.failure ? verdict : judge_by(subject, "", subject->check);
}

void verdict_free(struct verdict *verdict)
{
	free(verdict->failure);
	free(verdict->output);
	free(verdict->second_cut);
	*verdict = (struct verdict) {};
}

/* A whole trial, in which the module chooses by @cut. Without one, only the program runs. */
struct verdict run_unrecorded(const struct subject *subject, struct scenario scenario,
			      const struct altmmap_cut *cut, struct run_facts *facts)
{
	const char *failure;

	set_up(subject);
	power_arm(&folder, ALTMMAP_ARM_TRIAL);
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
	output_publish(output_size(run_output));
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

/* In the folder that the program ran in, since files may hold its path. */
static bool write_outcome(struct history *history)
{
	folder_empty(folder.fd, folder.path);
	return tree_write(history, &folder);
}

struct verdict run_check(const struct subject *subject, struct history *history)
{
	return write_outcome(history) ? check_folder(subject) : (struct verdict) { .unfit = true };
}

/* Record the recovery from an outcome, for cuts at any point. False if that fails. */
bool run_recovery(const struct subject *subject, struct history *history, struct recording *recording)
{
	bool failed;

	if (!write_outcome(history))
		return false;
	power_arm(&folder, arm_flags(subject, FAULT_NONE));
	follow(other_output, true);
	failed = run(subject, subject->recover, other_output, true);
	kill_leftovers();
	power_cut(&folder, &(struct altmmap_cut) {});
	if (!failed) {
		recording_read(&folder, recording);
		recording->whole_run = true;
	}
	power_disarm(&folder);
	return !failed;
}

/* Returns the path of a new folder with the outcome and the program's output; to be freed. */
char *preserve_outcome(const struct subject *subject, struct history *history)
{
	char *path = folder_create(subject->mount);
	struct target kept = open_target(path, O_RDONLY, DIRECTORY);

	folder_empty(kept.fd, path);
	output_keep(kept.fd, path);
	if (!tree_write(history, &kept))
		fail(REMEDY_NO_ROOM, "no room to keep the files in %s", path);
	close(kept.fd);
	return path;
}
