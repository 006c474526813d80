// SPDX-License-Identifier: GPL-2.0
/*
 * The cuts that crashtest tries. A point is a sync or the exit. Its variants
 * keep no unsynced page, then half of them for each seed, then all.
 */

#include "plan.h"
#include "trial.h"

/* The best chance that one given page survives and another does not. */
#define PARTIAL_KEEP	50

static bool is_partial(__u32 keep_percent)
{
	return keep_percent > 0 && keep_percent < 100;
}

void plan_start(struct plan *plan, __u64 syncs)
{
	plan->points = plan->one_point ? 1 : syncs + 1;
	if (!plan->one_keep)
		plan->variants = plan->seeds + 2;
	else
		plan->variants = is_partial(plan->only.keep_percent) ? plan->seeds : 1;
	plan->trials = plan->points * plan->variants;
	if (plan->trials > plan->max_trials)
		plan->trials = plan->max_trials;
}

/* Spread the trials evenly over the points. The last, the exit, always gets one. */
static void next_point(struct plan *plan)
{
	while (!plan->left) {
		plan->point++;
		plan->credit += plan->trials;
		plan->left = plan->credit / plan->points;
		plan->credit %= plan->points;
	}
	/* With one trial for each point, keeping nothing would be all that is ever tried. */
	plan->variant = plan->left == 1 && plan->variants > 1 ? plan->done % 2 : 0;
}

bool plan_next(struct plan *plan, struct altmmap_cut *cut)
{
	if (plan->done == plan->trials)
		return false;
	if (!plan->left)
		next_point(plan);

	*cut = plan->only;
	if (!plan->one_point)
		cut->at_sync = plan->point < plan->points ? plan->point : AT_EXIT;
	if (!plan->one_keep && plan->variant)
		cut->keep_percent = plan->variant <= plan->seeds ? PARTIAL_KEEP : 100;
	/* Syncs often cover the same pages, for which the same seeds would find nothing new. */
	if (!plan->one_seed)
		cut->seed = cut->at_sync * plan->seeds + 1;
	cut->seed += plan->variant - !plan->one_keep;
	if (!is_partial(cut->keep_percent))
		cut->seed = 0;

	plan->variant++;
	plan->left--;
	plan->done++;
	return true;
}
