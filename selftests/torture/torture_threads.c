// SPDX-License-Identifier: GPL-2.0
/*
 * Threads of one process race on an object's mapping and on a snapshot's. Unlike
 * processes they use each other's page tables, so one runs on a TLB entry that
 * another has zapped and not yet flushed.
 *
 * The writer puts a rising number into each slot in turn. At any one instant,
 * the slots therefore differ by at most one, and never rise from first to last.
 *
 *	first CPU	the writer, and a reader of both mappings
 *	second CPU	the zapper, which the director preempts to snapshot and roll back
 */

#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "torture.h"

#define SLOTS		16
#define MIN_ACTS	8
/* Where in each page a run stores: beside the slot. */
#define RUN_BYTE	64

#define MUST(call) torture_allow(&torture, #call, (long)(call), 0)

/* What the writer does during one act. */
enum part {
	REST,
	STORE_ON,	/* through the mapping, without pause */
	AMBUSH,		/* read the snapshot until a zap begins, and then write once */
	ON_CUE,		/* nothing: the director writes, and the reader has the CPU */
	NR_PARTS
};

static struct torture torture;
static cpu_set_t cpus;
static char *map, *view;
static int fd;

/* Held to replace what is mapped at @view. */
static pthread_mutex_t view_lock = PTHREAD_MUTEX_INITIALIZER;
static int viewed = -1;
static _Atomic unsigned int view_changes;	/* odd during one */
static _Atomic uint32_t in_view[SLOTS];

static _Atomic enum part part, playing;
static _Atomic bool zapping_view, zapping_map, over;
static _Atomic unsigned long zaps, looks;
static uint32_t number;

/* Spread over what is one folio in huge mode. The rest is ballast, which makes a zap last. */
static off_t slot_offset(int slot)
{
	return slot * (huge_size() / PAGE - 1) / (SLOTS - 1) * PAGE;
}

static volatile uint32_t *slot_in(char *mapping, int slot)
{
	return (uint32_t *)(mapping + slot_offset(slot));
}

static void run_on(int nth)
{
	cpu_set_t one;
	int cpu = -1;

	for (nth %= CPU_COUNT(&cpus); nth >= 0; nth -= !!CPU_ISSET(cpu, &cpus))
		cpu++;
	CPU_ZERO(&one);
	CPU_SET(cpu, &one);
	MUST(sched_setaffinity(0, sizeof(one), &one));
}

static void spin(uint64_t *random, unsigned int most)
{
	for (volatile unsigned int i = prng_below(random, most); i; i--)
		;
}

/* The zapper has taken the mapping away for a moment. The access is then made again. */
static void on_segv(int signo)
{
	usleep(50);
}

static void write_round(bool by_store)
{
	number++;
	for (int slot = 0; slot < SLOTS; slot++) {
		if (by_store)
			*slot_in(map, slot) = number;
		else
			MUST(pwrite(fd, &number, sizeof(number), slot_offset(slot)));
	}
}

/* With no snapshot, this maps slots writable in a batch. Each store must stay. */
static void write_run(uint64_t *random)
{
	long pages = 17 + prng_below(random, 84), page;
	volatile char *run = map + prng_below(random, huge_size() / PAGE - pages) * PAGE + RUN_BYTE;
	char value = prng_next(random);

	for (page = 0; page < pages; page++)
		run[page * PAGE] = value;
	for (page = 0; page < pages; page++)
		if (run[page * PAGE] != value)
			torture_fail(&torture, "a run has lost its store to its page %ld", page);
}

static void look_at_view(void)
{
	for (int slot = 0; slot < SLOTS; slot++) {
		unsigned int changes = view_changes;
		uint32_t seen = *slot_in(view, slot), want;

		__atomic_thread_fence(__ATOMIC_ACQUIRE);
		want = in_view[slot];
		if (seen != want && changes == view_changes && !(changes & 1))
			torture_fail(&torture, "a snapshot's mapping shows %u in slot %d, not %u",
				     seen, slot, want);
	}
	looks++;
}

static void *writer(void *arg)
{
	uint64_t random = (uintptr_t)arg;

	run_on(0);
	while (!over) {
		enum part mine = part;

		playing = mine;
		if (mine == STORE_ON) {
			if (!prng_below(&random, 4))
				write_run(&random);
			write_round(true);
		} else if (mine == AMBUSH) {
			while (part == AMBUSH && !zapping_view)
				look_at_view();
			spin(&random, 10000);
			write_round(!prng_below(&random, 4));
			look_at_view();
			part = REST;
		} else {
			usleep(200);
		}
	}
	return NULL;
}

static void *reader(void *arg)
{
	uint64_t random = (uintptr_t)arg;

	run_on(0);
	while (!over) {
		look_at_view();
		if (part == ON_CUE)
			continue;
		if (part == STORE_ON)
			(void)*slot_in(map, prng_below(&random, SLOTS));
		usleep(2000);
	}
	return NULL;
}

/* Around a slot, so that its folio is split or moved. */
static void upset_slot(uint64_t *random, char *at, int file)
{
	off_t offset = slot_offset(prng_below(random, SLOTS));

	MUST(upset(upset_pick(random), file, offset, at + offset, 2 * PAGE));
}

static void zap(uint64_t *random, char *at, int prot, const int *file, _Atomic bool *zapping)
{
	unsigned int how = prng_below(random, 11);
	pid_t child;

	MUST(madvise(at + huge_size(), THREADS_SPAN - huge_size(), MADV_POPULATE_READ));
	pthread_mutex_lock(&view_lock);
	*zapping = true;
	if (*file < 0) {
		/* There is no snapshot just now. */
	} else if (how >= 8) {
		for (int i = 0; i < 4; i++)
			upset_slot(random, at, *file);
	} else if (how == 0) {
		MUST(mprotect(at, THREADS_SPAN, PROT_NONE));
		MUST(mprotect(at, THREADS_SPAN, prot));
	} else if (how == 1) {
		child = child_fork();
		if (!child)
			_exit(madvise(at, huge_size(), MADV_POPULATE_READ));
		child_wait(child);
	} else if (how < 4) {
		/* This is munmap, but leaves no gap for malloc to fall into. */
		MUST(mmap(at, THREADS_SPAN, prot, MAP_SHARED | MAP_FIXED, *file, 0));
	} else {
		MUST(madvise(at, THREADS_SPAN, MADV_DONTNEED));
	}
	*zapping = false;
	pthread_mutex_unlock(&view_lock);
	zaps++;
}

static void *zapper(void *arg)
{
	uint64_t random = (uintptr_t)arg;

	run_on(1);
	/* With one CPU it would never run. */
	if (CPU_COUNT(&cpus) > 1)
		MUST(sched_setscheduler(0, SCHED_IDLE, &(struct sched_param) {}));
	while (!over) {
		if (part == AMBUSH || (part != STORE_ON && prng_below(&random, 2)))
			zap(&random, view, PROT_READ, &viewed, &zapping_view);
		else
			zap(&random, map, PROT_RW, &fd, &zapping_map);
	}
	return NULL;
}

static void read_slots(int from, uint32_t *slots)
{
	for (int slot = 0; slot < SLOTS; slot++)
		MUST(pread(from, &slots[slot], sizeof(*slots), slot_offset(slot)));
}

static int take_one_instant(uint32_t *slots)
{
	int snapshot;

	MUST(snapshot = snapshot_take(fd));
	read_slots(snapshot, slots);
	for (int slot = 1; slot < SLOTS; slot++)
		if (slots[slot] > slots[slot - 1] || slots[0] - slots[slot] > 1)
			torture_fail(&torture, "a snapshot is of no one instant: slot %d has %u, after %u",
				     slot, slots[slot], slots[slot - 1]);
	torture.steps++;
	return snapshot;
}

static void view_anew(void)
{
	uint32_t slots[SLOTS];
	int snapshot = take_one_instant(slots);

	pthread_mutex_lock(&view_lock);
	view_changes++;
	MUST(view = mmap(view, THREADS_SPAN, PROT_READ, MAP_SHARED | (view ? MAP_FIXED : 0),
			 snapshot, 0));
	for (int slot = 0; slot < SLOTS; slot++)
		in_view[slot] = slots[slot];
	view_changes++;
	close(viewed);
	viewed = snapshot;
	pthread_mutex_unlock(&view_lock);
}

/* Let go of the last snapshot, and show zeroes in its place. */
static void view_nothing(void)
{
	pthread_mutex_lock(&view_lock);
	view_changes++;
	MUST(mmap(view, THREADS_SPAN, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0));
	for (int slot = 0; slot < SLOTS; slot++)
		in_view[slot] = 0;
	view_changes++;
	close(viewed);
	viewed = -1;
	pthread_mutex_unlock(&view_lock);
}

static void cue(enum part next)
{
	part = next;
	while (playing != next && part == next)
		usleep(100);
}

/* With the writer at rest. */
static void roll_back(void)
{
	uint32_t slots[SLOTS];

	MUST(snapshot_roll_back_with(fd, viewed, number % 2 * ALTMMAP_ROLLBACK_IDLE));
	read_slots(fd, slots);
	for (int slot = 0; slot < SLOTS; slot++)
		if (slots[slot] != in_view[slot])
			torture_fail(&torture, "a rollback left %u in slot %d, not %u", slots[slot],
				     slot, in_view[slot]);
	number = slots[0];
	torture.steps++;
}

/* Roll back under a reader that is faulting in the copies: beside it, or in its stead. */
static void interrupt_reader(uint64_t *random)
{
	bool preempt = prng_below(random, 4);

	run_on(!preempt);
	/* A cgroup may forbid this. Waking up then preempts less often. */
	sched_setscheduler(0, SCHED_FIFO, &(struct sched_param) { 1 });
	for (int i = 0; i < 64; i++) {
		write_round(false);
		if (preempt)
			usleep(1 + prng_below(random, 200));
		else
			spin(random, 64 << i % 8);
		roll_back();
		usleep(100);
	}
	MUST(sched_setscheduler(0, SCHED_OTHER, &(struct sched_param) {}));
	run_on(1);
}

static void act(uint64_t *random, enum part which)
{
	unsigned long until = zaps + 3;
	uint32_t slots[SLOTS];

	if (which == STORE_ON && prng_below(random, 2))
		view_nothing();
	cue(which);
	if (which == ON_CUE)
		interrupt_reader(random);
	while (which == STORE_ON && zaps < until) {
		usleep(300);
		if (zapping_map)
			close(take_one_instant(slots));
	}
	while (part == AMBUSH)
		usleep(1000);

	cue(REST);
	while (playing != REST)
		usleep(100);
	if (viewed >= 0 && prng_below(random, 2))
		roll_back();
	else
		view_anew();
}

/* In huge mode the ballast must be base pages, or it would be zapped in no time. */
static void map_object(const struct object *obj)
{
	fd = obj->fd;
	MUST(map = object_map(obj, PROT_RW, MAP_SHARED));
	madvise(map + huge_size(), THREADS_SPAN - huge_size(), MADV_NOHUGEPAGE);
	MUST(madvise(map, THREADS_SPAN, MADV_POPULATE_READ));
	MUST(mmap(map, THREADS_SPAN, PROT_RW, MAP_SHARED | MAP_FIXED, fd, 0));
}

int torture_threads(const struct object *obj, uint64_t seed, unsigned long milliseconds)
{
	void *(*const roles[])(void *) = { writer, reader, zapper };
	unsigned long long deadline = torture_now_ms() + milliseconds;
	pthread_t threads[3];
	int i;

	torture.obj = obj;
	signal(SIGSEGV, on_segv);
	MUST(sched_getaffinity(0, sizeof(cpus), &cpus));
	map_object(obj);
	write_round(false);
	view_anew();

	for (i = 0; i < 3; i++) {
		errno = pthread_create(&threads[i], NULL, roles[i], (void *)(uintptr_t)prng_next(&seed));
		if (errno)
			die("pthread_create");
	}
	run_on(1);
	for (i = 0; i < MIN_ACTS || torture_now_ms() < deadline; i++)
		act(&seed, 1 + prng_below(&seed, NR_PARTS - 1));
	over = true;
	for (i = 0; i < 3; i++)
		pthread_join(threads[i], NULL);

	fprintf(stderr, "# %lu snapshots and rollbacks, %lu zaps, %lu looks at a snapshot\n",
		torture.steps, zaps, looks);
	return !zaps || !looks;
}
