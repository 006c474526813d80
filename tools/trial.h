/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TRIAL_H
#define TRIAL_H

#include <altmmap.h>
#include <stdbool.h>

#define AT_EXIT		0	/* as a cut's at_sync */
#define DEFAULT_TIMEOUT	60

/* What is tested, and where. */
struct subject {
	const char *mount;	/* an absolute path */
	const char *setup;	/* may be NULL */
	const char *run;
	const char *check;
	unsigned int timeout;	/* seconds, for each command */
	bool preserve;		/* the folder of a failed trial */
};

struct outcome {
	const char *failure;	/* what the check did, or NULL if it passed */
	char *folder;		/* if it was preserved; to be freed */
	bool missed;		/* the program ended before the sync to cut at */
};

/* A setup or a program that fails with the power on makes these exit. */
void trials_prepare(void);
__u64 count_syncs(const struct subject *subject);
struct outcome run_trial(const struct subject *subject, struct altmmap_cut cut);
void show_check_output(void);

#endif
