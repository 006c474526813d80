/* SPDX-License-Identifier: GPL-2.0 */
#ifndef RECORDING_H
#define RECORDING_H

#include <stddef.h>

#include "common/target.h"

/* The module's log of one run. */
struct recording {
	const struct altmmap_event *start, *end;
	__u32 flags;			/* as armed */
	bool whole_run;			/* it serves a cut at any point */
	__u64 syncs, writes;
	__u64 *file_syncs;		/* the point of each */
	size_t nr_file_syncs;
};

bool recording_fits(const struct target *target);
void recording_sample(const struct target *target);
void recording_read(const struct target *target, struct recording *recording);
void recording_free(struct recording *recording);

static inline const struct altmmap_event *event_after(const struct altmmap_event *event)
{
	return (const void *)((const char *)(event + 1) + event->size);
}

static inline bool is_naming(const struct altmmap_event *event)
{
	return event->type >= ALTMMAP_EVENT_CREATE && event->type <= ALTMMAP_EVENT_EXCHANGE;
}

#define for_each_event(event, recording) \
	for (const struct altmmap_event *event = (recording)->start; event < (recording)->end; \
	     event = event_after(event))

#endif
