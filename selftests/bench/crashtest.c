// SPDX-License-Identifier: GPL-2.0
/* How fast the crash tester goes. */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench.h"

#define MAX_WORDS 16

/* Of the last test, by the tool's own count. */
static int trials;

/* Time a test with these @options, which has to pass. */
static void time_test(struct run *run, const char *const *options)
{
	const char *words[MAX_WORDS] = { "altmmapctl", "crashtest", store_mount(run) };
	int report = must(memfd_create("report", 0)), status;
	char text[1024] = "", *total;

	for (int i = 0; options[i]; i++)
		words[3 + i] = options[i];
	timer_start(run);
	if (!must(fork())) {
		if (dup2(report, STDOUT_FILENO) >= 0 && freopen("/dev/null", "w", stderr))
			execvp(words[0], (char **)words);
		_exit(127);
	}
	must(wait(&status));
	timer_stop(run);

	must(pread(report, text, sizeof(text) - 1, 0));
	total = strstr(text, " trial");
	if (status || !total)
		errx(1, "altmmapctl crashtest failed; it, publish and sqlite3 must be on the PATH");
	while (total > text && isdigit(total[-1]))
		total--;
	trials = atoi(total);
	close(report);
}

static void count_trials_with(struct run *run, const char *option)
{
	time_test(run, (const char *[]) { "--setup", "publish init file", "--run", "publish safe file",
					  "--check", "publish check file",
					  "--max-trials", quick ? "5" : "40", option, NULL });
	run->value = trials * 1e3 / run->value;
}

static void count_trials(struct run *run)
{
	count_trials_with(run, NULL);
}

static void count_strict_trials(struct run *run)
{
	count_trials_with(run, "--strict");
}

/* Three strict trials at the exit of a program that makes @files files, @times over. */
static void crash_files(struct run *run, int files, int times)
{
	char program[100];
	double total = 0;

	snprintf(program, sizeof(program), "i=%d; while [ $((i -= 1)) -ge 0 ]; do echo $i >$i; done",
		 quick ? files / 100 : files);
	for (; times--; total += run->value)
		time_test(run, (const char *[]) { "--strict", "--at-sync", "exit", "--max-trials", "3",
						  "--run", program, "--check", "true", NULL });
	run->value = total;
}

static void crash_many_files(struct run *run)
{
	crash_files(run, 10000, 1);
}

static void crash_few_files(struct run *run)
{
	crash_files(run, 1000, 10);
}

static const struct player many_files = { "10000-files", STORE_DEFAULT, .round = crash_many_files };
static const struct player few_files = { "10x1000", STORE_DEFAULT, .round = crash_few_files };

/* One row in each commit, of which the check only wants to find the database. */
static void sqlite_commits(struct run *run, int commits, const char *option, const char *limit)
{
	char *program;

	must(asprintf(&program, "yes 'INSERT INTO t VALUES (1);' | head -n %d | sqlite3 db",
		      quick ? commits / 100 : commits));
	time_test(run, (const char *[]) { "--setup", "sqlite3 db 'CREATE TABLE t(n)'", "--run", program,
					  "--check", "test -s db", option, limit, NULL });
	free(program);
}

static void sqlite_one_run(struct run *run)
{
	sqlite_commits(run, 200, "--one-run", NULL);
}

static void sqlite_each_cut(struct run *run)
{
	sqlite_commits(run, 200, NULL, NULL);
}

static void sqlite_thousand(struct run *run, int commits)
{
	sqlite_commits(run, commits, "--one-run", "--max-trials=1000");
	run->value *= 1000.0 / trials;
}

static void sqlite_long(struct run *run)
{
	sqlite_thousand(run, 2000);
}

static void sqlite_short(struct run *run)
{
	sqlite_thousand(run, 200);
}

static const struct player one_run = { "one-run", STORE_DEFAULT, .round = sqlite_one_run };
static const struct player each_cut = { "each-cut", STORE_DEFAULT, .round = sqlite_each_cut };
static const struct player long_run = { "2000-commits", STORE_DEFAULT, .round = sqlite_long };
static const struct player short_run = { "200-commits", STORE_DEFAULT, .round = sqlite_short };

const struct bench_case crashtest_cases[] = {
	{ "crashtest", "Trials of altmmapctl crashtest on a small program",
	  0, NULL, count_trials, { { &plain, NULL, 20 } }, MEASURE_RATE },
	{ "crashtest-strict", "The same with --strict",
	  0, NULL, count_strict_trials, { { &plain, NULL, 20 } }, MEASURE_RATE },
	{ "crashtest-files", "Strict trials on 10,000 new files, against ten times 1,000",
	  0, NULL, NULL, { { &many_files, &few_files, 0.667 } } },
	{ "crashtest-sqlite", "All trials of 200 commits in SQLite, from one run and from one for each cut",
	  0, NULL, NULL, { { &one_run, &each_cut, 5 } }, .once = true },
	{ "crashtest-long", "1,000 trials from one run, of ten times the commits",
	  0, NULL, NULL, { { &long_run, &short_run, 1 / 11.0 } }, .once = true },
	{ "crashtest-memory", "The most memory that those take",
	  0, NULL, NULL, { { &long_run, &short_run, 1 / 11.0 } }, MEASURE_PEAK, .once = true },
	{}
};
