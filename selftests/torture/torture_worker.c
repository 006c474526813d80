// SPDX-License-Identifier: GPL-2.0
/* One of the torture's racing processes, and the steps that need no feature. */

#include <fcntl.h>
#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

#include "torture.h"

#define CHILD_STEPS	4
#define NEAR		(12 * PAGE)

size_t worker_below(struct worker *w, size_t bound)
{
	return prng_below(&w->random, bound);
}

/* Past the ledger, with room for any I/O. With huge folios, mostly near their edges. */
off_t worker_offset(struct worker *w)
{
	off_t room = w->torture->span - TORTURE_LEDGER - TORTURE_IO, edge;

	if (room < huge_size() || !worker_below(w, 16))
		return TORTURE_LEDGER + worker_below(w, room);
	edge = worker_below(w, 3) * huge_size();
	return MAX(edge - NEAR, TORTURE_LEDGER) + worker_below(w, 2 * NEAR);
}

static size_t pick_length(struct worker *w)
{
	return 1 + worker_below(w, worker_below(w, 2) ? 64 : TORTURE_IO);
}

static unsigned char *pick_map(struct worker *w)
{
	return worker_below(w, 4) ? w->map : w->private;
}

static void load(struct worker *w)
{
	off_t at = worker_offset(w);

	if (torture_copy(w->torture, w->buffer, pick_map(w) + at, PAGE))
		torture_check(w->torture, w->buffer, at, PAGE);
}

static void store(struct worker *w)
{
	off_t at = worker_offset(w);

	torture_copy(w->torture, pick_map(w) + at, w->torture->pattern + at, pick_length(w));
}

static void read_call(struct worker *w)
{
	off_t at = worker_offset(w);
	ssize_t got = pread(w->fd, w->buffer, pick_length(w), at);

	if (torture_allow(w->torture, "read", got, EIO, ENOSPC, 0))
		torture_check(w->torture, w->buffer, at, got);
}

/* Some from a mapping of the very pages written. A node gives ENOSPC at its end. */
static void write_call(struct worker *w)
{
	const unsigned char *from = worker_below(w, 4) ? w->torture->pattern : pick_map(w);
	off_t at = worker_offset(w);

	if (pwrite(w->fd, from + at, pick_length(w), at) < 0 &&
	    (errno != ENOSPC || w->torture->obj->way != WAY_NODE))
		torture_allow(w->torture, "write", -1, EIO, EFAULT, 0);
}

static void read_into_mapping(struct worker *w)
{
	int from = worker_below(w, 2) ? w->torture->direct : w->fd;
	off_t at = worker_offset(w) & -PAGE;

	ALLOW(w, pread(from, w->map + at, 2 * PAGE, at), EFAULT, EIO, ENOSPC);
}

static bool nobody_undoes(struct torture *torture)
{
	int i;

	for (i = 0; i < TORTURE_WORKERS; i++)
		if (torture->undoing[i])
			return false;
	return true;
}

static void keep_ledger(struct worker *w)
{
	struct torture *torture = w->torture;
	off_t at = w->id * PAGE;
	uint32_t entry;
	bool done;

	done = worker_below(w, 2) ? torture_copy(torture, &entry, w->map + at, sizeof(entry)) :
				    pread(w->fd, &entry, sizeof(entry), at) == sizeof(entry);
	if (done && w->entry && w->epoch == torture->epoch) {
		if (entry != w->entry)
			torture_fail(torture, "ledger %d has %#x, not %#x", w->id, entry, w->entry);
		torture->entries_checked++;
	}

	entry = prng_next(&w->random);
	w->epoch = torture->epoch;
	w->entry = nobody_undoes(torture) ? entry : 0;
	done = worker_below(w, 4) ? torture_copy(torture, w->map + at, &entry, sizeof(entry)) :
				    pwrite(w->fd, &entry, sizeof(entry), at) == sizeof(entry);
	if (!done)
		w->entry = 0;
}

static void resize(struct worker *w)
{
	off_t size = worker_below(w, 3) ? w->torture->span : worker_offset(w);

	if (w->torture->obj->way == WAY_NODE)
		ALLOW(w, ioc_resize(w->fd, size), ENOSPC);
	else
		ALLOW(w, ftruncate(w->fd, size));
}

static void punch(struct worker *w)
{
	off_t at = worker_offset(w);
	off_t length = worker_below(w, 8) ? (off_t)pick_length(w) : 2 * huge_size();

	if (w->torture->obj->way == WAY_NODE || worker_below(w, 2))
		ALLOW(w, ioc_punch(w->fd, at, length), EIO, ENOSPC);
	else if (worker_below(w, 2))
		ALLOW(w, madvise(w->map + (at & -PAGE), TORTURE_IO, MADV_REMOVE), EIO);
	else
		ALLOW(w, fallocate(w->fd, FALLOC_FL_ZERO_RANGE, at, pick_length(w)), EIO);
}

static void reserve(struct worker *w)
{
	ALLOW(w, ioc_reserve(w->fd, worker_offset(w), TORTURE_IO), EINVAL, EOPNOTSUPP);
}

static void sync_call(struct worker *w)
{
	if (worker_below(w, 2))
		ALLOW(w, fsync(w->fd), EIO);
	else
		ALLOW(w, msync(w->map + (worker_offset(w) & -PAGE), TORTURE_IO, MS_SYNC), EIO);
}

static void disturb_mapping(struct worker *w)
{
	unsigned char *at = pick_map(w) + (worker_offset(w) & -PAGE);

	switch (worker_below(w, 4)) {
	case 0:
		ALLOW(w, madvise(at, TORTURE_IO, MADV_DONTNEED));
		break;
	case 1:
		ALLOW(w, madvise(at, TORTURE_IO, MADV_POPULATE_WRITE), EFAULT);
		break;
	case 2:
		ALLOW(w, mprotect(at, PAGE, PROT_READ));
		ALLOW(w, mprotect(at, PAGE, PROT_RW));
		break;
	default:
		ALLOW(w, mlock(at, PAGE), ENOMEM);
		ALLOW(w, munlock(at, PAGE));
	}
}

static void attach(struct worker *w)
{
	const struct torture *torture = w->torture;

	ALLOW(w, w->fd = object_open(torture->obj, O_RDWR));
	ALLOW(w, w->map = mmap(NULL, torture->span, PROT_RW, MAP_SHARED, w->fd, 0));
	ALLOW(w, w->private = mmap(NULL, torture->span, PROT_RW, MAP_PRIVATE, w->fd, 0));
}

static void reopen(struct worker *w)
{
	ALLOW(w, close(w->fd));
	ALLOW(w, munmap(w->map, w->torture->span));
	ALLOW(w, munmap(w->private, w->torture->span));
	if (w->torture->obj->mode & ALTMMAP_TRANSACTIONAL)
		w->entry = 0;
	attach(w);
}

/* The child races on. SIGCHLD is ignored, so it needs no waiting for. */
static void spawn(struct worker *w)
{
	int i;

	if (child_fork())
		return;
	for (i = 0; i < CHILD_STEPS; i++) {
		store(w);
		load(w);
	}
	_exit(0);
}

#define TIGHT		(1 << PHASE_TIGHT)
#define STARVED		(1 << PHASE_STARVED)
#define OBSERVED	(1 << PHASE_OBSERVED | TIGHT | 1 << PHASE_FULL | STARVED)

static const struct {
	void (*take)(struct worker *w);
	unsigned int weight;
	unsigned int not_in;	/* modes */
	unsigned int phases;	/* a bit for each; 0 for all */
} steps[] = {
	{ load,			30 },
	{ store,		40 },
	{ read_call,		10 },
	{ write_call,		12 },
	{ read_into_mapping,	4 },
	{ keep_ledger,		30 },
	{ resize,		5 },
	{ punch,		6 },
	{ reserve,		2 },
	{ sync_call,		8 },
	{ disturb_mapping,	6 },
	{ reopen,		2 },
	{ spawn,		1 },
	{ worker_run,		4 },
	{ worker_upset,		8 },
	{ worker_run_alone,	12,	0, TIGHT },
	{ worker_squeeze,	20,	0, TIGHT },
	{ worker_inject,	4,	0, OBSERVED },
	{ worker_visit,		4 },
	{ worker_collect,	6,	ALTMMAP_UNTRACKED, OBSERVED },
	{ worker_snapshot,	2,	ALTMMAP_UNTRACKED, OBSERVED },
	{ worker_sample,	6,	ALTMMAP_UNTRACKED, OBSERVED },
	{ worker_roll_back,	2,	ALTMMAP_UNTRACKED, OBSERVED },
	{ worker_clone,		3,	ALTMMAP_UNTRACKED, OBSERVED },
	{ worker_use_clone,	8,	ALTMMAP_UNTRACKED, OBSERVED },
	{ worker_transfer,	8,	ALTMMAP_UNTRACKED, OBSERVED },
	{ worker_reflink,	4,	ALTMMAP_UNTRACKED, OBSERVED },
	{ worker_hold,		3,	ALTMMAP_UNTRACKED, OBSERVED },
	{ worker_abandon,	2,	ALTMMAP_UNTRACKED, OBSERVED },
	{ worker_abandon,	20,	ALTMMAP_UNTRACKED, STARVED },
	{ worker_reclaim,	6,	0, STARVED },
	{ worker_fill_mount,	3,	0, 1 << PHASE_FULL | STARVED },
	{ worker_power,		3,	ALTMMAP_UNTRACKED | ALTMMAP_BACKED, OBSERVED },
};

void torture_work(struct torture *torture, int id, uint64_t seed)
{
	struct worker w = {
		.torture = torture, .id = id, .random = seed, .tracker = -1, .snapshot = -1,
		.buffer = malloc(TORTURE_IO), .samples = malloc(TORTURE_SAMPLES * PAGE),
		.clone = -1,
	};

	signal(SIGCHLD, SIG_IGN);
	if (torture->phase == PHASE_STARVED)
		ALLOW(&w, memcg_enter());
	attach(&w);
	for (;;) {
		size_t i = worker_below(&w, sizeof(steps) / sizeof(*steps));

		if (worker_below(&w, 40) >= steps[i].weight || torture->obj->mode & steps[i].not_in ||
		    (steps[i].phases && !(steps[i].phases & 1 << torture->phase)))
			continue;
		steps[i].take(&w);
		torture->steps++;
	}
}
