// SPDX-License-Identifier: GPL-2.0
/* Other uses of a mapping or a descriptor, where each mode should keep up with tmpfs. */
#include <pthread.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench.h"

#define CHUNK	(64 << 10)

static void touch_shuffled(struct run *run, void (*touch)(char *page))
{
	const uint32_t *order = shuffled_pages(run);

	timer_start(run);
	store_map(run, MAP_SHARED);
	for (size_t i = 0; i < run->size / page_size; i++)
		touch(run->map + order[i] * page_size);
	timer_stop(run);
	store_unmap(run);
}

static void load_byte(char *page)
{
	load_pages(page, 1);
}

static void store_byte(char *page)
{
	store_pages(page, 1);
}

static void random_read(struct run *run)
{
	touch_shuffled(run, load_byte);
}

static void random_write(struct run *run)
{
	touch_shuffled(run, store_byte);
}

static void random_first_write(struct run *run)
{
	store_open(run);
	random_write(run);
	store_close(run);
}

static void populate(struct run *run)
{
	timer_start(run);
	store_map(run, MAP_SHARED | MAP_POPULATE);
	timer_stop(run);
	store_unmap(run);
}

static void populate_empty(struct run *run)
{
	store_open(run);
	populate(run);
	store_close(run);
}

static void private_write(struct run *run)
{
	store_map(run, MAP_PRIVATE);
	timer_start(run);
	store_pages(run->map, run->size);
	timer_stop(run);
	store_unmap(run);
}

static void unmap(struct run *run)
{
	store_map(run, MAP_SHARED);
	store_pages(run->map, run->size);
	timer_start(run);
	store_unmap(run);
	timer_stop(run);
}

static void transfer(struct run *run, bool writing)
{
	static char space[2 * CHUNK] __attribute__((aligned(CHUNK)));
	/* Aligned like a huge page's chunks, it would fight them for the emulator's TLB slots. */
	char *buffer = space + CHUNK / 2;

	memset(buffer, 1, CHUNK);
	timer_start(run);
	for (size_t at = 0; at < run->size; at += CHUNK)
		if (must(writing ? pwrite(run->fd, buffer, CHUNK, at) :
				   pread(run->fd, buffer, CHUNK, at)) != CHUNK)
			errx(1, "a call fell short at %zu", at);
	timer_stop(run);
}

static void read_calls(struct run *run)
{
	transfer(run, false);
}

static void write_calls(struct run *run)
{
	store_open(run);
	transfer(run, true);
	store_close(run);
}

static pthread_barrier_t *meeting;

static void prepare_meeting(struct run *run)
{
	pthread_barrierattr_t shared;

	meeting = must(mmap(NULL, sizeof(*meeting), PROT_READ | PROT_WRITE,
			    MAP_SHARED | MAP_ANONYMOUS, -1, 0));
	pthread_barrierattr_init(&shared);
	pthread_barrierattr_setpshared(&shared, PTHREAD_PROCESS_SHARED);
	pthread_barrier_init(meeting, &shared, 2);
}

/* The third meeting keeps a partner's exit out of the time. */
static void *write_upper_half(void *arg)
{
	struct run *run = arg;

	pthread_barrier_wait(meeting);
	store_pages(run->map + run->size / 2, run->size / 2);
	pthread_barrier_wait(meeting);
	pthread_barrier_wait(meeting);
	return NULL;
}

static void write_lower_half(struct run *run)
{
	timer_start(run);
	pthread_barrier_wait(meeting);
	store_pages(run->map, run->size / 2);
	pthread_barrier_wait(meeting);
	timer_stop(run);
	pthread_barrier_wait(meeting);
}

static void two_threads(struct run *run)
{
	pthread_t partner;

	store_open(run);
	store_map(run, MAP_SHARED);
	if (pthread_create(&partner, NULL, write_upper_half, run))
		errx(1, "cannot start a thread");
	write_lower_half(run);
	pthread_join(partner, NULL);
	store_close(run);
}

static void two_processes(struct run *run)
{
	store_open(run);
	store_map(run, MAP_SHARED);
	if (!must(fork())) {
		write_upper_half(run);
		_exit(0);
	}
	write_lower_half(run);
	must(wait(NULL));
	store_close(run);
}

static void fork_and_exit(struct run *run)
{
	timer_start(run);
	if (!must(fork()))
		_exit(0);
	must(wait(NULL));
	timer_stop(run);
}

/* Reading is what maps pages in batches. */
static void fill_and_read(struct run *run)
{
	store_fill(run);
	store_map(run, MAP_SHARED);
	load_pages(run->map, run->size);
}

#define EACH_MODE(target) {			\
	{ &plain, &tmpfs, target },		\
	{ &untracked, &tmpfs, target },		\
	{ &huge, &tmpfs_huge, target },		\
}

const struct bench_case pattern_cases[] = {
	{ "random-first-write", "First write in random order",
	  256, NULL, random_first_write, EACH_MODE(0.9) },
	{ "random-read", "Read in random order through a new mapping",
	  256, store_fill, random_read, EACH_MODE(0.9) },
	{ "random-write", "Write in random order through a new mapping",
	  256, store_fill, random_write, EACH_MODE(0.9) },
	{ "populate", "MAP_POPULATE of resident pages",
	  256, store_fill, populate, EACH_MODE(0.9), .brief = true },
	{ "populate-empty", "MAP_POPULATE of an empty object",
	  256, NULL, populate_empty, EACH_MODE(0.9) },
	{ "private", "MAP_PRIVATE copy-on-write",
	  256, store_fill, private_write, EACH_MODE(0.9) },
	{ "munmap", "munmap of a written mapping",
	  256, store_fill, unmap, EACH_MODE(0.9), .brief = true },
	{ "read-call", "pread, 64 KiB at a time",
	  256, store_fill, read_calls, EACH_MODE(0.9) },
	{ "write-call", "pwrite to an empty object, 64 KiB at a time",
	  256, NULL, write_calls, EACH_MODE(0.9) },
	{ "threads", "First write by two threads, half each",
	  256, prepare_meeting, two_threads, EACH_MODE(0.9) },
	{ "processes", "First write by two processes, half each; the faults are one's",
	  256, prepare_meeting, two_processes, EACH_MODE(0.9) },
	{ "fork", "fork and exit with a populated mapping",
	  256, fill_and_read, fork_and_exit, EACH_MODE(0.9), .brief = true },
	{}
};
