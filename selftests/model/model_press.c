// SPDX-License-Identifier: GPL-2.0
/*
 * Stretches of the model's steps in a cgroup that is at its limit, so that what they
 * allocate enters reclaim. That finds ballast, and on a mount removed clones that only
 * an overlay's dentries keep.
 */

#include <fcntl.h>
#include <unistd.h>

#include "model.h"

#define PRESSED_STEPS 24

void model_press_begin(void)
{
	if (unmet(NEED_MEMCG))
		return;
	model_expect(memcg_create(), 0);
	/* More than any one step allocates, or the model would be killed. */
	model.ballast = ballast_create(3 * MiB + 6 * model.folio * PAGE);
	model_expect(model.ballast, 0);
	if (model.on->way != WAY_MOUNT || unmet(NEED_OVERLAY))
		return;
	model_expect(overlay_open(&model.overlay, model.on->dir), 0);
	model.has_overlay = true;
}

void model_press_end(void)
{
	if (model.ballast < 0)
		return;
	memcg_unlimit();
	memcg_leave();
	close(model.ballast);
	if (model.has_overlay)
		overlay_close(&model.overlay);
}

void model_step_press(void)
{
	/* A disk that is going to break could not give its metadata again. */
	if (model.ballast < 0 || model.pressed || model.disk || model_below(2))
		return;
	model_log("enter a full cgroup");
	model_expect(memcg_enter(), 0);
	model.pressed = PRESSED_STEPS;
}

static void abandon_a_clone(void)
{
	struct model_member member;
	int fd;

	if (!model_pick_member(&member, true) || !member.on_mount || (!member.view && model.nr_rules))
		return;
	model_log("leave a clone of %s to the overlay", member.name);
	fd = open(model.on->dir, O_TMPFILE | O_RDWR, 0600);
	model_expect(fd, 0);
	model_expect(reflink(fd, member.fd) ?: overlay_abandon(&model.overlay, fd), 0);
}

static void press(void)
{
	if (model.has_overlay)
		abandon_a_clone();
	model_expect(ballast_fill(model.ballast), 0);
	/* Going below the use takes back what each CPU has charged in advance. */
	model_expect(memcg_limit(-PAGE) ?: memcg_limit(0), 0);
}

static void release(void)
{
	model_expect(memcg_unlimit(), 0);
	if (--model.pressed)
		return;
	model_log("leave the cgroup, and reclaim it");
	model_expect(memcg_leave() ?: memcg_reclaim(GiB), 0);
	if (model.has_overlay && model_below(2))
		model_expect(drop_dentries(), 0);
}

/* Takes any step, and presses it if it falls within a stretch. */
void model_take_pressed(void (*take)(void))
{
	bool pressed = model.pressed;

	if (pressed)
		press();
	take();
	if (pressed)
		release();
}
