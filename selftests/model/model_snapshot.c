// SPDX-License-Identifier: GPL-2.0
/* The model's snapshots, and rolling back to them. */

#include <errno.h>
#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

#include "model.h"

static struct model_snapshot *pick_snapshot(const char *what)
{
	int i = model_below(MODEL_SNAPSHOTS);

	if (model.snapshots[i].fd < 0)
		return NULL;
	model_log("%s snapshot %d", what, i);
	return &model.snapshots[i];
}

void model_snapshot_drop(struct model_snapshot *snapshot)
{
	model_holders_orphan(&snapshot->image);
	if (snapshot->view)
		munmap(snapshot->view, model.span * PAGE);
	close(snapshot->fd);
	snapshot->view = NULL;
	snapshot->fd = -1;
}

void model_step_snapshot(void)
{
	struct model_snapshot *snapshot = &model.snapshots[model_below(MODEL_SNAPSHOTS)];
	void *view;

	model_log("drop snapshot %d", (int)(snapshot - model.snapshots));
	if (snapshot->fd >= 0)
		model_image_verify(&snapshot->image, snapshot->fd, "the snapshot");
	model_snapshot_drop(snapshot);
	if (!model_below(4))
		return;

	model_log("take it anew");
	snapshot->fd = snapshot_take(model.on->fd);
	model_expect(snapshot->fd, 0);
	model_image_copy(&snapshot->image, &model.live);
	view = mmap(NULL, model.span * PAGE, PROT_READ,
		    model_below(2) ? MAP_SHARED : MAP_PRIVATE, snapshot->fd, 0);
	model_expect((long)view, 0);
	snapshot->view = view;
}

void model_step_view(void)
{
	struct model_snapshot *snapshot = pick_snapshot("look at");
	off_t offset = model_pick_page() * PAGE, wrong;
	int seen;

	if (!snapshot)
		return;
	model_log("at %#llx", (long long)offset);
	seen = try_load(snapshot->view + offset).signo;
	model_check(seen == (offset < snapshot->image.size ? 0 : SIGBUS), "signal %d", seen);
	if (seen)
		return;
	wrong = model_image_differs(&snapshot->image, offset, snapshot->view + offset, PAGE);
	model_check(wrong < 0, "the snapshot's mapping differs at %#llx", (long long)wrong);
}

void model_roll_back(struct model_snapshot *snapshot)
{
	unsigned int flags = model_below(3) ? ALTMMAP_ROLLBACK_IDLE : 0;
	int result = snapshot_roll_back_with(model.on->fd, snapshot->fd, flags);

	/* Restored pages are dirty, and a backed object holds only so many of those. */
	if (result && errno == ENOSPC && model.on->mode & ALTMMAP_BACKED &&
	    model_image_touched(&snapshot->image) + model_image_touched(&model.durable) >=
	    SUBJECT_RESIDENT_PAGES) {
		model_log("no room");
		model_step_verify();
		return;
	}
	model_expect(result, 0);
	model_restored(&snapshot->image);
}

void model_step_rollback(void)
{
	struct model_snapshot *snapshot = pick_snapshot("roll back to");

	if (snapshot)
		model_roll_back(snapshot);
}
