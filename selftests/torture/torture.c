// SPDX-License-Identifier: GPL-2.0
/* The torture's supervisor: it kills and replaces workers, and makes and destroys nodes. */

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "lib/replica.h"
#include "torture.h"

#define MIN_STEPS	450
#define MIN_CHECKS	10
#define STEPS_PER_KILL	200
#define PAUSE_US	20000
/* Beside the object: enough for a run or a snapshot's copies, but not for all of the workers'. */
#define TIGHT_PAGES	160
#define FULL_PAGES	24
#define STARVED_PAGES	64
#define BALLAST		MiB

struct supervisor {
	struct torture *torture;
	uint64_t random;
	int fd;				/* read-only, so that it is no writer */
	pid_t workers[TORTURE_WORKERS];
	struct replica replica;
};

off_t torture_span(unsigned int mode)
{
	return mode & ALTMMAP_HUGE ? 2 * huge_size() + 16 * PAGE : 160 * PAGE;
}

unsigned long long torture_now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000ULL + now.tv_nsec / 1000000;
}

static void hire(struct supervisor *s, int id)
{
	uint64_t seed = prng_next(&s->random);

	s->workers[id] = child_fork();
	if (!s->workers[id])
		torture_work(s->torture, id, seed);
}

static void fire(struct supervisor *s, int id)
{
	int status;

	kill(s->workers[id], SIGKILL);
	status = child_wait(s->workers[id]);
	if (status != 128 + SIGKILL) {
		fprintf(stderr, "# worker %d ended with status %d\n", id, status);
		s->torture->failed = true;
	}
	s->torture->epoch++;
	s->torture->undoing[id] = false;
}

/* All at once, now and then: that drops a transaction, or commits on the way out. */
static void replace_workers(struct supervisor *s)
{
	int one = prng_below(&s->random, 8) ? (int)prng_below(&s->random, TORTURE_WORKERS) : -1, i;

	for (i = 0; i < TORTURE_WORKERS; i++)
		if (one < 0 || one == i)
			fire(s, i);
	for (i = 0; i < TORTURE_WORKERS; i++)
		if (one < 0 || one == i)
			hire(s, i);
}

/* The limit follows the use, or else the workers would all be killed, or never meet it. */
static void starve(struct supervisor *s)
{
	for (int i = 0; i < TORTURE_WORKERS; i++) {
		siginfo_t info = {};

		if (waitid(P_PID, s->workers[i], &info, WEXITED | WNOHANG | WNOWAIT) || !info.si_pid)
			continue;
		fire(s, i);
		hire(s, i);
	}
	if (prng_below(&s->random, 4) ? memcg_limit((8 + prng_below(&s->random, STARVED_PAGES)) * PAGE) :
					memcg_unlimit())
		die("memory.max");
}

/* A snapshot or a clone of the object, or an empty one like it. */
static int guest_create(struct supervisor *s)
{
	unsigned int mode = s->torture->obj->mode;
	struct altmmap_snapshot_fd arg = { .fd = -1 };
	int node;

	if (s->torture->phase != PHASE_UNOBSERVED && prng_below(&s->random, 2))
		arg.fd = snapshot_take(s->fd);
	if (arg.fd < 0)
		return node_create(s->torture->span, mode & (ALTMMAP_HUGE | ALTMMAP_UNTRACKED));
	node = control_ioctl(prng_below(&s->random, 2) ? ALTMMAP_IOC_PUBLISH : ALTMMAP_IOC_CREATE_CLONE,
			     &arg);
	close(arg.fd);
	return node;
}

static void guest_destroy(struct supervisor *s, int slot)
{
	int node = s->torture->guests[slot];

	if (node >= 0 && !node_destroy(node)) {
		s->torture->guests[slot] = -1;
	} else if (node >= 0 && errno != EBUSY) {
		perror("# ALTMMAP_IOC_DESTROY");
		s->torture->failed = true;
	}
}

static bool awaits_reclaim(const struct torture *t)
{
	return t->phase == PHASE_STARVED && memcg_get("memory.events", "max ") < MIN_CHECKS;
}

static void supervise(struct supervisor *s, unsigned long milliseconds)
{
	unsigned long long deadline = torture_now_ms() + milliseconds;
	unsigned long kill_at = STEPS_PER_KILL;
	struct torture *t = s->torture;

	while (!t->failed && (torture_now_ms() < deadline || t->steps < MIN_STEPS ||
			      t->pages_checked < MIN_CHECKS || t->entries_checked < MIN_CHECKS ||
			      awaits_reclaim(t))) {
		int slot = prng_below(&s->random, TORTURE_GUESTS);

		guest_destroy(s, slot);
		if (t->guests[slot] < 0)
			t->guests[slot] = guest_create(s);
		if (s->replica.data)
			replica_update(&s->replica);
		if (t->phase == PHASE_STARVED)
			starve(s);
		if (t->steps >= kill_at) {
			replace_workers(s);
			kill_at = t->steps + STEPS_PER_KILL;
		}
		usleep(PAUSE_US);
	}
}

/* With the workers gone. Exits on a failure. */
static int audit(struct supervisor *s, int file)
{
	struct worker w = { .torture = s->torture };
	const struct object *obj = s->torture->obj;
	unsigned char page[PAGE], stored[PAGE];
	off_t at = 0;
	ssize_t got;

	ALLOW(&w, w.fd = object_open(obj, O_RDWR));
	ALLOW(&w, rules_clear(w.fd));
	if (obj->way == WAY_MOUNT)
		ALLOW(&w, rules_clear(open_beside(obj, ".", O_RDONLY)));
	if (file >= 0)
		ALLOW(&w, fsync(w.fd));

	do {
		ALLOW(&w, got = pread(w.fd, page, PAGE, at));
		torture_check(s->torture, page, at, got);
		if (file >= 0 && (pread(file, stored, PAGE, at) != got || memcmp(page, stored, got)))
			torture_fail(s->torture, "the file differs at %#llx", (long long)at);
		at += got;
	} while (got);

	if (!s->replica.data)
		return 0;
	replica_update(&s->replica);
	at = replica_differs(&s->replica);
	if (at >= 0)
		torture_fail(s->torture, "the replica differs at %#llx", (long long)at);
	return 0;
}

static struct torture *torture_new(const struct object *obj, uint64_t seed)
{
	struct torture *t = shared_zalloc(sizeof(*t));
	int i;

	t->obj = obj;
	t->span = obj->size;
	t->pattern = shared_zalloc(t->span);
	prng_fill(&seed, t->pattern, t->span);
	t->direct = subject_scratch_file(O_DIRECT);
	if (write(t->direct, t->pattern, t->span) != t->span)
		die("an O_DIRECT write");
	for (i = 0; i < TORTURE_GUESTS; i++)
		t->guests[i] = -1;
	t->can_pin = !unmet(NEED_PIN);
	t->has_overlay = obj->way == WAY_MOUNT && !unmet(NEED_OVERLAY);
	if (t->has_overlay && overlay_open(&t->overlay, obj->dir))
		die("an overlay");
	return t;
}

/* Near a limit a run gets no large folios, so the object gets its own first. */
static void set_limit(struct torture *t)
{
	unsigned char *map;

	if (t->phase == PHASE_OBSERVED || t->phase == PHASE_UNOBSERVED)
		return;
	if (!(t->obj->mode & ALTMMAP_BACKED)) {
		map = object_map(t->obj, PROT_RW, MAP_SHARED);
		for (off_t at = TORTURE_LEDGER; at < t->span; at += PAGE)
			map[at] = t->pattern[at];
		munmap(map, t->span);
	}
	if (t->phase == PHASE_TIGHT && max_memory_leave(TIGHT_PAGES * PAGE))
		die("max_memory");
	if (t->phase == PHASE_FULL && mount_limit(t->obj->dir, t->span + FULL_PAGES * PAGE))
		die("size=");
	if (t->phase == PHASE_STARVED) {
		t->ballast = ballast_create(BALLAST);
		if (t->ballast < 0 || memcg_create())
			die("a cgroup");
	}
}

bool torture_run(struct object *obj, int file, enum torture_phase phase, uint64_t seed,
		 unsigned long milliseconds)
{
	struct supervisor s = { .torture = torture_new(obj, seed), .random = seed };
	struct torture *t = s.torture;
	int i;

	t->phase = phase;
	set_limit(t);
	s.fd = object_open(obj, O_RDONLY);
	if (obj->way == WAY_NODE) {
		close(obj->fd);
		obj->fd = -1;
	}
	if (!(obj->mode & ALTMMAP_UNTRACKED) && phase != PHASE_UNOBSERVED) {
		replica_start(&s.replica, s.fd, t->span);
		memset(s.replica.stale, true, t->span / PAGE);
	}
	prctl(PR_SET_CHILD_SUBREAPER, 1);

	for (i = 0; i < TORTURE_WORKERS; i++)
		hire(&s, i);
	supervise(&s, milliseconds);
	if (phase == PHASE_STARVED)
		memcg_unlimit();
	for (i = 0; i < TORTURE_WORKERS; i++)
		fire(&s, i);
	while (wait(NULL) > 0)
		;

	if (!t->failed && IN_CHILD(audit(&s, file)))
		t->failed = true;
	for (i = 0; i < TORTURE_GUESTS; i++) {
		guest_destroy(&s, i);
		if (t->guests[i] >= 0)
			t->failed = true;
	}
	if (s.replica.data)
		replica_stop(&s.replica);
	fprintf(stderr, "# %lu steps; checked %lu reads and %lu ledger entries\n", t->steps,
		t->pages_checked, t->entries_checked);
	if (phase == PHASE_STARVED)
		fprintf(stderr, "# the cgroup was full %lld times, and killed %lld\n",
			memcg_get("memory.events", "max "), memcg_get("memory.events", "oom_kill "));
	return !t->failed;
}
