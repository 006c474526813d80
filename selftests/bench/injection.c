// SPDX-License-Identifier: GPL-2.0
/* What injection costs when it is not in use, and how fast the crash tester goes. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench.h"

/* Each check adds a byte to @tally, so the count is of trials that really ran. */
static void count_trials(struct run *run)
{
	int tally = must(memfd_create("tally", 0)), status;
	const char *mount = store_mount(run);
	char check[128];
	struct stat st;

	snprintf(check, sizeof(check), "echo >>/proc/%d/fd/%d; publish check file", getpid(), tally);
	timer_start(run);
	if (!must(fork())) {
		if (freopen("/dev/null", "w", stdout) && freopen("/dev/null", "w", stderr))
			execlp("altmmapctl", "altmmapctl", "crashtest", mount,
			       "--setup", "publish init file", "--run", "publish safe file",
			       "--check", check, "--max-trials", quick ? "5" : "40", NULL);
		_exit(127);
	}
	must(wait(&status));
	timer_stop(run);
	must(fstat(tally, &st));
	if (status || !st.st_size)
		errx(1, "altmmapctl crashtest failed; it and publish must be on the PATH");
	run->value = st.st_size * 1e3 / run->value;
	close(tally);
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
