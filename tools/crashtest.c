// SPDX-License-Identifier: GPL-2.0
/* crashtest: its options. The work is done in crashtest/. */

#include <string.h>

#include "commands.h"
#include "common/fields.h"
#include "common/report.h"
#include "common/values.h"
#include "crashtest/history/outcome.h"
#include "crashtest/run/progress.h"
#include "crashtest/search/schedule.h"

/* A seed has one chance in four to keep one given page and lose another. */
#define DEFAULT_SEEDS	24
#define MAX_SEEDS	1000000
#define MAX_TIMEOUT	86400

static struct subject subject;
static struct findings findings;

static void report_error(const char *message)
{
	progress_clear();
	findings_print(&subject, &findings, message);
}

static int run_test(struct schedule *schedule, const struct plan *plan)
{
	trials_prepare();
	schedule_run(schedule, &subject, plan, &findings);
	progress_clear();

	if (schedule->one_point && findings.missed)
		fail("Leave out --at-sync to have its syncs counted.",
		     "the program never reached sync %llu", schedule->only.at_sync);
	if (schedule->one_point && findings.unfailed)
		fail("Use --fail-syncs or --fail-writes to fail each in turn.",
		     "the program never reached %s %llu",
		     schedule->only.fault < FAULT_WRITE ? "file sync" : "write", schedule->only.fault_at);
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
	struct option model = { "--model", VALUE }, sector = { "--sector", VALUE };
	struct option fail_writes = { "--fail-writes", FLAG }, write_at = { "--fail-write-at", VALUE };
	struct option evict = { "--evict", FLAG }, halve = { "--short", FLAG };
	struct option recover = { "--recover", VALUE }, one_run = { "--one-run", FLAG };
	struct schedule schedule = {};
	struct plan plan = {};

	parse_options(words, OPTIONS(&mount, &setup, &run, &check, &max_trials, &seeds, &at_sync,
				     &keep, &seed, &timeout, &preserve, &strict, &fail_syncs,
				     &fail_at, &survive, &json, &model, &sector, &fail_writes,
				     &write_at, &evict, &halve, &recover, &one_run));
	option_required(&run);
	option_required(&check);
	option_excludes(&fail_syncs, OPTIONS(&at_sync, &fail_at, &write_at));
	option_excludes(&fail_writes, OPTIONS(&at_sync, &fail_at, &write_at));
	option_excludes(&fail_at, OPTIONS(&write_at));
	option_excludes(&survive, OPTIONS(&keep, &seed, &seeds));
	if (survive.value || fail_at.value || write_at.value)
		option_required(&at_sync);
	if (evict.value)
		option_required(&fail_at);
	if (halve.value)
		option_required(&write_at);
	subject.models = model_choose(strict.value, &model, &sector);
	if (survive.value && subject.models.set == REAL_MODELS)
		usage_error("--survive needs one model, and not 'real'");
	if (survive.value && !is_survivor_list(survive.value))
		usage_error("--survive '%s' is not 'none' or a list like 1-3,5", survive.value);

	schedule.one_point = at_sync.value;
	schedule.fail_syncs = fail_syncs.value;
	schedule.fail_writes = fail_writes.value;
	if (at_sync.value && strcmp(at_sync.value, "exit"))
		schedule.only.at_sync = number_value(&at_sync, 1, ANY_NUMBER, 0);
	if (fail_at.value)
		schedule.only.fault = evict.value ? FAULT_EVICTING_SYNC : FAULT_SYNC;
	if (write_at.value)
		schedule.only.fault = halve.value ? FAULT_SHORT_WRITE : FAULT_WRITE;
	schedule.only.fault_at = number_value(fail_at.value ? &fail_at : &write_at, 1, ANY_NUMBER, 0);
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
	subject.recover = recover.value;
	subject.one_run = one_run.value;
	subject.fail_writes = fail_writes.value || write_at.value;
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
		 "                    [--model MODEL | --strict] [--sector SIZE] [--recover COMMAND]\n"
		 "                    [--fail-syncs] [--fail-writes] [--one-run] [--json] [--preserve]\n"
		 "                    [--max-trials N] [--seeds N] [--timeout SECONDS]\n"
		 "                    [--at-sync N|exit] [--fail-at N [--evict]]\n"
		 "                    [--fail-write-at N [--short]] [--survive LIST]\n"
		 "                    [--keep PERCENT] [--seed N]\n",
	.help = "Cut the power at each sync of a program and at its exit, and check what is left.\n"
		"The shell COMMANDs run in a fresh folder on MOUNT. A trial checks one outcome of\n"
		"a cut: each of them where they are few, and a sample otherwise. Each cause of\n"
		"failure is printed once, when it is found, with the least loss that shows it\n"
		"and a command for it.\n\n"
		"  --setup COMMAND    prepares the folder; all it writes counts as synced\n"
		"  --run COMMAND      the program\n"
		"  --check COMMAND    exits with 0 if the files are sound. The file named by\n"
		"                     $ALTMMAP_RUN_OUTPUT has the program's output up to the cut\n"
		"  --model MODEL      lose what ext4, xfs or btrfs can; real: any of the three;\n"
		"                     posix: all that is not promised. Both say where it can happen\n"
		"  --strict           as --model posix, without saying where\n"
		"  --sector SIZE      the disk tears no write below this (512)\n"
		"  --recover COMMAND  runs before each check; the power is cut during it too\n"
		"  --fail-syncs       also fail each sync of a file in turn, as Linux does\n"
		"  --fail-writes      also let each write in turn get ENOSPC, or write only half\n"
		"  --one-run          run the program once for all cuts, and not once for each.\n"
		"                     The check must use nothing but the folder and the output\n"
		"  --json             print the result as JSON\n"
		"  --preserve         keep each cause's files, as they were before the check\n"
		"  --max-trials N     at most N trials, spread over the cuts\n"
		"  --seeds N          size of the sample for each cut (24; 1 with --seed)\n"
		"  --timeout SECONDS  for each command (60)\n"
		"  --at-sync N|exit   cut only there\n"
		"  --fail-at N        before that, fail the Nth sync of a file; with --evict,\n"
		"                     reads then get what the disk has\n"
		"  --fail-write-at N  or fail the Nth write; with --short, let it write half\n"
		"  --survive LIST     keep only these changes, as a failure's command lists them\n"
		"  --keep PERCENT     keep only this share\n"
		"  --seed N           the first seed\n",
};
