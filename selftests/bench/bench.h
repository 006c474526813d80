/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A case is a table of rows, and a row compares two players. Each player runs
 * in a process of its own, so that none pays for another's mappings, and they
 * take turns, one round each.
 */
#ifndef BENCH_H
#define BENCH_H

#include <err.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#define MIB		((size_t)1 << 20)
#define MAX_ROUNDS	100
#define MAX_ROWS	8
/* A round of a few milliseconds is run this many times as often. */
#define BRIEF_FACTOR	5
#define SCATTERED	256

/* The value of a call that must not fail. */
#define must(call) ({					\
	__auto_type result_ = (call);			\
							\
	if ((long)result_ == -1)			\
		err(1, "%s", #call);			\
	result_;					\
})

enum store {
	STORE_DEFAULT,
	STORE_UNTRACKED,
	STORE_HUGE,
	STORE_RULES_CLEARED,
	STORE_TRACKER_OPEN,
	STORE_TMPFS,
	STORE_TMPFS_HUGE,
	STORE_ANONYMOUS,
	STORE_DISK,
};

/* One player's state, in its own process. A round sets @value and @faults. */
struct run {
	enum store store;
	size_t size;
	int fd;
	int node;
	int tracker;
	char *map;
	double value;
	long faults;
};

/* Where @mib, @setup or @round is zero, the case's holds. */
struct player {
	const char *name;
	enum store store;
	unsigned int mib;
	void (*setup)(struct run *run);
	void (*round)(struct run *run);
};

/* @peer may be NULL, and a @target of zero is none. */
struct row {
	const struct player *subject, *peer;
	double target;
};

enum measure {
	MEASURE_TIME,		/* the target is the least speed-up over the peer */
	MEASURE_TIME_PER_PAGE,	/* the same */
	MEASURE_PEAK,		/* the same, for the memory of the largest child */
	MEASURE_SHARE,		/* the target is the greatest value */
	MEASURE_MEMORY,		/* the same */
	MEASURE_RATE,		/* the target is the least value */
};

struct bench_case {
	const char *name, *title;
	unsigned int mib;
	void (*setup)(struct run *run);
	void (*round)(struct run *run);
	struct row rows[MAX_ROWS];
	enum measure measure;
	bool brief;
	bool once;		/* a round takes so long that there is one, and no warming up */
	bool apart;		/* only one row's players fit in memory at once */
};

struct result {
	const struct player *player;
	unsigned int mib, count;
	double values[MAX_ROUNDS * BRIEF_FACTOR];
	double faults[MAX_ROUNDS * BRIEF_FACTOR];
	char skipped[80];
	bool failed;
};

/* Each ends with a case that has no name. */
extern const struct bench_case fault_cases[], pattern_cases[], scale_cases[], lmdb_cases[];
extern const struct bench_case tracking_cases[], snapshot_cases[], inject_cases[];
extern const struct bench_case backing_cases[], clone_cases[], crashtest_cases[];
extern const struct bench_case call_cases[], reset_cases[];

/* main.c */
extern unsigned int rounds;
extern bool quick;
extern size_t page_size;

/* race.c */
void race(const struct bench_case *bench, struct result *results, int count);
void skip(const char *reason) __attribute__((noreturn));
void timer_start(struct run *run);
void timer_stop(struct run *run);

/* report.c */
void report_machine(void);
void report_case(const char *group, const struct bench_case *bench);
void report_row(const struct bench_case *bench, double target, const struct result *subject,
		const struct result *peer);
void report_totals(void);

/* store.c */
extern const struct player plain, untracked, huge, tmpfs, tmpfs_huge;
void stores_init(void);
void stores_sweep(void);
void stores_exit(void);
const char *store_mount(const struct run *run);
void store_open(struct run *run);
void store_attach(struct run *run, int file, int journal, size_t max_resident);
void store_close(struct run *run);
void store_map(struct run *run, int flags);
void store_unmap(struct run *run);
void store_fill(struct run *run);
void store_fill_mapped(struct run *run);
void limit_memory(size_t bytes);
void write_setting(const char *path, const char *value);

/* touch.c */
void load_pages(const char *map, size_t size);
void store_pages(char *map, size_t size);
void store_scattered(struct run *run);
const uint32_t *shuffled_pages(const struct run *run);

/* faults.c */
void first_write(struct run *run);
void read_again(struct run *run);
void write_again(struct run *run);

/* snapshots.c */
void freeze(struct run *run);

#endif /* BENCH_H */
