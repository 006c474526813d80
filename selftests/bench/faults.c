// SPDX-License-Identifier: GPL-2.0
/* The three basic fault patterns, one touch per page, in each mode. */
#include <string.h>
#include <sys/mman.h>

#include "bench.h"

void write_again(struct run *run)
{
	timer_start(run);
	store_map(run, MAP_SHARED);
	store_pages(run->map, run->size);
	timer_stop(run);
	store_unmap(run);
}

void read_again(struct run *run)
{
	timer_start(run);
	store_map(run, MAP_SHARED);
	load_pages(run->map, run->size);
	timer_stop(run);
	store_unmap(run);
}

void first_write(struct run *run)
{
	store_open(run);
	write_again(run);
	store_close(run);
}

/* Huge anonymous pages, all in one call: the kernel does little but clear them. */
static void clear_in_kernel(struct run *run)
{
	store_map(run, 0);
	if (madvise(run->map, run->size, MADV_HUGEPAGE))
		skip("the kernel has no transparent huge pages");
	timer_start(run);
	must(madvise(run->map, run->size, MADV_POPULATE_WRITE));
	timer_stop(run);
	store_unmap(run);
}

static void clear_with_memset(struct run *run)
{
	timer_start(run);
	memset(run->map, 0, run->size);
	timer_stop(run);
}

static const struct player tracked = { "tracker", STORE_TRACKER_OPEN };

static const struct player floor_kernel = {
	"floor-kernel", STORE_ANONYMOUS, .round = clear_in_kernel,
};

static const struct player floor_memset = {
	"floor-memset", STORE_ANONYMOUS, .setup = store_fill_mapped, .round = clear_with_memset,
};

const struct bench_case fault_cases[] = {
	{
		"first-write", "First write; the floors only clear that much memory",
		256, NULL, first_write, {
			{ &plain, &tmpfs, 2.2 },
			{ &tracked, &tmpfs, 1 },
			{ &untracked, &tmpfs, 2.8 },
			{ &huge, &tmpfs, 7 },
			{ &huge, &tmpfs_huge, 1.4 },
			{ &floor_kernel, &tmpfs },
			{ &floor_memset, &tmpfs },
		},
	}, {
		"read", "Read through a new mapping",
		256, store_fill, read_again, {
			{ &plain, &tmpfs, 1.3 },
			{ &tracked, &tmpfs, 1.2 },
			{ &untracked, &tmpfs, 1.3 },
			{ &huge, &tmpfs, 6 },
			{ &huge, &tmpfs_huge, 0.9 },
		},
	}, {
		"write", "Write through a new mapping",
		256, store_fill, write_again, {
			{ &plain, &tmpfs, 4.5 },
			{ &tracked, &tmpfs, 0.9 },
			{ &untracked, &tmpfs, 5.5 },
			{ &huge, &tmpfs, 25 },
			{ &huge, &tmpfs_huge, 0.9 },
		},
	},
	{}
};
