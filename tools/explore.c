// SPDX-License-Identifier: GPL-2.0
/* Trying the outcomes of one cut, and shrinking those that fail. */

#include <search.h>
#include <string.h>

#include "explain.h"
#include "explore.h"
#include "outcome.h"
#include "progress.h"
#include "report.h"

#define MAX_SHRINK_CHECKS 256

/* An outcome that the check has seen. */
struct tried {
	__u64 hash;			/* of the files and the program's output */
	__u64 cut;			/* the last at which it did; the verdict is from there */
	bool counted;			/* as a trial, rather than only while shrinking */
	struct verdict verdict;
};

/* An outcome of this cut that fails, and that nothing can be taken from. */
struct smallest {
	bool *lost;
	struct finding *finding;
	struct smallest *next;
};

struct exploring {
	const struct subject *subject;
	struct scenario scenario;
	struct findings *findings;
	struct history history;
	__u64 output_hash;
	struct smallest *smallest;
};

static int tried_order(const void *one, const void *other)
{
	const struct tried *a = one, *b = other;

	return (a->hash > b->hash) - (a->hash < b->hash);
}

static struct tried *look_up(struct exploring *at)
{
	static struct pool pool;
	static void *tree;
	struct tried key = { hash_pair(outcome_hash(&at->history), at->output_hash) };
	struct tried **slot = tsearch(&key, &tree, tried_order);

	if (!slot)
		fail_errno(NULL, "cannot remember an outcome");
	if (*slot == &key)
		*slot = memcpy(POOL_NEW(&pool, struct tried), &key, sizeof(key));
	return *slot;
}

/* A check may know of more than the output, so a verdict holds for one cut only. */
static const struct verdict *judge(struct exploring *at, struct tried *tried)
{
	if (tried->cut != at->findings->cuts) {
		free(tried->verdict.failure);
		free(tried->verdict.output);
		tried->verdict = run_check(at->subject, &at->history);
		tried->cut = at->findings->cuts;
	}
	return &tried->verdict;
}

/* The outcome @lost, but for @span of its losses from the @first on. */
static void load_lost(struct history *history, const bool *lost, size_t first, size_t span)
{
	for (size_t i = 0, nth = 0; i < history->nr_choices; nth += lost[i++])
		history->choices[i]->lost = lost[i] && (nth < first || nth >= first + span);
	outcome_keep_needs(history);
}

/* Let ever smaller parts of what is lost survive, as long as the check still fails. */
static size_t shrink(struct exploring *at, bool *lost)
{
	size_t count = outcome_save(&at->history, lost), span = count, first = 0;

	for (int checks = 0; span && count && checks < MAX_SHRINK_CHECKS; checks++) {
		load_lost(&at->history, lost, first, span);
		if (judge(at, look_up(at))->failure)
			count = outcome_save(&at->history, lost);
		else
			first += span;
		if (first >= count) {
			first = 0;
			span = span > 1 ? (span + 1) / 2 : 0;
		}
	}
	load_lost(&at->history, lost, 0, 0);
	return count;
}

static bool loses_all_of(const struct history *history, const bool *lost)
{
	for (size_t i = 0; i < history->nr_choices; i++)
		if (lost[i] && !history->choices[i]->lost)
			return false;
	return true;
}

static void describe(struct exploring *at, const struct verdict *verdict, struct finding *finding)
{
	struct history *history = &at->history;
	char *survivors = outcome_as_list(history);

	finding_clear(finding);
	finding->scenario = (struct scenario) { history->cut ? at->scenario.at_sync : AT_EXIT,
						history->failed ? at->scenario.fail_at : 0 };
	finding->call = history->cut ? explain_call(history, history->cut) : NULL;
	finding->failed_call = history->failed ? explain_call(history, history->failed) : NULL;
	finding->kept = explain_changes(history, false);
	finding->lost = explain_changes(history, true);
	finding->survivors = text_of("--survive %s", survivors);
	free(survivors);
	finding->failure = text_of("%s", verdict->failure);
	finding->output = text_of("%s", verdict->output);
	finding->folder = at->subject->preserve ? preserve_outcome(at->subject, history) : NULL;
}

/* The outcome at hand has failed. */
static struct finding *find_cause(struct exploring *at)
{
	struct history *history = &at->history;
	const struct verdict *verdict;
	struct smallest *smallest;
	struct finding *finding;
	size_t losses;

	for (smallest = at->smallest; smallest; smallest = smallest->next)
		if (loses_all_of(history, smallest->lost))
			return smallest->finding;

	smallest = POOL_NEW(&history->pool, struct smallest);
	smallest->lost = pool_take(&history->pool, history->nr_choices);
	losses = shrink(at, smallest->lost);
	verdict = judge(at, look_up(at));
	if (verdict->not_found && !losses && !history->failed && !at->findings->check_starts) {
		progress_clear();
		print_output(verdict->output, stderr);
		fail(REMEDY_NOT_FOUND, "the check %s, with nothing lost", verdict->failure);
	}

	finding = finding_of(at->findings, explain_cause(history));
	if (!finding->count || losses < finding->losses) {
		describe(at, verdict, finding);
		finding->losses = losses;
	}
	smallest->finding = finding;
	smallest->next = at->smallest;
	at->smallest = smallest;
	return finding;
}

/* Returns whether that was a trial. */
static bool try_outcome(struct exploring *at, bool first)
{
	struct findings *findings = at->findings;
	struct tried *tried = look_up(at);

	/* Each cut gets one, for the checks that learn what was acknowledged from elsewhere. */
	if (tried->counted && !first)
		return false;
	progress_show(findings->cuts, findings->planned_cuts, findings->trials, findings->failed);
	findings->distinct += !tried->counted;
	tried->counted = true;
	judge(at, tried);
	findings->check_starts |= !tried->verdict.not_found;
	if (tried->verdict.failure) {
		find_cause(at)->count++;
		findings->failed++;
	}
	findings->trials++;
	return true;
}

/* Run the program up to one cut, and check what that can leave. Returns the trials made. */
__u64 explore_cut(const struct subject *subject, const struct plan *plan, struct scenario scenario,
		  __u64 max_trials, struct findings *findings)
{
	struct exploring at = { subject, scenario, findings };
	__u64 trials = 0;
	struct step step;
	bool more;

	findings->cuts++;
	if (findings->unrecorded || !run_recorded(subject, scenario, &at.history))
		return explore_blindly(subject, plan, scenario, max_trials, findings);
	at.output_hash = run_output_hash();
	findings->missed += scenario.at_sync != AT_EXIT && !at.history.cut && !scenario.fail_at;
	findings->unfailed += scenario.fail_at && !at.history.failed;
	findings->wrote |= at.history.wrote;

	plan_start(plan, &at.history, scenario.at_sync, &step);
	/* With one trial for each cut, losing everything would be all that is ever tried. */
	if (max_trials == 1 && !(findings->cuts % 2) && at.history.nr_choices && !plan->one_keep &&
	    !plan->survivors)
		step = (struct step) { step.seed, 1 };
	while ((more = plan_next(plan, &at.history, &step)) && trials < max_trials)
		trials += try_outcome(&at, !trials);
	findings->exhausted += step.exhaustive && !more;

	history_free(&at.history);
	run_finish();
	return trials;
}
