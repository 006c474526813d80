// SPDX-License-Identifier: GPL-2.0
/*
 * Trying a cut without a recording: the program runs for each trial, and the module
 * chooses the pages by seed. That needs no memory for what has been synced, but
 * nothing tells which pages were lost.
 */

#include "common/report.h"
#include "crashtest/run/progress.h"
#include "crashtest/search/explore.h"

/* Keep nothing, then half for each seed, then all. False after the last. */
static bool nth_cut(const struct plan *plan, __u64 at_sync, __u64 nth, struct altmmap_cut *cut)
{
	*cut = (struct altmmap_cut) { .seed = plan_first_seed(plan, at_sync) + nth - !plan->one_keep };
	if (plan->one_keep) {
		cut->keep_percent = plan->keep_percent;
		return nth < (plan->keep_percent % 100 ? plan->seeds : 1);
	}
	cut->keep_percent = !nth ? 0 : nth <= plan->seeds ? PARTIAL_KEEP : 100;
	return nth <= plan->seeds + 1;
}

static void note_failure(const struct subject *subject, __u64 at_sync,
			 const struct altmmap_cut *cut, struct verdict verdict,
			 struct findings *findings)
{
	struct finding *finding = finding_of(findings, (struct cause) { hash_pair(at_sync, cut->keep_percent) },
					     false);

	if (verdict.not_found && !findings->check_starts)
		fail(REMEDY_NOT_FOUND, "the check %s", verdict.failure);
	findings->failed++;
	if (finding->count++) {
		verdict_free(&verdict);
		return;
	}
	finding->scenario.at_sync = at_sync;
	finding->call = at_sync == AT_EXIT ? NULL : text_of("that sync");
	finding->kept = text_of("%s", "");
	finding->lost = text_of(cut->keep_percent < 100 ? "%u%% of the unsynced pages" : "",
				100 - cut->keep_percent);
	finding->survivors = text_of("--keep %u --seed %llu", cut->keep_percent, cut->seed);
	finding->verdict = verdict;
	finding->folder = subject->preserve ? preserve_folder() : NULL;
	progress_clear();
	finding_print(subject, finding);
}

/* Returns the trials made. */
__u64 explore_blindly(const struct subject *subject, const struct plan *plan,
		      struct scenario scenario, __u64 max_trials, struct findings *findings)
{
	/* With one trial for each cut, keeping nothing would be all that is ever tried. */
	__u64 first = max_trials == 1 && !plan->one_keep && !(findings->cuts % 2), trials = 0;
	struct run_facts facts = {};
	struct altmmap_cut cut;

	if (plan->survivors)
		fail("Clear the mount's rules, or raise max_memory.", "--survive needs a recording");
	findings->unrecorded = true;
	findings->wrote = true;
	for (; trials < max_trials && nth_cut(plan, scenario.at_sync, first + trials, &cut); trials++) {
		struct verdict verdict;

		progress_show(findings->cuts, findings->planned_cuts, findings->trials++,
			      findings->failed);
		verdict = run_unrecorded(subject, scenario, &cut, &facts);
		findings->check_starts |= !verdict.not_found;
		if (verdict.failure)
			note_failure(subject, facts.missed ? AT_EXIT : scenario.at_sync, &cut, verdict,
				     findings);
	}
	findings->missed += facts.missed;
	run_finish();
	return trials;
}
