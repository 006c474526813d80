// SPDX-License-Identifier: GPL-2.0
/* crashtest: its options, the loop over trials, and the report. */

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "child.h"
#include "commands.h"
#include "plan.h"
#include "progress.h"
#include "report.h"
#include "target.h"
#include "trial.h"
#include "values.h"

/* A seed has one chance in four to keep one given page and lose another. */
#define DEFAULT_SEEDS	24
#define MAX_SEEDS	1000000
#define MAX_TIMEOUT	86400
#define PLAIN_LETTERS	"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_./+-"

static void print_quoted(const char *before, const char *word)
{
	fputs(before, stdout);
	if (!word[strspn(word, PLAIN_LETTERS)]) {
		fputs(word, stdout);
		return;
	}
	putchar('\'');
	for (; *word; word++) {
		if (*word == '\'')
			fputs("'\\'", stdout);
		putchar(*word);
	}
	putchar('\'');
}

static void print_reproducer(const struct subject *subject, const struct altmmap_cut *cut)
{
	print_quoted("  ", program_invocation_name);
	print_quoted(" crashtest ", subject->mount);
	if (subject->setup)
		print_quoted(" --setup ", subject->setup);
	print_quoted(" --run ", subject->run);
	print_quoted(" --check ", subject->check);
	if (subject->timeout != DEFAULT_TIMEOUT)
		printf(" --timeout %u", subject->timeout);
	if (cut->at_sync == AT_EXIT)
		printf(" --at-sync exit");
	else
		printf(" --at-sync %llu", cut->at_sync);
	printf(" --keep %u --seed %llu\n", cut->keep_percent, cut->seed);
}

static void print_failure(const struct subject *subject, const struct altmmap_cut *cut,
			  const struct outcome *outcome)
{
	bool at_exit = cut->at_sync == AT_EXIT || outcome->missed;

	progress_clear();
	if (at_exit)
		printf("FAILED at exit");
	else
		printf("FAILED at sync %llu", cut->at_sync);
	printf(", keeping %u%% of unsynced pages: the check %s\n", cut->keep_percent,
	       outcome->failure);
	show_check_output();
	if (at_exit && cut->keep_percent == 100)
		puts("  This cut lost nothing, so the check fails without a power cut too.");
	if (outcome->folder)
		printf("  The files are in %s\n", outcome->folder);
	print_reproducer(subject, cut);
	flush_output();
}

static const char *plural(__u64 count)
{
	return count == 1 ? "" : "s";
}

static void start_plan(const struct subject *subject, struct plan *plan)
{
	__u64 syncs = plan->one_point ? 0 : count_syncs(subject);

	plan_start(plan, syncs);
	if (!plan->one_point)
		printf("The program makes %llu sync%s.\n", syncs, plural(syncs));
	if (plan->trials < plan->points * plan->variants)
		printf("Trying %llu of %llu cuts.\n", plan->trials, plan->points * plan->variants);
	flush_output();
}

static int run_trials(const struct subject *subject, struct plan *plan)
{
	__u64 failed = 0, missed = 0;
	struct altmmap_cut cut;
	double started;

	trials_prepare();
	start_plan(subject, plan);
	started = seconds_now();
	while (plan_next(plan, &cut)) {
		struct outcome outcome;

		progress_show(plan->done - 1, plan->trials, failed);
		outcome = run_trial(subject, cut);
		missed += outcome.missed;
		if (outcome.failure) {
			failed++;
			print_failure(subject, &cut, &outcome);
		}
		free(outcome.folder);
	}

	progress_clear();
	if (missed)
		printf("In %llu trial%s the program made fewer syncs, and was cut at its exit.\n",
		       missed, plural(missed));
	printf("%llu trial%s, %llu failed, in %.1f s\n", plan->trials, plural(plan->trials), failed,
	       seconds_now() - started);
	if (plan->one_point && missed == plan->trials)
		fail("Leave out --at-sync to have its syncs counted.",
		     "the program never reached sync %llu", plan->only.at_sync);
	return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}

static int do_crashtest(char **words)
{
	struct option mount = { "MOUNT", OPERAND }, setup = { "--setup", VALUE };
	struct option run = { "--run", VALUE }, check = { "--check", VALUE };
	struct option max_trials = { "--max-trials", VALUE }, seeds = { "--seeds", VALUE };
	struct option at_sync = { "--at-sync", VALUE }, keep = { "--keep", VALUE };
	struct option seed = { "--seed", VALUE }, timeout = { "--timeout", VALUE };
	struct option preserve = { "--preserve", FLAG };
	static struct subject subject;
	struct plan plan = {};

	parse_options(words, OPTIONS(&mount, &setup, &run, &check, &max_trials, &seeds, &at_sync,
				     &keep, &seed, &timeout, &preserve));
	option_required(&run);
	option_required(&check);

	plan.one_point = at_sync.value;
	plan.one_keep = keep.value;
	plan.one_seed = seed.value;
	if (at_sync.value && strcmp(at_sync.value, "exit"))
		plan.only.at_sync = number_value(&at_sync, 1, ANY_NUMBER, 0);
	plan.only.keep_percent = percent_value(&keep);
	plan.only.seed = number_value(&seed, 0, ANY_NUMBER, 0);
	plan.seeds = number_value(&seeds, 1, MAX_SEEDS, seed.value ? 1 : DEFAULT_SEEDS);
	plan.max_trials = number_value(&max_trials, 1, ANY_NUMBER, ANY_NUMBER);

	subject.setup = setup.value;
	subject.run = run.value;
	subject.check = check.value;
	subject.timeout = number_value(&timeout, 1, MAX_TIMEOUT, DEFAULT_TIMEOUT);
	subject.preserve = preserve.value;
	subject.mount = realpath(open_target(mount.value, O_RDONLY, DIRECTORY).path, NULL);
	if (!subject.mount)
		fail_errno(NULL, "cannot find %s", mount.value);
	return run_trials(&subject, &plan);
}

const struct command crashtest_command = {
	.name = "crashtest",
	.run = do_crashtest,
	.usage = "  altmmapctl crashtest MOUNT [--setup COMMAND] --run COMMAND --check COMMAND\n"
		 "                    [--max-trials N] [--seeds N] [--timeout SECONDS]\n"
		 "                    [--at-sync N|exit] [--keep PERCENT] [--seed N] [--preserve]\n",
	.help = "Cut the power at each sync of a program and at its exit, and check what is left.\n"
		"Each trial runs the shell COMMANDs in a fresh folder on MOUNT. At each point the\n"
		"trials keep none of the unsynced pages, half of them for each seed, and all.\n"
		"Each failure is printed with the command that reproduces it.\n\n"
		"  --setup COMMAND    prepares the folder; all it writes counts as synced\n"
		"  --run COMMAND      the program\n"
		"  --check COMMAND    exits with 0 if the files are sound. The file named by\n"
		"                     $ALTMMAP_RUN_OUTPUT has the program's output up to the cut\n"
		"  --max-trials N     at most N trials, spread over the points\n"
		"  --seeds N          seeds for each point (24; 1 with --seed)\n"
		"  --timeout SECONDS  for each command (60)\n"
		"  --preserve         keep the folder of each failed trial\n"
		"  --at-sync N|exit   cut only there\n"
		"  --keep PERCENT     keep only this share\n"
		"  --seed N           the first seed\n",
};
