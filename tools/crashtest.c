// SPDX-License-Identifier: GPL-2.0
/* crashtest: its options, and the loop over cuts. */

#include <string.h>

#include "child.h"
#include "commands.h"
#include "explore.h"
#include "fields.h"
#include "outcome.h"
#include "progress.h"
#include "report.h"
#include "values.h"

/* A seed has one chance in four to keep one given page and lose another. */
#define DEFAULT_SEEDS	24
#define MAX_SEEDS	1000000
#define MAX_TIMEOUT	86400
/* A failed sync is followed by a cut at each of the next two points, or at the exit. */
#define CUTS_PER_FAILURE 3

/* Which runs to make. */
struct schedule {
	bool one_point, fail_syncs;
	struct scenario only;
	__u64 max_trials;
	__u64 plain;			/* runs in which no sync fails; they come first */
	struct history uncut;		/* of the run that counts the syncs */
};

static struct subject subject;
static struct findings findings;

static void report_error(const char *message)
{
	progress_clear();
	findings_print(&subject, &findings, message);
}

static __u64 count_syncs(struct schedule *schedule)
{
	struct scenario uncut = { AT_EXIT };
	struct run_facts facts;

	if (run_recorded(&subject, uncut, &schedule->uncut)) {
		findings.wrote = schedule->uncut.wrote;
		return schedule->uncut.syncs;
	}
	run_unrecorded(&subject, uncut, NULL, &facts);
	if (schedule->fail_syncs)
		fail("Clear the mount's rules, or raise max_memory.", "--fail-syncs needs a recording");
	findings.unrecorded = true;
	return facts.syncs;
}

static void schedule_start(struct schedule *schedule)
{
	schedule->plain = 1;
	if (!schedule->one_point) {
		findings.syncs = count_syncs(schedule);
		schedule->plain += findings.syncs;
	}
	findings.planned_cuts = schedule->plain;
	if (schedule->fail_syncs)
		findings.planned_cuts += CUTS_PER_FAILURE * schedule->uncut.nr_file_syncs;
	if (schedule->one_point || fields_as_json)
		return;

	printf("The program makes %llu sync%s%s.\n", findings.syncs, plural(findings.syncs),
	       subject.strict ? ", counting directory operations" : "");
	if (schedule->max_trials < findings.planned_cuts)
		printf("Trying %llu of %llu cuts.\n", schedule->max_trials, findings.planned_cuts);
	flush_output();
}

static struct scenario scenario_of(const struct schedule *schedule, __u64 nth)
{
	__u64 sync, after;

	if (schedule->one_point)
		return schedule->only;
	if (nth < schedule->plain)
		return (struct scenario) { nth + 1 < schedule->plain ? nth + 1 : AT_EXIT };

	sync = (nth - schedule->plain) / CUTS_PER_FAILURE;
	after = (nth - schedule->plain + 1) % CUTS_PER_FAILURE;
	return (struct scenario) { after ? schedule->uncut.file_syncs[sync] + after : AT_EXIT, sync + 1 };
}

/* Spread the trials evenly, and pass on those that a cut has no use for. The last cut gets one. */
static void run_cuts(const struct schedule *schedule, const struct plan *plan)
{
	__u64 total = findings.planned_cuts, credit = 0, allowed = 0;

	if (schedule->max_trials < total)
		findings.planned_cuts = schedule->max_trials;
	for (__u64 nth = 0; nth < total; nth++) {
		credit += schedule->max_trials % total;
		allowed += schedule->max_trials / total + credit / total;
		credit %= total;
		if (allowed)
			allowed -= explore_cut(&subject, plan, scenario_of(schedule, nth), allowed,
					       &findings);
	}
}

static int run_test(struct schedule *schedule, const struct plan *plan)
{
	double started;

	trials_prepare();
	schedule_start(schedule);
	started = seconds_now();
	run_cuts(schedule, plan);
	findings.seconds = seconds_now() - started;
	progress_clear();

	if (schedule->one_point && findings.missed)
		fail("Leave out --at-sync to have its syncs counted.",
		     "the program never reached sync %llu", schedule->only.at_sync);
	if (schedule->one_point && findings.unfailed)
		fail("Use --fail-syncs to fail each in turn.",
		     "the program never reached file sync %llu", schedule->only.fail_at);
	if (!findings.wrote)
		note("warning: the program wrote nothing in its folder, which is its working directory");
	on_failure = NULL;
	findings_print(&subject, &findings, NULL);
	return findings.failed ? EXIT_FAILURE : EXIT_SUCCESS;
}

static int do_crashtest(char **words)
{
	struct option mount = { "MOUNT", OPERAND }, setup = { "--setup", VALUE };
	struct option run = { "--run", VALUE }, check = { "--check", VALUE };
	struct option max_trials = { "--max-trials", VALUE }, seeds = { "--seeds", VALUE };
	struct option at_sync = { "--at-sync", VALUE }, keep = { "--keep", VALUE };
	struct option seed = { "--seed", VALUE }, timeout = { "--timeout", VALUE };
	struct option preserve = { "--preserve", FLAG }, strict = { "--strict", FLAG };
	struct option fail_syncs = { "--fail-syncs", FLAG }, fail_at = { "--fail-at", VALUE };
	struct option survive = { "--survive", VALUE }, json = { "--json", FLAG };
	static struct schedule schedule;
	struct plan plan = {};

	parse_options(words, OPTIONS(&mount, &setup, &run, &check, &max_trials, &seeds, &at_sync,
				     &keep, &seed, &timeout, &preserve, &strict, &fail_syncs,
				     &fail_at, &survive, &json));
	option_required(&run);
	option_required(&check);
	option_excludes(&fail_syncs, OPTIONS(&at_sync, &fail_at));
	option_excludes(&survive, OPTIONS(&keep, &seed, &seeds));
	if (survive.value || fail_at.value)
		option_required(&at_sync);
	if (survive.value && !is_survivor_list(survive.value))
		usage_error("--survive '%s' is not 'none' or a list like 1-3,5", survive.value);

	schedule.one_point = at_sync.value;
	schedule.fail_syncs = fail_syncs.value;
	if (at_sync.value && strcmp(at_sync.value, "exit"))
		schedule.only.at_sync = number_value(&at_sync, 1, ANY_NUMBER, 0);
	schedule.only.fail_at = number_value(&fail_at, 1, ANY_NUMBER, 0);
	schedule.max_trials = number_value(&max_trials, 1, ANY_NUMBER, ANY_NUMBER);

	plan.one_keep = keep.value;
	plan.one_seed = seed.value;
	plan.keep_percent = percent_value(&keep);
	plan.seed = number_value(&seed, 0, ANY_NUMBER, 0);
	plan.seeds = number_value(&seeds, 1, MAX_SEEDS, seed.value ? 1 : DEFAULT_SEEDS);
	plan.survivors = survive.value;

	subject.setup = setup.value;
	subject.run = run.value;
	subject.check = check.value;
	subject.timeout = number_value(&timeout, 1, MAX_TIMEOUT, DEFAULT_TIMEOUT);
	subject.strict = strict.value;
	subject.preserve = preserve.value;
	findings.failed_syncs = fail_syncs.value || fail_at.value;
	fields_as_json = json.value;
	on_failure = report_error;
	subject.mount = realpath(open_target(mount.value, O_RDONLY, DIRECTORY).path, NULL);
	if (!subject.mount)
		fail_errno(NULL, "cannot find %s", mount.value);
	return run_test(&schedule, &plan);
}

const struct command crashtest_command = {
	.name = "crashtest",
	.run = do_crashtest,
	.usage = "  altmmapctl crashtest MOUNT [--setup COMMAND] --run COMMAND --check COMMAND\n"
		 "                    [--strict] [--fail-syncs] [--json] [--preserve]\n"
		 "                    [--max-trials N] [--seeds N] [--timeout SECONDS]\n"
		 "                    [--at-sync N|exit] [--fail-at N] [--survive LIST]\n"
		 "                    [--keep PERCENT] [--seed N]\n",
	.help = "Cut the power at each sync of a program and at its exit, and check what is left.\n"
		"The shell COMMANDs run in a fresh folder on MOUNT. A trial checks one outcome of\n"
		"a cut: each of them where they are few, and a sample otherwise. Each cause of\n"
		"failure is printed once, with the least loss that shows it and a command for it.\n\n"
		"  --setup COMMAND    prepares the folder; all it writes counts as synced\n"
		"  --run COMMAND      the program\n"
		"  --check COMMAND    exits with 0 if the files are sound. The file named by\n"
		"                     $ALTMMAP_RUN_OUTPUT has the program's output up to the cut\n"
		"  --strict           also lose directory operations, and tear pages by sectors\n"
		"  --fail-syncs       also fail each sync of a file in turn, as Linux does\n"
		"  --json             print the result as JSON\n"
		"  --preserve         keep each cause's files, as they were before the check\n"
		"  --max-trials N     at most N trials, spread over the cuts\n"
		"  --seeds N          size of the sample for each cut (24; 1 with --seed)\n"
		"  --timeout SECONDS  for each command (60)\n"
		"  --at-sync N|exit   cut only there\n"
		"  --fail-at N        before that, fail the Nth sync of a file\n"
		"  --survive LIST     keep only these changes, as a failure's command lists them\n"
		"  --keep PERCENT     keep only this share\n"
		"  --seed N           the first seed\n",
};
