// SPDX-License-Identifier: GPL-2.0
/* Reading the module's log into a history. */

#include <errno.h>
#include <stdint.h>
#include <unistd.h>

#include "power.h"
#include "recording.h"
#include "report.h"
#include "tree.h"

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

static void take_sync(struct history *history, const struct altmmap_event *sync)
{
	if (sync->type == ALTMMAP_EVENT_SYNCFS) {
		for (struct node *node = history->nodes; node; node = node->next) {
			if (node->recorded)
				blocks_sync(history, node, sync);
			else if (!sync->flags)
				names_sync(node);
		}
	} else if (sync->type == ALTMMAP_EVENT_DIRSYNC) {
		names_sync(history_node(history, sync->inode));
	} else {
		blocks_sync(history, history_node(history, sync->inode), sync);
		if (sync->point)
			history->file_syncs[history->nr_file_syncs++] = sync->point;
		if (sync->point && sync->flags)
			history->failed = sync;
	}
}

static void take_inode(struct node *node, const struct altmmap_event *event)
{
	node->st.st_mode = event->mode;
	node->st.st_uid = event->uid;
	node->st.st_gid = event->gid;
	node->st.st_rdev = event->offset;
	node->st.st_atim.tv_nsec = UTIME_OMIT;
	node->st.st_mtim.tv_nsec = UTIME_OMIT;
	node->target = event_text(event, 0);
}

static void take_event(struct history *history, const struct altmmap_event *event, bool *sampling)
{
	struct node *node = history_node(history, event->inode);

	if (event->flags & ALTMMAP_EVENT_CUT) {
		history->cut = event;
		return;
	}
	switch (event->type) {
	case ALTMMAP_EVENT_FILE:
		node->recorded = true;
		node->id = event->offset;
		break;
	case ALTMMAP_EVENT_SIZE:
		blocks_resize(history, node, event->length);
		break;
	case ALTMMAP_EVENT_DATA:
		blocks_write(history, node, event->offset, event->length,
			     event->size ? (const char *)(event + 1) : NULL, *sampling);
		break;
	case ALTMMAP_EVENT_HOLE:
		blocks_punch(history, node, event->offset, event->length);
		break;
	case ALTMMAP_EVENT_SAMPLE:
		*sampling = event->length;
		break;
	case ALTMMAP_EVENT_FSYNC ... ALTMMAP_EVENT_SYNCFS:
		take_sync(history, event);
		break;
	case ALTMMAP_EVENT_CREATE ... ALTMMAP_EVENT_EXCHANGE:
		history->wrote = true;
		if (history->strict)
			names_change(history, event);
		break;
	case ALTMMAP_EVENT_INODE:
		take_inode(node, event);
		break;
	}
}

/* The power of @target is off, so that neither its log nor its names can change. */
void recording_read(const struct target *target, struct history *history)
{
	const struct altmmap_event *event;
	struct altmmap_log log = {};
	bool sampling = false;
	size_t settled = 0;
	char *bytes;

	log_call(target, &log);
	if (log.size > SIZE_MAX / 2)
		fail(NULL, "the recording of %s is too large for this program", target->path);
	bytes = pool_take(&history->pool, log.size);
	log = (struct altmmap_log) { .buffer = (uintptr_t)bytes, .length = log.size };
	log_call(target, &log);

	history->strict = power_state(target).flags & ALTMMAP_ARM_STRICT;
	history->block_size = history->strict ? ALTMMAP_SECTOR : getpagesize();
	history->file_syncs = pool_take(&history->pool, log.length / sizeof(*event) * sizeof(__u64));
	for (size_t at = 0; at < log.length; at += sizeof(*event) + event->size) {
		event = (const void *)(bytes + at);
		take_event(history, event, &sampling);
		if (event->type == ALTMMAP_EVENT_FILE && !target->is_directory)
			history->root = history_node(history, event->inode);
		/* Arming ends each file that it finds with a sync that is no point. */
		if (event->type == ALTMMAP_EVENT_FSYNC && !event->point && !event->flags)
			settled = history->nr_changes;
	}

	for (struct node *node = history->nodes; node; node = node->next)
		if (node->recorded)
			blocks_finish(history, node);
	history->wrote |= history->nr_changes > settled;
	if (target->is_directory)
		tree_read(history, target);
	history_choose(history);
}
