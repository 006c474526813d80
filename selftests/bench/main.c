// SPDX-License-Identifier: GPL-2.0
/* The command line: which rows to run, and how often. */
#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "bench.h"

unsigned int rounds;
bool quick;
size_t page_size;

static const struct group {
	const char *name;
	const struct bench_case *cases;
} groups[] = {
	{ "faults", fault_cases },
	{ "patterns", pattern_cases },
	{ "calls", call_cases },
	{ "scale", scale_cases },
	{ "lmdb", lmdb_cases },
	{ "tracking", tracking_cases },
	{ "snapshots", snapshot_cases },
	{ "resets", reset_cases },
	{ "clones", clone_cases },
	{ "injection", inject_cases },
	{ "crash", crashtest_cases },
	{ "backing", backing_cases },
	{}
};

#define for_each_case(group, bench)				\
	for (group = groups, bench = group->cases; bench;	\
	     bench = bench[1].name ? bench + 1 : (++group)->cases)

static volatile sig_atomic_t interrupted;
static pid_t main_pid;

static void usage(FILE *to)
{
	const struct bench_case *bench;
	const struct group *group;

	fprintf(to, "Usage: altmmap-bench [--quick] [--rounds N] [GROUP|CASE|CASE/SUBJECT...]\n\n"
		"  --quick     small sizes and one round, to see that it works\n"
		"  --rounds N  1 to %d, after one to warm up; default 5\n\n"
		"Needs root, 8 GiB, and a directory on ext4 in ALTMMAP_SCRATCH.\n"
		"Exits with 1 if a case could not be measured, but not for a missed target.\n\n",
		MAX_ROUNDS);
	for_each_case(group, bench)
		fprintf(to, "  %-10s %-20s %s\n", group->name, bench->name, bench->title);
	exit(to == stdout ? 0 : 2);
}

/* The rows of @bench that any of @names asks for, as a mask. */
static unsigned int choose(const struct group *group, const struct bench_case *bench,
			   char **names, int count)
{
	unsigned int mask = 0;
	char full[80];

	for (int row = 0; row < MAX_ROWS && bench->rows[row].subject; row++) {
		bool wanted = !count;

		snprintf(full, sizeof(full), "%s/%s", bench->name, bench->rows[row].subject->name);
		for (int i = 0; i < count; i++)
			wanted |= !strcmp(names[i], group->name) ||
				  !strcmp(names[i], bench->name) || !strcmp(names[i], full);
		mask |= wanted << row;
	}
	return mask;
}

static bool is_known(char *name)
{
	const struct bench_case *bench;
	const struct group *group;

	for_each_case(group, bench)
		if (choose(group, bench, &name, 1))
			return true;
	return false;
}

/* A player that is in several rows runs once. */
static struct result *enter(struct result *results, int *count, const struct player *player)
{
	if (!player)
		return NULL;
	for (int i = 0; i < *count; i++)
		if (results[i].player == player)
			return &results[i];
	results[*count].player = player;
	return &results[(*count)++];
}

static bool run_rows(const struct bench_case *bench, unsigned int mask)
{
	size_t bytes = 2 * MAX_ROWS * sizeof(struct result);
	struct result *results, *subjects[MAX_ROWS], *peers[MAX_ROWS];
	bool measured = true;
	int count = 0;

	results = must(mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS,
			    -1, 0));
	for (int i = 0; i < MAX_ROWS; i++) {
		subjects[i] = enter(results, &count, mask >> i & 1 ? bench->rows[i].subject : NULL);
		peers[i] = enter(results, &count, subjects[i] ? bench->rows[i].peer : NULL);
	}
	race(bench, results, count);
	stores_sweep();
	for (int i = 0; i < MAX_ROWS; i++)
		if (subjects[i])
			report_row(bench, bench->rows[i].target, subjects[i], peers[i]);
	for (int i = 0; i < count; i++)
		measured &= !results[i].failed;
	munmap(results, bytes);
	return measured;
}

static bool run_case(const struct bench_case *bench, unsigned int mask)
{
	bool measured = true;

	if (!bench->apart)
		return run_rows(bench, mask);
	for (int i = 0; i < MAX_ROWS && !interrupted; i++)
		if (mask >> i & 1)
			measured &= run_rows(bench, 1 << i);
	return measured;
}

/* The players die at once; the main process stays to remove what they made. */
static void interrupt(int signal)
{
	if (getpid() != main_pid)
		_exit(1);
	interrupted = 1;
}

static void parse_options(int argc, char **argv)
{
	static const struct option options[] = {
		{ "quick", no_argument, NULL, 'q' },
		{ "rounds", required_argument, NULL, 'r' },
		{ "help", no_argument, NULL, 'h' },
		{}
	};
	char *end;
	long n;
	int c;

	while ((c = getopt_long(argc, argv, "", options, NULL)) != -1) {
		if (c == 'q') {
			quick = true;
		} else if (c == 'r') {
			n = strtol(optarg, &end, 10);
			if (*end || n < 1 || n > MAX_ROUNDS)
				errx(2, "--rounds takes a number from 1 to %d", MAX_ROUNDS);
			rounds = n;
		} else {
			usage(c == 'h' ? stdout : stderr);
		}
	}
	for (int i = optind; i < argc; i++)
		if (!is_known(argv[i]))
			errx(2, "there is no group or case '%s'; --help lists them", argv[i]);
	if (!rounds)
		rounds = quick ? 1 : 5;
}

int main(int argc, char **argv)
{
	const struct bench_case *bench;
	const struct group *group;
	bool measured = true;

	parse_options(argc, argv);
	page_size = sysconf(_SC_PAGESIZE);
	main_pid = getpid();
	setlinebuf(stdout);
	stores_init();
	signal(SIGINT, interrupt);
	signal(SIGTERM, interrupt);
	signal(SIGPIPE, interrupt);

	report_machine();
	for_each_case(group, bench) {
		unsigned int mask = choose(group, bench, argv + optind, argc - optind);

		if (!mask || interrupted)
			continue;
		report_case(group->name, bench);
		measured &= run_case(bench, mask);
	}
	report_totals();
	stores_exit();
	return !measured || interrupted;
}
