/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SCHEDULE_H
#define SCHEDULE_H

#include "crashtest/search/explore.h"

/* Which cuts to make. */
struct schedule {
	bool one_point, fail_syncs, fail_writes;
	struct scenario only;
	__u64 max_trials;

	/* What a run without cuts has. */
	__u64 plain;			/* cuts before which nothing fails; they come first */
	__u64 *file_syncs;		/* the point of each that is to fail */
	__u64 nr_file_syncs, nr_writes;
};

void schedule_run(struct schedule *schedule, const struct subject *subject, const struct plan *plan,
		  struct findings *findings);

#endif
