/* SPDX-License-Identifier: GPL-2.0 */
/* Running one program on altmmap and on a real filesystem, and comparing what cuts leave. */
#ifndef SELFTESTS_PROOF_H
#define SELFTESTS_PROOF_H

#include "image.h"
#include "program.h"

struct proof {
	const char *type;	/* of the filesystem, and the name of its model */
	struct disk disk;
	struct image empty;	/* as mkfs left it */
	char mount[32];		/* of altmmap, while there is one */
	uint64_t random;
	int programs, states, distinct, forbidden;
};

void proof_invent(struct proof *proof, struct program *program);
/* Checks the state at each flush and after each call, and some between flushes. */
void proof_run(struct proof *proof, const struct program *program);
/*
 * Can a cut after the last call leave a state whose text matches @pattern, as in fnmatch(3)?
 * If that call is "flush", a cut within it counts too. Checks the states that it comes across.
 */
bool proof_find(struct proof *proof, const struct program *program, const char *pattern);

#endif
