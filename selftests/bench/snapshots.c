// SPDX-License-Identifier: GPL-2.0
/* Freezing and resetting memory. The peer is fork, which needs that memory to be private. */
#include <signal.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <altmmap.h>

#include "bench.h"

static struct altmmap_snapshot_fd start;

static int take_snapshot(struct run *run)
{
	struct altmmap_flags none = {};

	return must(ioctl(run->fd, ALTMMAP_IOC_SNAPSHOT, &none));
}

static void rollback_setup(struct run *run)
{
	store_fill_mapped(run);
	if (run->store != STORE_ANONYMOUS)
		start.fd = take_snapshot(run);
}

static void write_and_reset(struct run *run)
{
	timer_start(run);
	if (run->store != STORE_ANONYMOUS) {
		store_scattered(run);
		must(ioctl(run->fd, ALTMMAP_IOC_ROLLBACK, &start));
	} else if (must(fork())) {
		must(wait(NULL));
	} else {
		srandom(getpid());
		store_scattered(run);
		_exit(0);
	}
	timer_stop(run);
}

/* Only the call is timed, for that is how long the writer stands still. */
void freeze(struct run *run)
{
	int image;

	timer_start(run);
	if (run->store != STORE_ANONYMOUS) {
		image = take_snapshot(run);
		timer_stop(run);
		close(image);
		return;
	}
	image = must(fork());
	if (!image) {
		pause();
		_exit(0);
	}
	timer_stop(run);
	kill(image, SIGKILL);
	must(wait(NULL));
}

static void freeze_few_dirty(struct run *run)
{
	store_scattered(run);
	freeze(run);
}

static void freeze_all_dirty(struct run *run)
{
	store_pages(run->map, run->size);
	freeze(run);
}

static const struct player small = { "default", STORE_DEFAULT, 128 };
static const struct player forker = { "fork", STORE_ANONYMOUS };

const struct bench_case snapshot_cases[] = {
	{ "rollback", "Write 256 scattered pages and undo that",
	  1280, rollback_setup, write_and_reset,
	  { { &plain, &forker, 25 }, { &plain, &small, 1 / 1.5 } }, .brief = true },
	{ "snapshot", "Pause for a snapshot after writing 256 scattered pages",
	  1280, store_fill_mapped, freeze_few_dirty,
	  { { &plain, &forker, 30 }, { &plain, &small, 1 / 1.5 } }, .brief = true },
	{ "first-snapshot", "Pause for a snapshot after writing every page",
	  1280, store_fill_mapped, freeze_all_dirty,
	  { { &plain, &forker, 0.3 }, { &huge, &forker } } },
	{}
};
