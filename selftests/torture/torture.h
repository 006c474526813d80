/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Many processes racing on one object. Its data is checked in four ways:
 *
 * - Past the ledger, a byte is zero or the pattern's at that offset. Anything
 *   else is a misplaced or a stale page.
 * - The ledger is a page for each worker, which is never punched or truncated.
 *   What a worker wrote there stays until a rollback or a power cut.
 * - A snapshot reads the same every time, also for I/O that took hold of a page long ago.
 * - A replica kept from a tracker equals the object in the end.
 */
#ifndef SELFTESTS_TORTURE_H
#define SELFTESTS_TORTURE_H

#include "lib/feature.h"
#include "lib/memory.h"
#include "lib/pin.h"
#include "lib/subject.h"

#define TORTURE_WORKERS		6
#define TORTURE_LEDGER		(TORTURE_WORKERS * PAGE)
#define TORTURE_IO		(3 * PAGE)
#define TORTURE_GUESTS		2
#define TORTURE_SAMPLES		4

enum torture_phase {
	PHASE_OBSERVED,
	PHASE_UNOBSERVED,	/* no tracker, image or rule, so stores are mapped in batches */
	PHASE_TIGHT,		/* at max_memory */
	PHASE_FULL,		/* at the mount's size= */
	PHASE_STARVED,		/* at a cgroup's limit, where allocations reclaim or kill */
};

/* What all the processes share. */
struct torture {
	const struct object *obj;
	enum torture_phase phase;
	off_t span;			/* the greatest size */
	unsigned char *pattern;		/* of that length */
	int direct;			/* the same in a file, for O_DIRECT */
	int ballast;			/* in PHASE_STARVED */
	bool can_pin, has_overlay;
	struct overlay overlay;

	_Atomic int guests[TORTURE_GUESTS];	/* nodes that come and go, or -1 */
	_Atomic bool undoing[TORTURE_WORKERS];	/* in a rollback or a cut */
	_Atomic unsigned long epoch;		/* advances before and after those */
	_Atomic bool failed;

	_Atomic unsigned long steps, pages_checked, entries_checked;
};

struct worker {
	struct torture *torture;
	int id, fd, tracker, snapshot;
	uint64_t random;
	unsigned char *map, *private, *buffer;

	uint32_t entry;			/* last written to the ledger; 0 if unknown */
	unsigned long epoch;		/* as of then */

	unsigned char *view;		/* of the snapshot */
	off_t sampled[TORTURE_SAMPLES];
	unsigned char *samples;

	int clone;			/* or -1 */
	bool clone_on_mount;
	unsigned char *clone_map;	/* shared and writable */

	struct holder holder;
	unsigned char *held;		/* what that has to deliver, or NULL */
};

/* torture.c. Runs until the time is up and the object has seen some work. */
bool torture_run(struct object *obj, int file, enum torture_phase phase, uint64_t seed,
		 unsigned long milliseconds);
off_t torture_span(unsigned int mode);
unsigned long long torture_now_ms(void);

/* torture_threads.c. The object has THREADS_SPAN bytes. Exits on a failure. */
#define THREADS_SPAN (huge_size() + 2048 * PAGE)
int torture_threads(const struct object *obj, uint64_t seed, unsigned long milliseconds);

/* torture_clones.c. The object is empty, and has FAMILY_SPAN bytes. Exits on a failure. */
#define FAMILY_SPAN (2 * huge_size())
int torture_clones(const struct object *obj, uint64_t seed, unsigned long milliseconds);

/* torture_check.c */
PRINTF_LIKE(2) _Noreturn void torture_fail(struct torture *torture, const char *format, ...);
/* May any call fail with ENOSPC? */
bool torture_limited(const struct torture *torture);
/* May a call or an access find no room? */
bool torture_cramped(const struct torture *torture);
/* Returns whether the call succeeded. Any errno but those given, up to a 0, fails the test. */
bool torture_allow(struct torture *torture, const char *call, long result, ...);
void torture_check(struct torture *torture, const void *data, off_t offset, size_t length);
/* A copy to or from a mapping. Returns false after SIGBUS. */
bool torture_copy(struct torture *torture, void *to, const void *from, size_t length);

#define ALLOW(w, call, ...) \
	torture_allow((w)->torture, #call, (long)(call), ##__VA_ARGS__, 0)

/* torture_worker.c */
_Noreturn void torture_work(struct torture *torture, int id, uint64_t seed);
size_t worker_below(struct worker *w, size_t bound);
off_t worker_offset(struct worker *w);

/* torture_memory.c */
void worker_run(struct worker *w);
void worker_upset(struct worker *w);
void worker_run_alone(struct worker *w);
void worker_squeeze(struct worker *w);
void worker_abandon(struct worker *w);
void worker_reclaim(struct worker *w);

/* torture_relatives.c */
void worker_clone(struct worker *w);
void worker_use_clone(struct worker *w);
void worker_transfer(struct worker *w);
void worker_reflink(struct worker *w);
void worker_hold(struct worker *w);

/* torture_room.c */
void worker_fill_mount(struct worker *w);

/* torture_feature.c */
void worker_collect(struct worker *w);
void worker_snapshot(struct worker *w);
void worker_sample(struct worker *w);
void worker_roll_back(struct worker *w);
void worker_inject(struct worker *w);
void worker_power(struct worker *w);
void worker_visit(struct worker *w);

#endif
