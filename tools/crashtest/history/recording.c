// SPDX-License-Identifier: GPL-2.0
/* Fetching the module's log. */

#include <errno.h>
#include <stdint.h>

#include "common/power.h"
#include "common/report.h"
#include "crashtest/history/recording.h"

static void log_call(const struct target *target, struct altmmap_log *log)
{
	static const struct reason reasons[] = {
		{ ENOSPC, "it outgrew max_memory", "Raise max_memory, or write less while armed." },
		{ EBUSY, "a directory above it is what was armed", "Name that directory instead." },
		REASON_NOT_OWNER,
		{ }
	};

	if (altmmap_read_log(target->fd, log, sizeof(*log)))
		fail_errno(reasons, "cannot read the recording of %s", target->path);
}

bool recording_fits(const struct target *target)
{
	struct altmmap_log log = {};

	return !altmmap_read_log(target->fd, &log, sizeof(log)) || errno != ENOSPC;
}

void recording_sample(const struct target *target)
{
	log_call(target, &(struct altmmap_log) { .flags = ALTMMAP_LOG_SAMPLE });
}

static bool is_file_sync(const struct altmmap_event *event)
{
	return event->type >= ALTMMAP_EVENT_FSYNC && event->type <= ALTMMAP_EVENT_OSYNC &&
	       event->point && !(event->flags & ALTMMAP_EVENT_CUT);
}

/* The power of @target is off, so that its log cannot change. */
void recording_read(const struct target *target, struct recording *recording)
{
	struct altmmap_power power = power_state(target);
	struct altmmap_log log = {};
	size_t count = 0;
	char *bytes;

	log_call(target, &log);
	bytes = log.size < SIZE_MAX / 2 ? malloc(log.size + 1) : NULL;
	if (!bytes)
		fail(NULL, "the recording of %s is too large for this program", target->path);
	log = (struct altmmap_log) { .buffer = (uintptr_t)bytes, .length = log.size };
	log_call(target, &log);
	*recording = (struct recording) {
		(void *)bytes, (void *)(bytes + log.length), power.flags, .syncs = power.syncs
	};

	for_each_event(event, recording) {
		recording->writes += event->type == ALTMMAP_EVENT_WRITE;
		count += is_file_sync(event);
	}
	recording->file_syncs = calloc(count + 1, sizeof(__u64));
	if (!recording->file_syncs)
		fail_errno(NULL, "cannot hold the recording");
	for_each_event(event, recording)
		if (is_file_sync(event))
			recording->file_syncs[recording->nr_file_syncs++] = event->point;
}

void recording_free(struct recording *recording)
{
	free((void *)recording->start);
	free(recording->file_syncs);
	*recording = (struct recording) {};
}
