/* SPDX-License-Identifier: GPL-2.0 */
#ifndef PLAN_H
#define PLAN_H

#include <altmmap.h>
#include <stdbool.h>

/* Which cuts to try. The caller fills in the first part. */
struct plan {
	bool one_point, one_keep, one_seed;	/* which members of @only were given */
	struct altmmap_cut only;
	__u64 seeds;
	__u64 max_trials;

	__u64 points, variants, trials;
	__u64 point, variant, left, credit, done;
};

void plan_start(struct plan *plan, __u64 syncs);
bool plan_next(struct plan *plan, struct altmmap_cut *cut);

#endif
