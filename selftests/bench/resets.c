// SPDX-License-Identifier: GPL-2.0
/*
 * A reset loop: store to 256 pages, and get the first contents back. The peers are those of
 * Wasm runtimes and fuzzers, which map a file on tmpfs privately. One drops its private
 * copies with MADV_DONTNEED; the other finds them with PAGEMAP_SCAN, and copies over them.
 */
#include <fcntl.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include <altmmap.h>

#include "bench.h"
#include "scan.h"

/* A round is this many resets, so that it has its share of all that is done only now and then. */
#define RESETS 16

static struct altmmap_snapshot_fd start = { .flags = ALTMMAP_ROLLBACK_IDLE };
static const char *first;
static int pagemap;

static void rollback_setup(struct run *run)
{
	store_fill_mapped(run);
	start.fd = must(ioctl(run->fd, ALTMMAP_IOC_SNAPSHOT, &(struct altmmap_flags) {}));
}

static void private_setup(struct run *run)
{
	store_fill_mapped(run);
	first = run->map;
	store_map(run, MAP_PRIVATE);
	pagemap = must(open("/proc/self/pagemap", O_RDONLY));
}

static void roll_back(struct run *run)
{
	must(ioctl(run->fd, ALTMMAP_IOC_ROLLBACK, &start));
}

static void drop_copies(struct run *run)
{
	must(madvise(run->map, run->size, MADV_DONTNEED));
}

static void copy_back(struct run *run)
{
	static struct scan_region regions[RESETS * SCATTERED];
	struct scan_request scan = {
		.size = sizeof(scan),
		.start = (uintptr_t)run->map,
		.end = (uintptr_t)run->map + run->size,
		.regions = (uintptr_t)regions,
		.capacity = RESETS * SCATTERED,
		.inverted = SCAN_FILE,
		.required = SCAN_FILE | SCAN_PRESENT,
		.returned = SCAN_PRESENT,
	};
	int count = ioctl(pagemap, SCAN_IOCTL, &scan);

	if (count < 0)
		skip("the kernel has no PAGEMAP_SCAN");
	for (struct scan_region *region = regions; region < regions + count; region++) {
		size_t at = region->start - scan.start;

		memcpy(run->map + at, first + at, region->end - region->start);
	}
}

static void resets(struct run *run, void (*reset)(struct run *run), bool fresh)
{
	size_t stripe = run->size / page_size / SCATTERED;
	static size_t shift;

	/* A scan's copies would pile up from round to round. */
	if (fresh && reset == copy_back)
		drop_copies(run);
	timer_start(run);
	for (int done = 0; done < RESETS; done++, shift += fresh) {
		for (size_t i = 0; i < SCATTERED; i++) {
			volatile char *page = run->map + (i * stripe + (i * 7 + shift) % stripe) * page_size;

			page[1] = 2;
			if (page[0]++ != 1)
				errx(1, "a store has outlasted its reset");
		}
		reset(run);
	}
	timer_stop(run);
	run->value /= RESETS;
}

#define PLAYERS(name, label, store, setup, reset)					\
	static void name##_same_round(struct run *run) { resets(run, reset, false); }	\
	static void name##_fresh_round(struct run *run) { resets(run, reset, true); }	\
	static const struct player name##_same = { label, store, 0, setup, name##_same_round },	\
		name##_fresh = { label, store, 0, setup, name##_fresh_round }

PLAYERS(rollback, "rollback", STORE_DEFAULT, rollback_setup, roll_back);
PLAYERS(dontneed, "DONTNEED", STORE_TMPFS, private_setup, drop_copies);
PLAYERS(scan, "PAGEMAP_SCAN", STORE_TMPFS, private_setup, copy_back);

#define BOTH_PEERS(pages, target) \
	{ { &rollback_##pages, &dontneed_##pages, target }, { &rollback_##pages, &scan_##pages, target } }

const struct bench_case reset_cases[] = {
	{ "reset-same", "Write the same 256 pages of 32 MiB and reset them",
	  32, NULL, NULL, BOTH_PEERS(same, 1) },
	{ "reset-same-large", "The same in 512 MiB", 512, NULL, NULL, BOTH_PEERS(same, 6) },
	{ "reset-fresh", "Write 256 other pages of 32 MiB each time and reset them",
	  32, NULL, NULL, BOTH_PEERS(fresh, 0.9) },
	{ "reset-fresh-large", "The same in 512 MiB", 512, NULL, NULL, BOTH_PEERS(fresh, 1.4) },
	{}
};
