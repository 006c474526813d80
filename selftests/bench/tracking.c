// SPDX-License-Identifier: GPL-2.0
/*
 * Write some pages of shared memory, find out which, and be ready for the next
 * round. The peers watch a file on tmpfs. Each must find exactly those pages.
 */
#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <altmmap.h>

#include "bench.h"
#include "scan.h"

#define FEATURE_WP_UNPOPULATED	(1 << 13)
#define FEATURE_WP_ASYNC	(1 << 15)

#define PAGEMAP_SOFT_DIRTY	(1ULL << 55)
#define PAGEMAP_BATCH		8192

static int tracker, pagemap, clear_refs;
static char *caught[SCATTERED];
static volatile sig_atomic_t caught_count;

static void write_and_collect(struct run *run, size_t (*collect)(struct run *run))
{
	size_t found;

	timer_start(run);
	store_scattered(run);
	found = collect(run);
	timer_stop(run);
	if (found != SCATTERED)
		errx(1, "found %zu written pages, not %d", found, SCATTERED);
}

static size_t tracker_collect(struct run *run)
{
	static struct altmmap_range ranges[2 * SCATTERED];
	struct altmmap_collect collect = { .ranges = (uintptr_t)ranges, .capacity = 2 * SCATTERED };
	size_t bytes = 0;

	must(ioctl(tracker, ALTMMAP_IOC_COLLECT, &collect));
	while (collect.count--)
		bytes += ranges[collect.count].length;
	return bytes / page_size;
}

static void tracker_setup(struct run *run)
{
	struct altmmap_flags none = {};

	store_fill_mapped(run);
	tracker = must(ioctl(run->fd, ALTMMAP_IOC_TRACK, &none));
}

static void tracker_round(struct run *run)
{
	write_and_collect(run, tracker_collect);
}

/* These masks select the kernel's fast path, which looks only for written pages. */
static size_t scan_collect(struct run *run)
{
	static struct scan_region regions[2 * SCATTERED];
	struct scan_request scan = {
		.size = sizeof(scan),
		.flags = SCAN_PROTECT_MATCHES | SCAN_CHECK_ASYNC,
		.start = (uintptr_t)run->map,
		.end = (uintptr_t)run->map + run->size,
		.regions = (uintptr_t)regions,
		.capacity = 2 * SCATTERED,
		.required = SCAN_WRITTEN,
		.returned = SCAN_WRITTEN,
	};
	int count = must(ioctl(pagemap, SCAN_IOCTL, &scan));
	size_t bytes = 0;

	while (count--)
		bytes += regions[count].end - regions[count].start;
	return bytes / page_size;
}

static void scan_setup(struct run *run)
{
	struct uffdio_api api = { UFFD_API, FEATURE_WP_ASYNC | FEATURE_WP_UNPOPULATED };
	struct uffdio_register watch = { .mode = UFFDIO_REGISTER_MODE_WP };
	int uffd = syscall(SYS_userfaultfd, 0);

	if (uffd < 0 || ioctl(uffd, UFFDIO_API, &api))
		skip("PAGEMAP_SCAN needs Linux 6.7 and userfaultfd");
	store_fill_mapped(run);
	watch.range = (struct uffdio_range){ (uintptr_t)run->map, run->size };
	must(ioctl(uffd, UFFDIO_REGISTER, &watch));
	pagemap = must(open("/proc/self/pagemap", O_RDONLY));
	scan_collect(run);
}

static void scan_round(struct run *run)
{
	write_and_collect(run, scan_collect);
}

static void catch_store(int signal, siginfo_t *info, void *context)
{
	char *page = (char *)((uintptr_t)info->si_addr & -page_size);

	if (caught_count == SCATTERED || mprotect(page, page_size, PROT_READ | PROT_WRITE))
		_exit(1);
	caught[caught_count++] = page;
}

/* Only the written pages are protected again, so this does not walk the whole mapping. */
static size_t mprotect_collect(struct run *run)
{
	size_t count = caught_count;

	while (caught_count)
		must(mprotect(caught[--caught_count], page_size, PROT_READ));
	return count;
}

static void mprotect_setup(struct run *run)
{
	struct sigaction action = { .sa_sigaction = catch_store, .sa_flags = SA_SIGINFO };

	store_fill_mapped(run);
	must(sigaction(SIGSEGV, &action, NULL));
	must(mprotect(run->map, run->size, PROT_READ));
}

static void mprotect_round(struct run *run)
{
	write_and_collect(run, mprotect_collect);
}

static size_t soft_dirty_collect(struct run *run)
{
	size_t page = (uintptr_t)run->map / page_size, left = run->size / page_size, found = 0;
	static uint64_t entries[PAGEMAP_BATCH];

	while (left) {
		size_t count = left < PAGEMAP_BATCH ? left : PAGEMAP_BATCH;

		must(pread(pagemap, entries, count * sizeof(*entries), page * sizeof(*entries)));
		for (size_t i = 0; i < count; i++)
			found += !!(entries[i] & PAGEMAP_SOFT_DIRTY);
		page += count;
		left -= count;
	}
	must(write(clear_refs, "4", 1));
	return found;
}

static void soft_dirty_setup(struct run *run)
{
	store_fill_mapped(run);
	pagemap = must(open("/proc/self/pagemap", O_RDONLY));
	clear_refs = must(open("/proc/self/clear_refs", O_WRONLY));
	if (!soft_dirty_collect(run))
		skip("the kernel has no soft-dirty bits");
}

static void soft_dirty_round(struct run *run)
{
	write_and_collect(run, soft_dirty_collect);
}

static const struct player small = { "default", STORE_DEFAULT, 128 };
static const struct player scan = { "PAGEMAP_SCAN", STORE_TMPFS, 0, scan_setup, scan_round };
static const struct player protect = { "mprotect", STORE_TMPFS, 0, mprotect_setup, mprotect_round };
static const struct player soft_dirty = {
	"soft-dirty", STORE_TMPFS, 0, soft_dirty_setup, soft_dirty_round,
};

const struct bench_case tracking_cases[] = {
	{
		"collect", "Write 256 scattered pages and collect them",
		1280, tracker_setup, tracker_round, {
			{ &plain, &scan, 2 },
			{ &plain, &protect, 10 },
			{ &plain, &soft_dirty, 15 },
			{ &plain, &small, 1 / 1.5 },
		}, .brief = true,
	},
	{}
};
