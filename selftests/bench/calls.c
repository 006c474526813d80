// SPDX-License-Identifier: GPL-2.0
/* Everyday calls on a file of a mount, against tmpfs. */
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "bench.h"

#define OFTEN	2000
#define BLOCK	4096

static char buffer[MIB];

/* The @nth of a file's blocks, in an order that is not a run. */
static off_t scattered(const struct run *run, size_t nth)
{
	return nth * 5077 % (run->size / BLOCK) * BLOCK;
}

static void append(struct run *run, size_t length, size_t count)
{
	while (count--)
		must(write(run->fd, buffer, length));
}

static void write_large(struct run *run)
{
	append(run, MIB, run->size / MIB);
}

static void write_blocks(struct run *run)
{
	append(run, BLOCK, run->size / BLOCK);
}

static void write_small(struct run *run)
{
	append(run, 100, 5 * OFTEN);
}

static void overwrite(struct run *run)
{
	for (size_t i = 0; i < run->size / BLOCK; i++)
		must(pwrite(run->fd, buffer, BLOCK, scattered(run, i)));
}

static void read_blocks(struct run *run)
{
	for (size_t i = 0; i < run->size / BLOCK; i++)
		must(pread(run->fd, buffer, BLOCK, scattered(run, i)));
}

static void read_large(struct run *run)
{
	for (size_t at = 0; at < run->size; at += MIB)
		must(pread(run->fd, buffer, MIB, at));
}

static void shrink(struct run *run)
{
	must(ftruncate(run->fd, 0));
}

static void punch(struct run *run)
{
	for (size_t at = 0; at < run->size; at += 4 * BLOCK)
		must(fallocate(run->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, at, BLOCK));
}

static void small_files(struct run *run)
{
	char name[16];
	int fd;

	for (int i = 0; i < 2 * OFTEN; i++) {
		snprintf(name, sizeof(name), "%d", i % OFTEN);
		if (i >= OFTEN) {
			must(unlink(name));
			continue;
		}
		fd = must(creat(name, 0600));
		must(write(fd, buffer, 1000));
		close(fd);
	}
}

static void map_touch_unmap(struct run *run)
{
	for (size_t i = 0; i < OFTEN; i++) {
		char *map = must(mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_SHARED, run->fd, 0));

		*(volatile char *)(map + i * page_size % MIB) = 1;
		munmap(map, MIB);
	}
}

static void store_private(struct run *run)
{
	store_map(run, MAP_PRIVATE);
	store_pages(run->map, run->size);
	store_unmap(run);
}

static void store_and_sync(struct run *run)
{
	store_map(run, MAP_SHARED);
	for (size_t i = 0; i < OFTEN; i++) {
		*(volatile char *)(run->map + scattered(run, i)) = 1;
		must(msync(run->map, run->size, MS_SYNC));
	}
	store_unmap(run);
}

/* Time @work on a new file, which is empty or else @filled by write(2). */
static void on_file(struct run *run, void (*work)(struct run *run), bool filled)
{
	must(chdir(store_mount(run)));
	run->fd = must(open(".", O_TMPFILE | O_RDWR, 0600));
	memset(buffer, 1, sizeof(buffer));
	if (filled)
		write_large(run);
	timer_start(run);
	work(run);
	timer_stop(run);
	close(run->fd);
}

#define ROUND(work, filled) \
	static void work##_round(struct run *run) { on_file(run, work, filled); }

ROUND(write_large, false)
ROUND(write_blocks, false)
ROUND(write_small, false)
ROUND(overwrite, true)
ROUND(read_blocks, true)
ROUND(read_large, true)
ROUND(shrink, true)
ROUND(punch, true)
ROUND(small_files, false)
ROUND(map_touch_unmap, true)
ROUND(store_private, true)
ROUND(store_and_sync, true)

#define CASE(name, title, work, target) \
	{ name, title, 32, NULL, work##_round, { { &plain, &tmpfs, target } } }

const struct bench_case call_cases[] = {
	CASE("append-1m", "Append 1 MiB at a time", write_large, 0.9),
	CASE("append-4k", "Append 4 KiB at a time", write_blocks, 0.9),
	CASE("append-100", "Append 100 bytes, 10,000 times", write_small, 0.9),
	CASE("overwrite-4k", "Overwrite 4 KiB at a time, out of order", overwrite, 0.9),
	CASE("read-4k", "Read 4 KiB at a time, out of order", read_blocks, 0.9),
	CASE("read-1m", "Read 1 MiB at a time", read_large, 0.9),
	CASE("truncate", "Truncate to nothing", shrink, 0.9),
	CASE("punch", "Punch every fourth page", punch, 0.9),
	CASE("small-files", "Write and remove 2,000 files of 1,000 bytes", small_files, 0.9),
	CASE("map-touch-unmap", "Map, store to a page and unmap, 2,000 times", map_touch_unmap, 0.9),
	CASE("private-store", "Store to each page of a private mapping", store_private, 0.9),
	CASE("store-msync", "Store to a page and msync, 2,000 times", store_and_sync, 0),
	{}
};
