// SPDX-License-Identifier: GPL-2.0
/* A backed node against a plain mapping of an identical file on the same filesystem. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <altmmap.h>

#include "bench.h"

static int file, journal;

static int scratch_file(void)
{
	const char *directory = getenv("ALTMMAP_SCRATCH");

	if (!directory)
		skip("ALTMMAP_SCRATCH does not name a directory on a disk");
	return must(open(directory, O_TMPFILE | O_RDWR, 0600));
}

/* Really written, since a hole reads without I/O and takes a commit to fill. */
static void make_file(struct run *run)
{
	static char buffer[MIB] __attribute__((aligned(64 << 10)));

	file = scratch_file();
	journal = scratch_file();
	memset(buffer, 1, sizeof(buffer));
	must(fcntl(file, F_SETFL, O_DIRECT));
	for (size_t at = 0; at < run->size; at += sizeof(buffer))
		if (must(write(file, buffer, sizeof(buffer))) != sizeof(buffer))
			errx(1, "the scratch disk is full");
	must(fcntl(file, F_SETFL, 0));
	must(fsync(file));
}

static void map_file(struct run *run, size_t max_resident)
{
	if (run->store == STORE_DISK)
		run->fd = must(dup(file));
	else
		store_attach(run, file, journal, max_resident);
	store_map(run, MAP_SHARED);
}

/* With the whole file resident, a commit that walked all pages would show. */
static void commit_setup(struct run *run)
{
	make_file(run);
	map_file(run, 0);
	load_pages(run->map, run->size);
}

static void commit(struct run *run)
{
	store_scattered(run);
	timer_start(run);
	must(msync(run->map, run->size, MS_SYNC));
	timer_stop(run);
}

/* tmpfs can drop none of the file's pages, so a commit that visited them would show. */
static void commit_one_setup(struct run *run)
{
	file = must(memfd_create("file", 0));
	journal = must(memfd_create("journal", 0));
	must(fallocate(file, 0, 0, run->size));
	map_file(run, 0);
}

static void commit_one(struct run *run)
{
	run->map[0]++;
	timer_start(run);
	must(msync(run->map, run->size, MS_SYNC));
	timer_stop(run);
}

static void resize(struct run *run, size_t size)
{
	must(ioctl(run->fd, ALTMMAP_IOC_RESIZE, &(struct altmmap_resize) { .size = size }));
}

static void shrink_setup(struct run *run)
{
	file = scratch_file();
	journal = scratch_file();
	must(write(file, "x", 1));
	store_attach(run, file, journal, 0);
	must(ioctl(run->fd, ALTMMAP_IOC_SNAPSHOT, &(struct altmmap_flags) {}));
}

static void shrink(struct run *run)
{
	resize(run, run->size);
	must(fsync(run->fd));
	timer_start(run);
	resize(run, page_size);
	timer_stop(run);
}

static size_t max_resident;

/* The cgroup also holds whatever a backed node leaves in the file's page cache. */
static void cold_setup(struct run *run)
{
	make_file(run);
	shuffled_pages(run);
	limit_memory(run->size / 4);
}

/* Low enough that the cgroup, which also pays for page tables, need not reclaim. */
static void bounded_setup(struct run *run)
{
	cold_setup(run);
	max_resident = run->size / 4 * 7 / 8;
}

static void map_cold(struct run *run)
{
	if (posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED))
		errx(1, "cannot drop the file's cache");
	map_file(run, max_resident);
}

static void cold_sequential(struct run *run)
{
	map_cold(run);
	timer_start(run);
	load_pages(run->map, run->size);
	timer_stop(run);
	store_close(run);
}

/* Half of the pages, which is twice as many as fit. */
static void read_shuffled(struct run *run, int advice)
{
	const uint32_t *order = shuffled_pages(run);

	map_cold(run);
	must(madvise(run->map, run->size, advice));
	timer_start(run);
	for (size_t i = 0; i < run->size / page_size / 2; i++)
		load_pages(run->map + order[i] * page_size, 1);
	timer_stop(run);
	store_close(run);
}

static void cold_random(struct run *run)
{
	read_shuffled(run, MADV_NORMAL);
}

static void cold_advised(struct run *run)
{
	read_shuffled(run, MADV_RANDOM);
}

static const struct player backed = { "backed", STORE_DEFAULT };
static const struct player small = { "backed", STORE_DEFAULT, 128 };
static const struct player bounded = { "max-resident", STORE_DEFAULT, .setup = bounded_setup };
static const struct player disk = { "ext4", STORE_DISK };

#define COLD	{ { &backed, &disk, 0.8 }, { &bounded, &disk, 0.8 } }

const struct bench_case backing_cases[] = {
	{ "commit", "msync of 256 scattered pages",
	  1024, commit_setup, commit,
	  { { &backed, &disk, 1 / 2.5 }, { &backed, &small, 1 / 1.5 } }, .brief = true },
	{ "commit-one", "msync of one page of a file on tmpfs",
	  1280, commit_one_setup, commit_one, { { &backed, &small, 1 / 1.5 } }, .brief = true },
	{ "sparse-shrink", "Shrink a file of holes, with a snapshot of one page open",
	  1280, shrink_setup, shrink, { { &backed, &small, 1 / 1.5 } }, .brief = true },
	{ "cold-sequential", "Cold sequential read, in a cgroup a quarter of the file's size",
	  256, cold_setup, cold_sequential, COLD },
	{ "cold-random", "Cold random reads, in a cgroup a quarter of the file's size",
	  64, cold_setup, cold_random, COLD },
	{ "cold-advised", "The same random reads with MADV_RANDOM",
	  64, cold_setup, cold_advised, COLD },
	{}
};
