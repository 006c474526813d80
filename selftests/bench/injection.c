// SPDX-License-Identifier: GPL-2.0
/* What injection costs when it is not in use, and how fast the crash tester goes. */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench.h"

/* The count is the tool's own, of trials that really ran. */
static void count_trials_with(struct run *run, const char *option)
{
	int report = must(memfd_create("report", 0)), status;
	const char *mount = store_mount(run);
	char text[1024] = "", *total;

	timer_start(run);
	if (!must(fork())) {
		if (dup2(report, STDOUT_FILENO) >= 0 && freopen("/dev/null", "w", stderr))
			execlp("altmmapctl", "altmmapctl", "crashtest", mount,
			       "--setup", "publish init file", "--run", "publish safe file",
			       "--check", "publish check file", "--max-trials", quick ? "5" : "40",
			       option, NULL);
		_exit(127);
	}
	must(wait(&status));
	timer_stop(run);

	must(pread(report, text, sizeof(text) - 1, 0));
	total = strstr(text, " trials, 0 failed");
	if (status || !total)
		errx(1, "altmmapctl crashtest failed; it and publish must be on the PATH");
	while (total > text && isdigit(total[-1]))
		total--;
	run->value = atoi(total) * 1e3 / run->value;
	close(report);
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
	const char *mount = store_mount(run);
	char program[100];
	int status = 0;

	snprintf(program, sizeof(program), "i=%d; while [ $((i -= 1)) -ge 0 ]; do echo $i >$i; done",
		 quick ? files / 100 : files);
	timer_start(run);
	while (!status && times--) {
		if (!must(fork())) {
			if (freopen("/dev/null", "w", stdout) && freopen("/dev/null", "w", stderr))
				execlp("altmmapctl", "altmmapctl", "crashtest", mount, "--strict",
				       "--at-sync", "exit", "--max-trials", "3", "--run", program,
				       "--check", "true", NULL);
			_exit(127);
		}
		must(wait(&status));
	}
	timer_stop(run);
	if (status)
		errx(1, "altmmapctl crashtest failed");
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
static const struct player cleared = { "had-rules", STORE_RULES_CLEARED };

/* Two identical players differ by a few percent. */
#define UNMOVED	{ { &cleared, &plain, 0.95 } }

const struct bench_case inject_cases[] = {
	{ "rules-first-write", "First write after clearing all rules",
	  256, NULL, first_write, UNMOVED },
	{ "rules-read", "Read through a new mapping after clearing all rules",
	  256, store_fill, read_again, UNMOVED, .brief = true },
	{ "rules-write", "Write through a new mapping after clearing all rules",
	  256, store_fill, write_again, UNMOVED },
	{ "crashtest", "Trials of altmmapctl crashtest on a small program",
	  0, NULL, count_trials, { { &plain, NULL, 20 } }, MEASURE_RATE },
	{ "crashtest-strict", "The same with --strict",
	  0, NULL, count_strict_trials, { { &plain, NULL, 20 } }, MEASURE_RATE },
	{ "crashtest-files", "Strict trials on 10,000 new files, against ten times 1,000",
	  0, NULL, NULL, { { &many_files, &few_files, 0.667 } } },
	{}
};
