// SPDX-License-Identifier: GPL-2.0
/* The loop over cuts. */

#include "common/fields.h"
#include "common/report.h"
#include "crashtest/run/child.h"
#include "crashtest/search/schedule.h"

/*
 * A failed sync is followed by a cut at each of the next two points, and at the exit; and
 * once more at the exit, with its pages evicted. A write fails, or is short.
 */
#define CUTS_PER_SYNC	4
#define CUTS_PER_WRITE	2

static struct timeline timeline;

static __u64 count_syncs(struct schedule *schedule, const struct subject *subject,
			 struct findings *findings)
{
	struct recording *recording = &timeline.recording;
	struct scenario uncut = { AT_EXIT };
	struct run_facts facts;

	if (timeline_run(&timeline, subject, uncut)) {
		schedule->file_syncs = recording->file_syncs;
		recording->file_syncs = NULL;
		schedule->nr_file_syncs = schedule->fail_syncs ? recording->nr_file_syncs : 0;
		schedule->nr_writes = schedule->fail_writes ? recording->writes : 0;
		return recording->syncs;
	}
	run_unrecorded(subject, uncut, NULL, &facts);
	if (schedule->fail_syncs || schedule->fail_writes)
		fail("Clear the mount's rules, or raise max_memory.", "--fail-%s needs a recording",
		     schedule->fail_syncs ? "syncs" : "writes");
	findings->unrecorded = true;
	return facts.syncs;
}

static void schedule_start(struct schedule *schedule, const struct subject *subject,
			   struct findings *findings)
{
	schedule->plain = 1;
	if (!schedule->one_point) {
		findings->syncs = count_syncs(schedule, subject, findings);
		schedule->plain += findings->syncs;
	}
	findings->planned_cuts = schedule->plain + CUTS_PER_SYNC * schedule->nr_file_syncs +
				 CUTS_PER_WRITE * schedule->nr_writes;
	if (schedule->one_point || fields_as_json)
		return;

	printf("The program makes %llu sync%s", findings->syncs, plural(findings->syncs));
	if (is_strict(subject))
		printf(" or directory operation%s", plural(findings->syncs));
	if (schedule->fail_writes)
		printf(", and %llu write%s", schedule->nr_writes, plural(schedule->nr_writes));
	puts(".");
	if (schedule->max_trials < findings->planned_cuts)
		printf("Trying %llu of %llu cuts.\n", schedule->max_trials, findings->planned_cuts);
	flush_output();
}

static struct scenario scenario_of(const struct schedule *schedule, __u64 nth)
{
	__u64 sync, after;

	if (schedule->one_point)
		return schedule->only;
	if (nth < schedule->plain)
		return (struct scenario) { nth + 1 < schedule->plain ? nth + 1 : AT_EXIT };

	nth -= schedule->plain;
	sync = nth / CUTS_PER_SYNC;
	after = nth % CUTS_PER_SYNC + 1;
	if (sync < schedule->nr_file_syncs)
		return (struct scenario) { after <= 2 ? schedule->file_syncs[sync] + after : AT_EXIT,
					   after < CUTS_PER_SYNC ? FAULT_SYNC : FAULT_EVICTING_SYNC,
					   sync + 1 };

	nth -= CUTS_PER_SYNC * schedule->nr_file_syncs;
	return (struct scenario) { AT_EXIT, nth % CUTS_PER_WRITE ? FAULT_SHORT_WRITE : FAULT_WRITE,
				   nth / CUTS_PER_WRITE + 1 };
}

/* Spread the trials evenly, and pass on those that a cut has no use for. The last cut gets one. */
void schedule_run(struct schedule *schedule, const struct subject *subject, const struct plan *plan,
		  struct findings *findings)
{
	__u64 total, credit = 0, allowed = 0;
	double started;

	schedule_start(schedule, subject, findings);
	started = seconds_now();
	total = findings->planned_cuts;
	if (schedule->max_trials < total)
		findings->planned_cuts = schedule->max_trials;
	for (__u64 nth = 0; nth < total; nth++) {
		credit += schedule->max_trials % total;
		allowed += schedule->max_trials / total + credit / total;
		credit %= total;
		if (allowed)
			allowed -= explore_cut(subject, plan, &timeline, scenario_of(schedule, nth),
					       allowed, findings);
	}
	timeline_end(&timeline);
	free(schedule->file_syncs);
	findings->seconds = seconds_now() - started;
}
