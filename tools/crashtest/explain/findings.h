/* SPDX-License-Identifier: GPL-2.0 */
#ifndef FINDINGS_H
#define FINDINGS_H

#include "crashtest/explain/explain.h"

/* The failures that have one cause, told by the first. */
#define RECENT_LOSSES 8

struct finding {
	struct cause cause;
	__u64 losses[RECENT_LOSSES];	/* of the last causes that were counted for it */
	unsigned int nr_losses;
	__u64 count;
	__u64 last_cut;			/* at which one was seen */
	const struct model *model;	/* that left the first */
	unsigned int on, told_on;	/* the real models that can leave one; and as printed */
	struct scenario scenario;
	char *call;			/* that the cut came before; NULL at the exit */
	char *failed_call;		/* the one that was made to fail, or NULL */
	char *kept, *lost;
	char *survivors;		/* the options that choose this outcome */
	struct verdict verdict;
	char *folder;			/* if it was preserved */
	struct finding *next;
};

struct findings {
	struct finding *first;
	__u64 syncs;
	__u64 planned_cuts, cuts;
	__u64 exhausted;		/* cuts at which every outcome was covered */
	__u64 missed;			/* those that the program did not get to */
	__u64 unfailed;			/* those without the call that was to fail */
	__u64 trials, distinct, failed;
	__u64 unfit;			/* outcomes that the mount had no room for */
	double seconds;
	bool wrote;
	bool unrecorded;		/* the module carries out the cuts */
	bool check_starts;		/* its command has been found at least once */
	bool failed_syncs;		/* those were tried */
};

struct finding *finding_of(struct findings *findings, struct cause cause, bool real);
void finding_print(const struct subject *subject, struct finding *finding);
void findings_print(const struct subject *subject, const struct findings *findings,
		    const char *error);

#endif
