// SPDX-License-Identifier: GPL-2.0
/* The model's trackers. */

#include <poll.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "model.h"

#define MAX_RANGES 128

static void tracker_forget(struct model_tracker *tracker, size_t start, size_t end)
{
	memset(tracker->must + start, 0, (end - start) * sizeof(bool));
	memset(tracker->may + start, 0, (end - start) * sizeof(bool));
}

static void tracker_renew(struct model_tracker *tracker)
{
	model_log("open tracker %d", (int)(tracker - model.trackers));
	close(tracker->fd);
	tracker->fd = tracker_open(model.on->fd);
	model_expect(tracker->fd, 0);
	tracker->size = model.live.size;
	tracker_forget(tracker, 0, model.span);
}

void model_trackers_close(void)
{
	for (int i = 0; i < MODEL_TRACKERS; i++) {
		close(model.trackers[i].fd);
		model.trackers[i].fd = -1;
	}
}

void model_step_track(void)
{
	tracker_renew(&model.trackers[model_below(MODEL_TRACKERS)]);
}

static void tracker_check_poll(const struct model_tracker *tracker)
{
	bool resized = tracker->size != model.live.size;

	if (poll_now(tracker->fd) & POLLIN)
		model_check(resized || memchr(tracker->may, true, model.span), "POLLIN for nothing");
	else
		model_check(!resized && !memchr(tracker->must, true, model.span), "no POLLIN");
}

/* The collect passed over these pages. */
static void tracker_check_gap(struct model_tracker *tracker, size_t start, size_t end)
{
	size_t i;

	for (i = start; i < end; i++)
		model_check(!tracker->must[i], "page %#zx changed, but is not reported", i);
	tracker_forget(tracker, start, end);
}

static size_t tracker_check_range(struct model_tracker *tracker, size_t after,
				  const struct altmmap_range *range)
{
	size_t start = range->offset / PAGE, end = start + range->length / PAGE, i;

	model_log("got pages %#zx to %#zx", start, end);
	model_check(!((range->offset | range->length) % PAGE), "not whole pages");
	model_check(start < end && end <= model.span && (!after || start > after), "out of order");
	tracker_check_gap(tracker, after, start);
	for (i = start; i < end; i++)
		model_check(tracker->may[i], "page %#zx is reported, but did not change", i);
	tracker_forget(tracker, start, end);
	return end;
}

void model_step_collect(void)
{
	struct model_tracker *tracker = &model.trackers[model_below(MODEL_TRACKERS)];
	struct altmmap_range ranges[MAX_RANGES];
	struct altmmap_collect arg = {
		.ranges = (uintptr_t)ranges,
		.capacity = model_below(4) ? MAX_RANGES : model_below(3),
	};
	size_t end = 0, i;

	if (tracker->fd < 0) {
		tracker_renew(tracker);
		return;
	}
	model_log("collect %u from tracker %d", arg.capacity, (int)(tracker - model.trackers));
	tracker_check_poll(tracker);
	model_expect(ioctl(tracker->fd, ALTMMAP_IOC_COLLECT, &arg), 0);
	model_check((off_t)arg.size == model.live.size, "collected size %#llx", arg.size);
	model_check(arg.remaining ? arg.count == arg.capacity : arg.count <= arg.capacity,
		    "%u ranges, and %u remain", arg.count, arg.remaining);

	tracker->size = arg.size;
	for (i = 0; i < arg.count; i++)
		end = tracker_check_range(tracker, end, &ranges[i]);
	if (!arg.remaining)
		tracker_check_gap(tracker, end, model.span);
}
