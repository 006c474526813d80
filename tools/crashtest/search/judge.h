/* SPDX-License-Identifier: GPL-2.0 */
#ifndef JUDGE_H
#define JUDGE_H

#include "crashtest/run/trial.h"

/* An outcome that the check has seen. */
struct tried {
	__u64 hash;			/* of the files and the program's output */
	__u64 cut;			/* the last at which it did; the verdict is from there */
	bool counted;			/* as a trial, rather than only while shrinking */
	struct finding *finding;	/* that it was counted for */
	struct verdict verdict;
};

struct tried *tried_look_up(const struct history *history);
const struct verdict *judge(const struct subject *subject, struct history *history, __u64 cut);

#endif
