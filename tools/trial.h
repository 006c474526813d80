/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TRIAL_H
#define TRIAL_H

#include <stdio.h>

#include "history.h"

#define AT_EXIT		0	/* as a point to cut at */
#define DEFAULT_TIMEOUT	60
#define REMEDY_NOT_FOUND "Commands run in a fresh folder: name programs by absolute path or PATH."

/* What is tested, and where. */
struct subject {
	const char *mount;	/* an absolute path */
	const char *setup;	/* may be NULL */
	const char *run;
	const char *check;
	unsigned int timeout;	/* seconds, for each command */
	bool strict;
	bool preserve;		/* the image of each cause of failure */
};

/* One run of the program. */
struct scenario {
	__u64 at_sync;
	__u64 fail_at;		/* the sync of a file that fails before, or 0 */
};

struct run_facts {
	__u64 syncs;
	bool missed;		/* the program ended before the sync to cut at */
};

/* What the check made of an outcome. The texts are to be freed. */
struct verdict {
	char *failure;		/* what it did, or NULL if it passed */
	char *output;
	bool not_found;		/* the shell could not start it */
};

/* A setup or a program that fails for no fault of ours makes these exit. */
void trials_prepare(void);
bool run_recorded(const struct subject *subject, struct scenario scenario, struct history *history);
struct verdict run_unrecorded(const struct subject *subject, struct scenario scenario,
			      const struct altmmap_cut *cut, struct run_facts *facts);
__u64 run_output_hash(void);
struct verdict run_check(const struct subject *subject, struct history *history);
char *preserve_outcome(const struct subject *subject, struct history *history);
char *preserve_folder(void);
void run_finish(void);
void print_output(const char *output, FILE *to);

#endif
