// SPDX-License-Identifier: GPL-2.0
/* The model's backing file, which only ever moves from one commit to the next. */

#include <fcntl.h>
#include <unistd.h>

#include "model.h"

void model_committed(void)
{
	model_image_copy(&model.durable, &model.live);
	model_image_verify(&model.durable, model.file, "the backing file");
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
	if ((last && gone->born_writable) ||
	    model_image_differs_from(&model.durable, model.file) >= 0)
		model_committed();
}

/* Commit before dirty pages can reach max_resident, where accesses would fail. */
void model_make_room(void)
{
	if (!(model.on->mode & ALTMMAP_BACKED) ||
	    model_image_touched(&model.durable) < SUBJECT_RESIDENT_PAGES / 2)
		return;
	model_rules_clear();
	model_step_fsync();
}

void model_step_reopen(void)
{
	bool transactional = model.on->mode & ALTMMAP_TRANSACTIONAL;

	model_rules_clear();
	if (!transactional)
		model_step_fsync();

	model_log("unmap everything, close and open");
	model_unmap_all();
	close(model.on->fd);
	model.on->fd = object_open(model.on, O_RDWR);
	model_expect(model.on->fd, 0);
	if (transactional)
		model_restored(&model.durable);
	model_committed();
	model_image_verify(&model.live, model.on->fd, "the object");
}
