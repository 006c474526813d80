/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Small programs that run alike on altmmap and on a real filesystem. One is written as
 * "rename g h; write h 0 100; fsync h", and program.c lists the calls. It starts with the
 * directories a and b and the files f, g and a/x, each of which holds 5000 times 'o'.
 * Its first call writes 'A', its second 'B', and so on. "-" names its O_TMPFILE file.
 */
#ifndef SELFTESTS_PROGRAM_H
#define SELFTESTS_PROGRAM_H

#include "lib/disk.h"

#define MAX_CALLS	24

struct call {
	const struct verb *verb;
	char path[8], to[8];
	long offset, length;
};

struct program {
	struct call calls[MAX_CALLS];
	int nr_calls;
};

/* Where a program runs. */
struct place {
	int dir;
	int unnamed;
	const struct disk *disk;	/* NULL on altmmap */
};

/* Makes a new folder in @mount, with the synced files that programs start with. */
void place_open(struct place *place, const char *mount, const struct disk *disk);
void place_close(struct place *place);

void program_parse(struct program *program, const char *text);
/* Uses up @place to learn which calls succeed. */
void program_invent(struct program *program, struct place *place, uint64_t *random, bool rename_once);
void program_print(const struct program *program, int done);
int program_call(const struct program *program, int index, struct place *place);
bool call_is(const struct call *call, const char *verb);

#endif
