// SPDX-License-Identifier: GPL-2.0
/*
 * The outcomes that crashtest tries at a cut. Losing all comes first. Where there are
 * few others, it goes through them all. Otherwise it keeps half by chance for each seed,
 * then all, and with --strict also loses, and keeps, one thing at a time.
 */

#include <sys/param.h>

#include "crashtest/history/outcome.h"
#include "crashtest/search/plan.h"

static bool has_few_outcomes(struct history *history, __u64 limit)
{
	/* Each choice makes at least one more outcome. */
	if (history->nr_choices >= limit)
		return false;
	outcome_all(history, false);
	while (outcome_next(history))
		if (!--limit)
			return false;
	return true;
}

/* Syncs often cover the same pages, for which the same seeds would find nothing new. */
__u64 plan_first_seed(const struct plan *plan, __u64 at_sync)
{
	return plan->one_seed ? plan->seed : at_sync * plan->seeds + 1;
}

void plan_start(const struct plan *plan, struct history *history, __u64 at_sync, struct step *step)
{
	*step = (struct step) {
		.seed = plan_first_seed(plan, at_sync),
		.exhaustive = !plan->one_keep && !plan->one_seed && !plan->survivors &&
			      has_few_outcomes(history, MAX(plan->seeds * 8 / 3, plan->seeds + 2)),
		.lost = pool_take(&history->scratch, history->nr_choices),
	};
}

static bool next_of_all(struct history *history, struct step *step, __u64 nth)
{
	for (size_t i = 0; i < history->nr_choices; i++)
		history->choices[i]->lost = step->lost[i];
	if (nth && !outcome_next(history))
		return false;
	return outcome_save(history, step->lost) < history->nr_choices;
}

/* A thing is a directory operation, or all the data or all the sizes of one file. */
static bool starts_thing(const struct history *history, size_t i)
{
	struct change *const *choice = &history->choices[i];

	return !i || choice[0]->kind == CHANGE_NAME || choice[0]->kind != choice[-1]->kind ||
	       choice[0]->file != choice[-1]->file;
}

/* Lose or keep only the @nth of up to @limit things, spread over all there are. */
static bool single_out(struct history *history, __u64 nth, __u64 limit, bool lose)
{
	__u64 things = 0, chosen;

	for (size_t i = 0; i < history->nr_choices; i++)
		things += starts_thing(history, i);
	limit = MIN(limit, things);
	if (nth >= limit)
		return false;

	chosen = (nth + 1) * things / limit;
	things = 0;
	for (size_t i = 0; i < history->nr_choices; i++) {
		things += starts_thing(history, i);
		history->choices[i]->lost = (things == chosen) == lose;
	}
	if (lose)
		outcome_lose_dependents(history);
	else
		outcome_keep_needs(history);
	return true;
}

/* Set the next outcome, if there is one. */
bool plan_next(const struct plan *plan, struct history *history, struct step *step)
{
	__u64 nth = step->done++;

	if (plan->survivors) {
		outcome_from_list(history, plan->survivors);
		return !nth;
	}
	if (plan->one_keep) {
		outcome_by_chance(history, plan->keep_percent, step->seed + nth);
		return nth < (plan->keep_percent % 100 ? plan->seeds : 1);
	}

	if (!nth--)
		outcome_all(history, true);
	else if (step->exhaustive)
		return next_of_all(history, step, nth);
	else if (nth < plan->seeds)
		outcome_by_chance(history, PARTIAL_KEEP, step->seed + nth);
	else if (nth == plan->seeds)
		outcome_all(history, false);
	else
		return history->model->strict &&
		       single_out(history, (nth - plan->seeds - 1) / 2, plan->seeds, (nth - plan->seeds) % 2);
	return true;
}
