/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TIMELINE_H
#define TIMELINE_H

#include "crashtest/run/trial.h"

/* One run of the program, and its history under each model, standing at one cut. */
struct timeline {
	struct scenario scenario;
	struct recording recording;
	struct history histories[MODELS];	/* of those that the subject has */
	struct history *last;			/* the widest of them; NULL before a run */
};

bool timeline_reach(struct timeline *timeline, const struct subject *subject, struct scenario scenario);
bool timeline_run(struct timeline *timeline, const struct subject *subject, struct scenario scenario);
void timeline_end(struct timeline *timeline);

#define for_each_history(each, timeline)						\
	for (struct history *each = (timeline)->histories; each <= (timeline)->last; each++)	\
		if (each->model)

#endif
