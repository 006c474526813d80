// SPDX-License-Identifier: GPL-2.0
/*
 * The output, which scripts/chart.py reads:
 *
 *	# key: value				about the run
 *	group/case: title [unit]		starts a case
 *	  thirteen columns, "-" where empty	the headings, then each row
 *	  # text				why the row above has no figures
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>
#include <unistd.h>
#if defined(__x86_64__) || defined(__i386__)
#include <cpuid.h>
#endif

#include "bench.h"

#define SIDE	"  %-12s %4s %9s %6s %7s"
#define OUTCOME	"  %8s %7s  %s\n"

static unsigned int met, missed, skipped, failed;

static const char *emulated(void)
{
#if defined(__x86_64__) || defined(__i386__)
	unsigned int leaves, name[3];

	__cpuid(0x40000000, leaves, name[0], name[1], name[2]);
	return memcmp(name, "TCGTCGTCGTCG", sizeof(name)) ? "no" : "yes (QEMU TCG)";
#else
	return "unknown";
#endif
}

void report_machine(void)
{
	struct utsname name;

	uname(&name);
	printf("# format: altmmap-bench 1\n");
	printf("# kernel: %s %s\n", name.release, name.machine);
	printf("# emulated: %s\n", emulated());
	printf("# clock: %s\n", getenv("ALTMMAP_COUNTING") ? "instructions, one to a nanosecond" : "time");
	printf("# machine: %ld CPUs, %ld MiB\n", sysconf(_SC_NPROCESSORS_ONLN),
	       sysconf(_SC_PHYS_PAGES) / (long)(MIB / page_size));
	printf("# rounds: %u after one to warm up, or %u where they are brief%s\n", rounds,
	       rounds * BRIEF_FACTOR, quick ? "; --quick, so the figures mean little" : "");
	printf("# spread: the range of the middle half of the rounds, over the median\n");
	printf("# speed-up: the peer's median over the subject's\n");
}

void report_case(const char *group, const struct bench_case *bench)
{
	static const char * const units[] = {
		[MEASURE_TIME] = "ms",
		[MEASURE_TIME_PER_PAGE] = "ns/page",
		[MEASURE_PEAK] = "MiB",
		[MEASURE_SHARE] = "%",
		[MEASURE_MEMORY] = "MiB",
		[MEASURE_RATE] = "1/s",
	};

	printf("\n%s/%s: %s [%s]\n", group, bench->name, bench->title, units[bench->measure]);
	printf(SIDE SIDE OUTCOME, "subject", "MiB", "median", "spread", "faults",
	       "peer", "MiB", "median", "spread", "faults", "speed-up", "target", "verdict");
}

static int compare(const void *a, const void *b)
{
	double x = *(const double *)a, y = *(const double *)b;

	return (x > y) - (x < y);
}

static double quantile(const double *values, unsigned int count, double share)
{
	double sorted[MAX_ROUNDS * BRIEF_FACTOR], place = share * (count - 1);
	unsigned int below = place;

	memcpy(sorted, values, count * sizeof(*values));
	qsort(sorted, count, sizeof(*sorted), compare);
	if (below == count - 1)
		return sorted[below];
	return sorted[below] + (place - below) * (sorted[below + 1] - sorted[below]);
}

/* Returns the median. */
static double print_side(const struct result *result)
{
	double median, range;

	if (!result || result->failed || !result->count) {
		printf(SIDE, result ? result->player->name : "-", "-", "-", "-", "-");
		return 0;
	}
	median = quantile(result->values, result->count, 0.5);
	range = quantile(result->values, result->count, 0.75) -
		quantile(result->values, result->count, 0.25);
	printf("  %-12s %4u %9.*f %5.0f%% %7.0f", result->player->name, result->mib,
	       median < 10 ? 3 : 1, median, median > 0 ? 100 * range / median : 0,
	       quantile(result->faults, result->count, 0.5));
	return median;
}

static const char *judge(bool reached)
{
	met += reached;
	missed += !reached;
	return reached ? "met" : "MISSED";
}

void report_row(const struct bench_case *bench, double target, const struct result *subject,
		const struct result *peer)
{
	const char *reason = peer && peer->skipped[0] ? peer->skipped : subject->skipped;
	bool timed = bench->measure <= MEASURE_PEAK;
	bool at_most = bench->measure == MEASURE_SHARE || bench->measure == MEASURE_MEMORY;
	double figure = print_side(subject), theirs = print_side(peer);
	char ratio[16] = "-", goal[16] = "-";
	const char *verdict = "-";

	if (target)
		snprintf(goal, sizeof(goal), "%s%.3g%s", at_most ? "<" : ">=", target,
			 timed ? "x" : "");
	if (subject->failed || (peer && peer->failed)) {
		verdict = "FAILED";
		failed++;
	} else if (*reason) {
		verdict = "skipped";
		skipped++;
	} else {
		if (timed && peer) {
			figure = theirs / figure;
			snprintf(ratio, sizeof(ratio), "%.2fx", figure);
		}
		if (target)
			verdict = judge(at_most ? figure < target : figure >= target);
	}
	printf(OUTCOME, ratio, goal, verdict);
	if (*reason)
		printf("  # %s\n", reason);
}

void report_totals(void)
{
	printf("\n# targets: %u met, %u missed; %u rows skipped, %u failed\n", met, missed,
	       skipped, failed);
}
