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
static void count_trials(struct run *run)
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
			       NULL);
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
	{}
};
