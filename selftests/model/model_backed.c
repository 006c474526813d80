// SPDX-License-Identifier: GPL-2.0
/* The model's backing file, which only ever moves from one commit to the next. */

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "model.h"

static void model_committed(void)
{
	/* With a broken journal, only a commit of nothing can succeed. */
	if (model.trouble == EIO)
		model_image_verify(&model.durable, model.file, "the file of a broken journal");
	model_image_copy(&model.durable, &model.live);
	model_image_verify(&model.durable, model.file, "the backing file");
}

/*
 * A commit gave the errno @seen; returns the one to expect. The model does not
 * know which commits need new blocks, so on a full disk either outcome will do.
 */
int model_commit(int seen)
{
	if (!seen || seen != model.trouble) {
		if (!seen)
			model_committed();
		return 0;
	}
	model_log("the commit fails");
	model.met_full |= seen == ENOSPC;
	model.met_broken |= seen == EIO;
	model_image_verify(&model.durable, model.file, "the file after a failed commit");
	return seen;
}

/* For a commit that cannot report. Unless it is sure to have succeeded, the file tells. */
static void model_committed_silently(bool surely)
{
	if ((surely && !model.trouble) || model_image_differs_from(&model.durable, model.file) >= 0)
		model_committed();
}

/* @gone has just been unmapped. That commits if it was the last one to be writable. */
void model_unmapped(const struct model_area *gone)
{
	const struct model_area *area;
	bool last = true;

	if ((model.on->mode & (ALTMMAP_BACKED | ALTMMAP_TRANSACTIONAL)) != ALTMMAP_BACKED ||
	    !gone->shared)
		return;

	for (area = model.areas; area < model.areas + MODEL_AREAS; area++) {
		if (area->addr && area->shared && area->born_writable)
			return;
		last &= !area->addr || !area->shared;
	}
	/* Whether mprotect made an area count as writable is not modelled. */
	model_committed_silently(last && gone->born_writable);
}

/* Commit before dirty pages can reach max_resident, where accesses would fail. */
void model_make_room(void)
{
	if (!(model.on->mode & ALTMMAP_BACKED) ||
	    model_image_touched(&model.durable) < SUBJECT_RESIDENT_PAGES / 2)
		return;
	model_rules_clear();
	model_step_fsync();
	if (!model_image_touched(&model.durable))
		return;
	model_mend();
	model_step_fsync();
}

/* The last writer goes. That commits, or else drops a transaction. */
void model_close(void)
{
	model_rules_clear();
	model_log("unmap everything and close");
	model_unmap_all();
	close(model.on->fd);
	model.on->fd = -1;
	if (model.on->mode & ALTMMAP_TRANSACTIONAL) {
		model_restored(&model.durable);
		model_committed();
	} else {
		model_committed_silently(true);
	}
}

void model_step_reopen(void)
{
	model_close();
	model.on->fd = object_open(model.on, O_RDWR);
	model_expect(model.on->fd, 0);
	model_image_verify(&model.live, model.on->fd, "the object");
}
