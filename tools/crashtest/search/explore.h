/* SPDX-License-Identifier: GPL-2.0 */
#ifndef EXPLORE_H
#define EXPLORE_H

#include "crashtest/explain/findings.h"
#include "crashtest/search/plan.h"
#include "crashtest/search/timeline.h"

__u64 explore_cut(const struct subject *subject, const struct plan *plan, struct timeline *timeline,
		  struct scenario scenario, __u64 max_trials, struct findings *findings);
__u64 explore_blindly(const struct subject *subject, const struct plan *plan,
		      struct scenario scenario, __u64 max_trials, struct findings *findings);

#endif
