/* SPDX-License-Identifier: GPL-2.0 */
#ifndef EXPLAIN_H
#define EXPLAIN_H

#include "crashtest/run/trial.h"

/* Said of what survives, where that is too much to list. */
#define ALL_ELSE "everything else"

struct cause {
	__u64 hash;
	unsigned int kinds;		/* a bit for each kind of change that is lost */
	__u64 losses;			/* equal if the very same changes are; 0 if none is */
};

/* All are about the outcome at hand, and return text to be freed. */
char *explain_call(struct history *history, const struct altmmap_event *event);
char *explain_changes(struct history *history, bool lost);
char *explain_sides(const char *kept, const char *lost);
struct cause explain_cause(struct history *history, const struct verdict *verdict);

#endif
