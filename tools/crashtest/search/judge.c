// SPDX-License-Identifier: GPL-2.0
/* The verdict on an outcome, which is remembered. With --recover it takes a search of its own. */

#include <search.h>
#include <string.h>

#include "common/report.h"
#include "crashtest/explain/explain.h"
#include "crashtest/history/outcome.h"
#include "crashtest/run/output.h"
#include "crashtest/search/judge.h"
#include "crashtest/search/plan.h"

/* Each outcome gets a whole search, so that has to be small. */
#define RECOVERY_SEEDS 4

static int tried_order(const void *one, const void *other)
{
	const struct tried *a = one, *b = other;

	return (a->hash > b->hash) - (a->hash < b->hash);
}

static struct tried *look_up(__u64 hash)
{
	static struct pool pool;
	static void *tree;
	struct tried key = { hash };
	struct tried **slot = tsearch(&key, &tree, tried_order);

	if (!slot)
		fail_errno(NULL, "cannot remember an outcome");
	if (*slot == &key)
		*slot = memcpy(POOL_NEW(&pool, struct tried), &key, sizeof(key));
	return *slot;
}

struct tried *tried_look_up(const struct history *history)
{
	return look_up(hash_pair(outcome_hash(history), output_hash()));
}

static char *tell_cut(struct history *history)
{
	char *call = history->cut ? explain_call(history, history->cut) : NULL;
	char *kept = explain_changes(history, false), *lost = explain_changes(history, true);
	char *sides = explain_sides(kept, lost);
	char *text = text_of("cut %s%s: %s", call ? "before " : "at exit", call ?: "", sides);

	free(call);
	free(kept);
	free(lost);
	free(sides);
	return text;
}

/* Try what the cut that @history stands at can leave. Many lead to the same files. */
static struct verdict try_second_cut(const struct subject *subject, struct history *history,
				     __u64 point, __u64 cut)
{
	static const struct plan plan = { .seeds = RECOVERY_SEEDS };
	struct verdict verdict = {};
	struct step step;

	plan_start(&plan, history, point, &step);
	while (!verdict.failure && plan_next(&plan, history, &step)) {
		struct tried *passed = look_up(hash_pair(outcome_hash(history), ~output_hash()));

		if (passed->cut == cut)
			continue;
		verdict = run_check(subject, history);
		if (!verdict.failure)
			passed->cut = cut;
	}
	verdict.unfit = false;
	verdict.second_cut = verdict.failure ? tell_cut(history) : NULL;
	return verdict;
}

/* Recover from the outcome of @first, cut the power at each point of that, recover again and check. */
static struct verdict cut_recovery(const struct subject *subject, struct history *first, __u64 cut)
{
	struct verdict verdict = {};
	struct recording recording;
	struct history history = {};

	if (!run_recovery(subject, first, &recording))
		return verdict;
	history_start(&history, &recording, run_folder(), first->model, first->block_size);
	for (__u64 point = 1; !verdict.failure && (point == 1 || history.cut); point++) {
		history_advance(&history, point);
		if (history.wrote)
			verdict = try_second_cut(subject, &history, point, cut);
	}
	history_free(&history);
	recording_free(&recording);
	return verdict;
}

/* A check may know of more than the output, so a verdict holds for one @cut only. */
const struct verdict *judge(const struct subject *subject, struct history *history, __u64 cut)
{
	struct tried *tried = tried_look_up(history);

	if (tried->cut == cut)
		return &tried->verdict;
	verdict_free(&tried->verdict);
	tried->verdict = run_check(subject, history);
	if (subject->recover && !tried->verdict.failure && !tried->verdict.unfit)
		tried->verdict = cut_recovery(subject, history, cut);
	tried->cut = cut;
	return &tried->verdict;
}
