// SPDX-License-Identifier: GPL-2.0
/* The torture's steps for trackers, snapshots, rules, power cuts and nodes that come and go. */

#include <fcntl.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "torture.h"

void worker_collect(struct worker *w)
{
	struct altmmap_collect arg = { .ranges = (uintptr_t)w->buffer };

	if (w->tracker < 0 || !worker_below(w, 8)) {
		close(w->tracker);
		ALLOW(w, w->tracker = tracker_open(w->fd));
	}
	arg.capacity = worker_below(w, 32);
	poll_now(w->tracker);
	ALLOW(w, ioctl(w->tracker, ALTMMAP_IOC_COLLECT, &arg));
}

void worker_snapshot(struct worker *w)
{
	off_t span = w->torture->span;
	int i;

	if (w->snapshot >= 0) {
		ALLOW(w, close(w->snapshot));
		ALLOW(w, munmap(w->view, span));
	}
	ALLOW(w, w->snapshot = snapshot_take(w->fd), ENOSPC);
	if (w->snapshot < 0)
		return;
	ALLOW(w, w->view = mmap(NULL, span, PROT_READ, MAP_SHARED, w->snapshot, 0));

	for (i = 0; i < TORTURE_SAMPLES; i++) {
		off_t at = i ? worker_offset(w) & -PAGE : worker_below(w, TORTURE_WORKERS) * PAGE;
		ssize_t got = pread(w->snapshot, w->samples + i * PAGE, PAGE, at);

		if (torture_allow(w->torture, "reading a snapshot", got, ENOSPC, 0))
			torture_check(w->torture, w->samples + i * PAGE, at, got);
		w->sampled[i] = got == PAGE ? at : -1;
	}
}

void worker_sample(struct worker *w)
{
	int i = worker_below(w, TORTURE_SAMPLES);
	off_t at = w->sampled[i];
	bool got;

	if (w->snapshot < 0 || at < 0)
		return;
	got = worker_below(w, 2) ? torture_copy(w->torture, w->buffer, w->view + at, PAGE) :
				   pread(w->snapshot, w->buffer, PAGE, at) == PAGE;
	if (got ? memcmp(w->buffer, w->samples + i * PAGE, PAGE) : !torture_cramped(w->torture))
		torture_fail(w->torture, "a snapshot has %s its page at %#llx",
			     got ? "changed" : "lost", (long long)at);
}

static void undo_begin(struct worker *w)
{
	w->torture->undoing[w->id] = true;
	w->torture->epoch++;
}

static void undo_end(struct worker *w)
{
	w->torture->epoch++;
	w->torture->undoing[w->id] = false;
}

void worker_roll_back(struct worker *w)
{
	if (w->snapshot < 0)
		return;
	undo_begin(w);
	/* The other workers go on storing, which breaks the promise of an idle one. */
	ALLOW(w, snapshot_roll_back_with(w->fd, w->snapshot, w->id % 2 * ALTMMAP_ROLLBACK_IDLE), ENOSPC);
	undo_end(w);
}

/* The object, or the root of its mount. */
static int open_target(struct worker *w)
{
	const struct object *obj = w->torture->obj;

	if (obj->way == WAY_MOUNT && worker_below(w, 2))
		return open_beside(obj, ".", O_RDONLY);
	return dup(w->fd);
}

void worker_inject(struct worker *w)
{
	int fd = open_target(w);
	struct altmmap_rule rule = { .times = 4, .probability = ALTMMAP_ALWAYS / 2 };

	rule.on = ALTMMAP_ON_READ + worker_below(w, 3);
	rule.offset = worker_below(w, 4) ? worker_offset(w) : 0;
	rule.length = worker_below(w, 8) * PAGE;
	rule.seed = prng_next(&w->random);
	rule.delay_ms = !worker_below(w, 4);
	rule.error = rule.delay_ms ? 0 : EIO;

	if (worker_below(w, 2))
		ALLOW(w, rules_clear(fd));
	else
		ALLOW(w, rule_add(fd, rule), EOPNOTSUPP);
	close(fd);
}

/* On a mount, arming the file and arming the directory get in each other's way. */
void worker_power(struct worker *w)
{
	int fd = open_target(w);
	struct altmmap_cut cut = { .keep_percent = 50 * worker_below(w, 3) };
	unsigned int choice = worker_below(w, 8);

	cut.seed = prng_next(&w->random);
	cut.at_sync = choice == 7 ? 1 + worker_below(w, 4) : 0;
	if (choice < 3) {
		ALLOW(w, power_arm(fd), EBUSY);
	} else if (choice == 3) {
		ALLOW(w, power_disarm(fd), EBUSY);
	} else {
		undo_begin(w);
		ALLOW(w, power_cut(fd, cut), ENODATA, EBUSY);
		undo_end(w);
	}
	close(fd);
}

/* Use a node that is being destroyed, and try to destroy it too soon. */
void worker_visit(struct worker *w)
{
	int node = w->torture->guests[worker_below(w, TORTURE_GUESTS)], fd;
	off_t at = worker_offset(w) & -PAGE;
	unsigned char *map;

	if (node < 0)
		return;
	ALLOW(w, fd = node_open(node, O_RDONLY), ENOENT, ENXIO, ENODEV);
	if (fd < 0)
		return;
	ALLOW(w, map = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, at));
	close(fd);
	if (ERRNO_OF(node_destroy(node)) != EBUSY)
		torture_fail(w->torture, "destroying a mapped node did not give EBUSY");
	if (torture_copy(w->torture, w->buffer, map, PAGE))
		torture_check(w->torture, w->buffer, at, PAGE);
	munmap(map, PAGE);
}
