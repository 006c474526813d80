/* SPDX-License-Identifier: GPL-2.0 */
#ifndef FINDINGS_H
#define FINDINGS_H

#include "trial.h"

/* The failures that have one cause, told by the one that loses least. */
struct finding {
	__u64 cause;
	__u64 count;
	size_t losses;
	struct scenario scenario;
	char *call;			/* that the cut came before; NULL at the exit */
	char *failed_call;		/* the sync that was made to fail, or NULL */
	char *kept, *lost;
	char *survivors;		/* the options that choose this outcome */
	char *failure, *output;		/* of the check */
	char *folder;			/* if it was preserved */
	struct finding *next;
};

struct findings {
	struct finding *first;
	__u64 syncs;
	__u64 planned_cuts, cuts;
	__u64 exhausted;		/* cuts at which every outcome was covered */
	__u64 missed;			/* those that the program did not get to */
	__u64 unfailed;			/* those without the sync that was to fail */
	__u64 trials, distinct, failed;
	double seconds;
	bool wrote;
	bool unrecorded;		/* the module carries out the cuts */
	bool check_starts;		/* its command has been found at least once */
	bool failed_syncs;		/* those were tried */
};

struct finding *finding_of(struct findings *findings, __u64 cause);
void finding_clear(struct finding *finding);
void findings_print(const struct subject *subject, const struct findings *findings,
		    const char *error);

#endif
