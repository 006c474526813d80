// SPDX-License-Identifier: GPL-2.0
/* What size costs: time per page in a large object, and memory beyond the pages. */
#include <stdio.h>
#include <unistd.h>

#include "bench.h"

#define SETTLE_US	200000

/* MemFree would miss the pages that wait on each CPU's lists. */
static long free_pages(void)
{
	long total = 0, pages;
	char line[128];
	FILE *zones;

	/* Page tables and slab objects are freed after an RCU grace period. */
	usleep(SETTLE_US);
	write_setting("/proc/sys/vm/stat_refresh", "1");
	zones = fopen("/proc/zoneinfo", "r");
	if (!zones)
		err(1, "/proc/zoneinfo");
	while (fgets(line, sizeof(line), zones))
		if (sscanf(line, " pages free %ld", &pages) == 1 ||
		    sscanf(line, " count: %ld", &pages) == 1)
			total += pages;
	fclose(zones);
	return total;
}

/* The objects stay until the end: a freed one would supply the next from its slabs. */
static void overhead(struct run *run)
{
	long pages = run->size / page_size, before = free_pages();

	store_fill(run);
	run->value = 100.0 * (before - free_pages() - pages) / pages;
}

static const struct player large_plain = { "default", STORE_DEFAULT, 2560 };
static const struct player large_untracked = { "untracked", STORE_UNTRACKED, 2560 };
static const struct player large_huge = { "huge", STORE_HUGE, 2560 };

#define WITHIN_A_FIFTH {					\
	{ &large_plain, &plain, 1 / 1.2 },			\
	{ &large_untracked, &untracked, 1 / 1.2 },		\
	{ &large_huge, &huge, 1 / 1.2 },			\
}, MEASURE_TIME_PER_PAGE, .apart = true

const struct bench_case scale_cases[] = {
	{ "overhead", "Kernel memory used beyond the resident pages",
	  256, NULL, overhead, { { &plain, &tmpfs, 1 } }, MEASURE_SHARE },
	{ "large-first-write", "First write, large against small",
	  256, NULL, first_write, WITHIN_A_FIFTH },
	{ "large-read", "Read through a new mapping, large against small",
	  256, store_fill, read_again, WITHIN_A_FIFTH },
	{ "large-write", "Write through a new mapping, large against small",
	  256, store_fill, write_again, WITHIN_A_FIFTH },
	{}
};
