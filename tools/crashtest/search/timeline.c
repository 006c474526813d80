// SPDX-License-Identifier: GPL-2.0
/* Getting to a cut: by running the program again or, with --one-run, by reading on in its log. */

#include "crashtest/run/output.h"
#include "crashtest/search/timeline.h"

void timeline_end(struct timeline *timeline)
{
	if (!timeline->last)
		return;
	for_each_history(history, timeline)
		history_free(history);
	recording_free(&timeline->recording);
	timeline->last = NULL;
	run_finish();
}

/* Run the program, and stand before its first point. False if that could not be recorded. */
bool timeline_run(struct timeline *timeline, const struct subject *subject, struct scenario scenario)
{
	timeline_end(timeline);
	if (!run_recorded(subject, scenario, &timeline->recording))
		return false;
	for (int i = 0; i < MODELS; i++) {
		if (!(subject->models.set & 1U << i))
			continue;
		timeline->last = &timeline->histories[i];
		history_start(timeline->last, &timeline->recording, run_folder(), &models[i],
			      subject->models.sector);
	}
	timeline->scenario = (struct scenario) { 1, scenario.fault, scenario.fault_at };
	return true;
}

static bool lies_ahead(struct scenario now, struct scenario wanted)
{
	return now.fault == wanted.fault && now.fault_at == wanted.fault_at &&
	       (wanted.at_sync == AT_EXIT || (now.at_sync != AT_EXIT && wanted.at_sync >= now.at_sync));
}

/* False if the program could not be recorded. */
bool timeline_reach(struct timeline *timeline, const struct subject *subject, struct scenario scenario)
{
	if (!(subject->one_run && timeline->last && lies_ahead(timeline->scenario, scenario)) &&
	    !timeline_run(timeline, subject, scenario))
		return false;
	for_each_history(history, timeline)
		history_advance(history, scenario.at_sync);
	timeline->scenario = scenario;
	output_publish(timeline->last->cut ? timeline->last->output_size : output_size(run_output));
	return true;
}
