/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TRIAL_H
#define TRIAL_H

#include "crashtest/history/replay.h"

#define DEFAULT_TIMEOUT	60
#define REMEDY_NOT_FOUND "Commands run in a fresh folder: name programs by absolute path or PATH."

/* What is tested, and where. */
struct subject {
	const char *mount;	/* an absolute path */
	const char *setup;	/* may be NULL */
	const char *run;
	const char *recover;	/* may be NULL */
	const char *check;
	unsigned int timeout;	/* seconds, for each command */
	struct model_choice models;
	bool one_run;		/* serves all cuts */
	bool fail_writes;	/* so runs have to count them */
	bool preserve;		/* the image of each cause of failure */
};

enum fault { FAULT_NONE, FAULT_SYNC, FAULT_EVICTING_SYNC, FAULT_WRITE, FAULT_SHORT_WRITE };

/* What happens to the program. */
struct scenario {
	__u64 at_sync;
	enum fault fault;	/* before that cut */
	__u64 fault_at;		/* which sync of a file, or which write */
};

struct run_facts {
	__u64 syncs;
	bool missed;		/* the program ended before the sync to cut at */
};

/* What the commands made of an outcome. The texts are to be freed. */
struct verdict {
	char *failure;		/* which of them did what, or NULL if they passed */
	char *output;
	char *second_cut;	/* what a cut during recovery had done before, or NULL */
	bool not_found;		/* the shell could not start it */
	bool unfit;		/* the mount has no room for the outcome, so none ran */
};

static inline bool is_strict(const struct subject *subject)
{
	return subject->models.set != 1U << PAGES;
}

/* A setup or a program that fails for no fault of ours makes these exit. */
void trials_prepare(void);
bool run_recorded(const struct subject *subject, struct scenario scenario, struct recording *recording);
struct verdict run_unrecorded(const struct subject *subject, struct scenario scenario,
			      const struct altmmap_cut *cut, struct run_facts *facts);
struct verdict run_check(const struct subject *subject, struct history *history);
bool run_recovery(const struct subject *subject, struct history *history, struct recording *recording);
const struct target *run_folder(void);
char *preserve_outcome(const struct subject *subject, struct history *history);
char *preserve_folder(void);
void run_finish(void);
void verdict_free(struct verdict *verdict);

#endif
