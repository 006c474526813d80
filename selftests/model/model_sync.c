// SPDX-License-Identifier: GPL-2.0
/* What the model's syncs make durable, and the power cuts that bring it back. */

#include <errno.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

#include "model.h"

/* Which pages count as touched is left alone: that only ever allows a report. */
static void sync_pages(size_t start, size_t end)
{
	end = MIN(end, model_pages(model.live.size));
	for (; start < end; start++) {
		if (!model.dropped[start])
			model_image_share(&model.durable, &model.live, start);
		model.durable.size = MAX(model.durable.size,
					 MIN(model.live.size, (off_t)((start + 1) * PAGE)));
	}
}

static void sync_all(void)
{
	size_t i;

	for (i = 0; i < model.span; i++) {
		if (model.dropped[i])
			continue;
		model_image_share(&model.durable, &model.live, i);
		model.durable.touched[i] = false;
	}
	model.durable.size = model.live.size;
}

/* A failed sync takes its dirty pages for clean, also those that have become a hole again. */
static void drop_pages(off_t offset, off_t length)
{
	size_t end = model_pages(length ? MIN(offset + length, model.live.size) : model.live.size);
	size_t i;

	model_log("the sync drops its pages");
	for (i = offset / PAGE; i < end; i++)
		model.dropped[i] = model.durable.touched[i] ||
				   model.durable.pages[i] != model.live.pages[i];
}

static void all_is_durable(void)
{
	model_image_copy(&model.durable, &model.live);
	memset(model.dropped, 0, model.span * sizeof(*model.dropped));
	model.unsure = false;
}

static void sync_takes_effect(off_t offset, off_t length)
{
	model.power.syncs++;
	if (length)
		sync_pages(offset / PAGE, model_pages(offset + length));
	else
		sync_all();
}

static int sync_error(off_t offset, off_t length, int seen)
{
	bool lose;
	int error = model_rules_judge_sync(offset, length, &lose);

	if (lose && model.power.state == ALTMMAP_POWER_ARMED)
		drop_pages(offset, length);
	if (!error && model.on->mode & ALTMMAP_BACKED)
		error = model_commit(seen);
	if (error || model.power.state == ALTMMAP_POWER_DISARMED)
		return error;

	if (model.power.cut_in && !--model.power.cut_in) {
		model_log("the power fails");
		model.power.state = ALTMMAP_POWER_OFF;
		if (model.cut_keeps)
			sync_all();
	}
	if (model.power.state == ALTMMAP_POWER_ARMED && model.fail_in && !--model.fail_in) {
		drop_pages(offset, length);
		return EIO;
	}
	if (model.power.state == ALTMMAP_POWER_ARMED)
		sync_takes_effect(offset, length);
	return model.power.state == ALTMMAP_POWER_OFF ? EIO : 0;
}

void model_sync(off_t offset, off_t length, int seen)
{
	model_expect_errno(seen, sync_error(offset, length, seen));
}

/* After a cut that kept some pages, learn which: each is the old one or the new one. */
static void adopt_survivors(void)
{
	off_t synced = model.durable.size, live = model.live.size, offset;
	struct stat st;

	model_expect(fstat(model.on->fd, &st), 0);
	model_check(st.st_size == synced || st.st_size == live ||
		    (st.st_size > synced && st.st_size < live && !(st.st_size % PAGE)),
		    "the cut left size %#llx", (long long)st.st_size);

	for (offset = 0; offset < st.st_size; offset += PAGE) {
		size_t index = offset / PAGE;
		ssize_t got;

		if (model.dropped[index] || model.durable.pages[index] == model.live.pages[index])
			continue;
		got = pread(model.on->fd, model.buffer, PAGE, offset);
		model_expect(got, 0);
		if (model_image_differs(&model.durable, offset, model.buffer, got) >= 0)
			model_image_share(&model.durable, &model.live, index);
	}
	model_image_resize(&model.durable, st.st_size);
}

static void cut_now(void)
{
	static const unsigned int percents[] = { 0, 0, 50, 100 };
	struct altmmap_cut cut = { .keep_percent = percents[model_below(4)] };

	cut.seed = model_below(1000);
	model_rules_clear();
	model_log("cut, keeping %u%% by seed %llu", cut.keep_percent, cut.seed);
	model_expect(power_cut(model.on->fd, cut), 0);

	if (model.power.state == ALTMMAP_POWER_ARMED && cut.keep_percent == 100)
		sync_all();
	else if (model.power.state == ALTMMAP_POWER_ARMED && cut.keep_percent)
		adopt_survivors();
	/* A dropped page may reach past the size. */
	model_image_resize(&model.durable, model.durable.size);
	model_restored(&model.durable);
	all_is_durable();
	model.fail_in = 0;
	model.power.state = ALTMMAP_POWER_ARMED;
	model.power.cut_in = 0;
	model_image_verify(&model.live, model.on->fd, "the object");
}

static void cut_later(void)
{
	struct altmmap_cut cut = { .at_sync = 1 + model_below(3) };
	bool off = model.power.state == ALTMMAP_POWER_OFF;

	cut.keep_percent = model_below(3) ? 0 : 100;
	model_log("cut at sync %llu, keeping %u%%", cut.at_sync, cut.keep_percent);
	model_expect(power_cut(model.on->fd, cut), off ? EBUSY : 0);
	if (!off) {
		model.power.cut_in = cut.at_sync;
		model.cut_keeps = cut.keep_percent;
	}
}

static void fail_later(void)
{
	struct altmmap_cut cut = { .at_sync = 1 + model_below(2), .flags = ALTMMAP_CUT_FAIL };
	bool off = model.power.state == ALTMMAP_POWER_OFF;

	model_log("fail sync %llu", cut.at_sync);
	model_expect(power_cut(model.on->fd, cut), off ? EBUSY : 0);
	if (!off)
		model.fail_in = cut.at_sync;
}

static void arm(void)
{
	bool off = model.power.state == ALTMMAP_POWER_OFF;

	model_log("arm");
	model_expect(power_arm(model.on->fd), off ? EBUSY : 0);
	if (off)
		return;
	if (model.power.state == ALTMMAP_POWER_DISARMED)
		all_is_durable();
	else
		sync_all();
	model.power = (struct altmmap_power) { .state = ALTMMAP_POWER_ARMED };
	model.fail_in = 0;
}

void model_disarm(void)
{
	model_log("disarm");
	model_expect(power_disarm(model.on->fd), 0);
	model.power = (struct altmmap_power) {};
}

void model_step_power(void)
{
	static void (*const choices[])(void) = {
		cut_now, cut_now, cut_now, cut_now, cut_later, cut_later, arm, model_disarm,
		fail_later, fail_later, fail_later
	};
	struct altmmap_power seen;

	model_expect(ioctl(model.on->fd, ALTMMAP_IOC_POWER, &seen), 0);
	model_check(seen.state == model.power.state && seen.syncs == model.power.syncs &&
		    seen.cut_in == model.power.cut_in,
		    "power state %u, %llu syncs, cut in %llu; expected %u, %llu, %llu", seen.state,
		    seen.syncs, seen.cut_in, model.power.state, model.power.syncs,
		    model.power.cut_in);

	if (model.power.state == ALTMMAP_POWER_DISARMED)
		arm();
	else if (model.unsure)
		model_disarm();
	else
		choices[model_below(sizeof(choices) / sizeof(*choices))]();
}
