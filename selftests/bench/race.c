// SPDX-License-Identifier: GPL-2.0
/* Give each player a process, and let them take turns. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "bench.h"

#define QUICK_DIVISOR	16
#define QUICK_MIN_MIB	32
#define REWARM_MS	50

/* In a player's process: its result, which the main process shares. */
static struct result *own;

static double now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

static long count_faults(void)
{
	struct rusage self, children;

	getrusage(RUSAGE_SELF, &self);
	getrusage(RUSAGE_CHILDREN, &children);
	return self.ru_minflt + self.ru_majflt + children.ru_minflt + children.ru_majflt;
}

static double children_peak_mib(void)
{
	struct rusage children;

	getrusage(RUSAGE_CHILDREN, &children);
	return children.ru_maxrss / 1024.0;
}

void timer_start(struct run *run)
{
	run->faults = count_faults();
	run->value = now_ms();
}

void timer_stop(struct run *run)
{
	run->value = now_ms() - run->value;
	run->faults = count_faults() - run->faults;
}

void skip(const char *reason)
{
	snprintf(own->skipped, sizeof(own->skipped), "%s", reason);
	exit(0);
}

/* A byte on @line is a turn, and the answer ends it. The first turn only warms up. */
static void play(const struct bench_case *bench, int line)
{
	const struct player *player = own->player;
	void (*setup)(struct run *run) = player->setup ?: bench->setup;
	void (*round)(struct run *run) = player->round ?: bench->round;
	struct run run = { .store = player->store, .size = own->mib * MIB, .fd = -1, .node = -1 };
	char turn;

	for (bool warm = bench->once; read(line, &turn, 1) == 1; warm = true) {
		if ((!warm || bench->once) && setup)
			setup(&run);
		/* The other players have emptied the caches, which would swamp a brief round. */
		for (double since = now_ms(); bench->brief && now_ms() - since < REWARM_MS;)
			round(&run);
		round(&run);
		if (bench->measure == MEASURE_TIME_PER_PAGE)
			run.value *= 1e6 / (run.size / page_size);
		if (bench->measure == MEASURE_PEAK)
			run.value = children_peak_mib();
		if (warm) {
			own->values[own->count] = run.value;
			own->faults[own->count++] = run.faults;
		}
		must(write(line, &turn, 1));
	}
	exit(0);
}

static unsigned int size_mib(const struct bench_case *bench, const struct player *player)
{
	unsigned int mib = player->mib ?: bench->mib;

	if (!quick || mib <= QUICK_MIN_MIB)
		return mib;
	return mib / QUICK_DIVISOR > QUICK_MIN_MIB ? mib / QUICK_DIVISOR : QUICK_MIN_MIB;
}

static void finish(struct result *result, pid_t pid, unsigned int wanted)
{
	int status;

	must(waitpid(pid, &status, 0));
	if (WIFSIGNALED(status))
		warnx("%s: %s", result->player->name, strsignal(WTERMSIG(status)));
	result->failed = status || (result->count != wanted && !result->skipped[0]);
}

void race(const struct bench_case *bench, struct result *results, int count)
{
	unsigned int wanted = bench->once ? 1 : rounds * (bench->brief ? BRIEF_FACTOR : 1);
	pid_t pids[2 * MAX_ROWS];
	int lines[2 * MAX_ROWS];
	char turn = 0;

	for (int i = 0; i < count; i++) {
		int pair[2];

		results[i].mib = size_mib(bench, results[i].player);
		must(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair));
		lines[i] = pair[0];
		pids[i] = must(fork());
		if (!pids[i]) {
			own = &results[i];
			while (i >= 0)
				close(lines[i--]);
			play(bench, pair[1]);
		}
		close(pair[1]);
	}
	/* A player that has died or skipped has hung up, and misses its turns. */
	for (unsigned int round = bench->once; round <= wanted; round++)
		for (int i = 0; i < count; i++)
			if (send(lines[i], &turn, 1, MSG_NOSIGNAL) == 1)
				recv(lines[i], &turn, 1, 0);
	for (int i = 0; i < count; i++) {
		close(lines[i]);
		finish(&results[i], pids[i], wanted);
	}
}
