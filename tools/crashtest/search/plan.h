/* SPDX-License-Identifier: GPL-2.0 */
#ifndef PLAN_H
#define PLAN_H

#include "crashtest/history/history.h"

/* The best chance that one given page survives and another does not. */
#define PARTIAL_KEEP	50

/* Which outcomes to try at each cut. */
struct plan {
	bool one_keep, one_seed;	/* which of the next two were given */
	__u32 keep_percent;
	__u64 seed;
	__u64 seeds;
	const char *survivors;		/* the only outcome, or NULL */
};

/* How far the plan has got at one cut. */
struct step {
	__u64 seed;
	__u64 done;
	bool exhaustive;		/* it has no more outcomes than will be tried */
	bool *lost;			/* the last of those, since shrinking moves on from it */
};

__u64 plan_first_seed(const struct plan *plan, __u64 at_sync);
void plan_start(const struct plan *plan, struct history *history, __u64 at_sync, struct step *step);
bool plan_next(const struct plan *plan, struct history *history, struct step *step);

#endif
