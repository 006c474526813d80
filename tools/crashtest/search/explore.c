// SPDX-License-Identifier: GPL-2.0
/* Trying the outcomes of one cut, and shrinking those that fail. */

#include "common/report.h"
#include "crashtest/history/outcome.h"
#include "crashtest/run/output.h"
#include "crashtest/run/progress.h"
#include "crashtest/search/explore.h"
#include "crashtest/search/judge.h"

#define MAX_SHRINK_CHECKS 256

/* An outcome of this cut that fails, and that nothing can be taken from. */
struct smallest {
	bool *lost;
	struct finding *finding;
	struct smallest *next;
};

/* The search of one model at one cut. */
struct exploring {
	const struct subject *subject;
	struct findings *findings;
	struct timeline *timeline;
	struct history *history;
	struct smallest *smallest;
};

static const struct verdict *verdict_on(struct exploring *at, struct history *history)
{
	return judge(at->subject, history, at->findings->cuts);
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
	size_t count = outcome_save(at->history, lost), span = count, first = 0;

	for (int checks = 0; span && count && checks < MAX_SHRINK_CHECKS; checks++) {
		load_lost(at->history, lost, first, span);
		if (verdict_on(at, at->history)->failure)
			count = outcome_save(at->history, lost);
		else
			first += span;
		if (first >= count) {
			first = 0;
			span = span > 1 ? (span + 1) / 2 : 0;
		}
	}
	load_lost(at->history, lost, 0, 0);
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
	struct history *history = at->history;
	char *survivors = outcome_as_list(history);

	finding->model = history->model;
	finding->scenario = history->failed ? at->timeline->scenario : (struct scenario) {};
	finding->scenario.at_sync = history->cut ? at->timeline->scenario.at_sync : AT_EXIT;
	finding->call = history->cut ? explain_call(history, history->cut) : NULL;
	finding->failed_call = history->failed ? explain_call(history, history->failed) : NULL;
	finding->kept = explain_changes(history, false);
	finding->lost = explain_changes(history, true);
	finding->survivors = text_of("--survive %s", survivors);
	free(survivors);
	finding->verdict = (struct verdict) {
		text_of("%s", verdict->failure), text_of("%s", verdict->output),
		verdict->second_cut ? text_of("%s", verdict->second_cut) : NULL,
	};
	finding->folder = at->subject->preserve ? preserve_outcome(at->subject, history) : NULL;
}

/* The real models under which the same loss is possible, and fails the check too. */
static unsigned int fails_on(struct exploring *at)
{
	unsigned int on = model_bit(at->history->model);

	for_each_history(other, at->timeline)
		if (other != at->history && other->model->real && outcome_like(other, at->history) &&
		    verdict_on(at, other)->failure)
			on |= model_bit(other->model);
	return on & REAL_MODELS;
}

/* The outcome at hand has failed. Returns the finding that this is counted for. */
static struct finding *find_cause(struct exploring *at)
{
	struct history *history = at->history;
	const struct verdict *verdict;
	struct smallest *smallest;
	struct finding *finding;
	unsigned int on;
	size_t losses;

	for (smallest = at->smallest; smallest; smallest = smallest->next) {
		if (loses_all_of(history, smallest->lost)) {
			smallest->finding->count++;
			return smallest->finding;
		}
	}

	smallest = POOL_NEW(&history->scratch, struct smallest);
	smallest->lost = pool_take(&history->scratch, history->nr_choices);
	losses = shrink(at, smallest->lost);
	verdict = verdict_on(at, history);
	if (verdict->not_found && !losses && !history->failed && !at->findings->check_starts) {
		progress_clear();
		print_output(verdict->output, stderr);
		fail(REMEDY_NOT_FOUND, "the check %s, with nothing lost", verdict->failure);
	}

	on = fails_on(at);
	finding = finding_of(at->findings, explain_cause(history, verdict), on);
	finding->on |= on;
	if (!finding->count) {
		describe(at, verdict, finding);
		progress_clear();
		finding_print(at->subject, finding);
	}
	finding->count++;
	smallest->finding = finding;
	smallest->next = at->smallest;
	at->smallest = smallest;
	return finding;
}

/* Returns whether that was a trial. */
static bool try_outcome(struct exploring *at, bool first)
{
	unsigned int model = model_bit(at->history->model) & REAL_MODELS;
	struct tried *tried = tried_look_up(at->history);
	struct findings *findings = at->findings;
	const struct verdict *verdict;

	/*
	 * Each cut gets one, for the checks that learn what was acknowledged from elsewhere. And
	 * a failure that was put down to other models has yet to be shrunk under this one.
	 */
	if (tried->counted && !first && !(tried->finding && model & ~tried->finding->on))
		return false;
	progress_show(findings->cuts, findings->planned_cuts, findings->trials, findings->failed);
	verdict = verdict_on(at, at->history);
	findings->unfit += verdict->unfit && !tried->counted;
	findings->distinct += !verdict->unfit && !tried->counted;
	tried->counted = true;
	if (verdict->unfit)
		return false;

	findings->check_starts |= !verdict->not_found;
	if (verdict->failure) {
		tried->finding = find_cause(at);
		findings->failed++;
	}
	findings->trials++;
	return true;
}

/* Makes trials until *@trials is @max_trials. Returns whether it has covered every outcome. */
static bool explore_model(struct exploring *at, const struct plan *plan, __u64 *trials, __u64 max_trials)
{
	struct history *history = at->history;
	struct step step;
	bool more;

	plan_start(plan, history, at->timeline->scenario.at_sync, &step);
	/* With one trial for each cut, losing everything would be all that is ever tried. */
	if (max_trials - *trials == 1 && !(at->findings->cuts % 2) && history->nr_choices &&
	    !plan->one_keep && !plan->survivors)
		step = (struct step) { step.seed, 1 };
	while ((more = plan_next(plan, history, &step)) && *trials < max_trials)
		*trials += try_outcome(at, !*trials);
	return step.exhaustive && !more;
}

/* Get the program to one cut, and check what that can leave. Returns the trials made. */
__u64 explore_cut(const struct subject *subject, const struct plan *plan, struct timeline *timeline,
		  struct scenario scenario, __u64 max_trials, struct findings *findings)
{
	unsigned int left = __builtin_popcount(subject->models.set);
	__u64 trials = 0, unfit = findings->unfit;
	bool exhausted = true;

	findings->cuts++;
	if (findings->unrecorded || !timeline_reach(timeline, subject, scenario))
		return explore_blindly(subject, plan, scenario, max_trials, findings);
	findings->missed += scenario.at_sync != AT_EXIT && !timeline->last->cut && !scenario.fault;
	findings->unfailed += scenario.fault && !timeline->last->failed;
	findings->wrote |= timeline->last->wrote;

	for_each_history(history, timeline) {
		struct exploring at = { subject, findings, timeline, history };
		__u64 share = (max_trials - trials) / left--;

		/* A list of survivors numbers the changes of one model. */
		if (!plan->survivors || !left)
			exhausted &= explore_model(&at, plan, &trials,
						   trials + (share ?: trials < max_trials));
	}
	findings->exhausted += exhausted;

	/* What the program itself left must fit, or else others have taken the room. */
	if (!trials && findings->unfit > unfit) {
		outcome_all(timeline->last, false);
		trials += try_outcome(&(struct exploring) { subject, findings, timeline, timeline->last }, true);
		if (!trials)
			fail(REMEDY_NO_ROOM, "no room on %s for the files of a trial", subject->mount);
	}
	return trials;
}
