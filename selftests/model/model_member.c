// SPDX-License-Identifier: GPL-2.0
/* The object, its relatives and its snapshots, behind one face. */

#include <stdio.h>
#include <sys/param.h>

#include "model.h"

struct model_member model_member_of(struct model_relative *relative)
{
	struct model_member member = {
		model.on->fd, model.on->way == WAY_MOUNT, true, NULL, &model.live, "the object"
	};

	if (!relative)
		return member;
	member = (struct model_member) {
		relative->fd, relative->on_mount, true, relative->view, &relative->image
	};
	sprintf(member.name, "relative %d", (char)(relative - model.relatives));
	return member;
}

/* Returns false if the one that it drew is empty. */
bool model_pick_member(struct model_member *member, bool writable)
{
	unsigned char i = model_below(MODEL_SNAPSHOTS);
	struct model_snapshot *snapshot = &model.snapshots[i];

	if (writable || snapshot->fd < 0 || model_below(3)) {
		*member = model_member_of(model_below(3) ? model_pick_relative() : NULL);
	} else {
		*member = (struct model_member) {
			snapshot->fd, false, false, snapshot->view, &snapshot->image
		};
		sprintf(member->name, "snapshot %d", i);
	}
	return member->image->size;
}

void model_member_wrote(const struct model_member *member, off_t offset, const void *data,
			size_t length)
{
	struct model_image *image = member->image;

	if (image != &model.live) {
		model_image_write(image, offset, data, length);
		if (data)
			image->size = MAX(image->size, offset + (off_t)length);
		model_holders_watch();
	} else if (data) {
		model_wrote(offset, data, length);
	} else {
		model_zeroed(offset, length);
	}
}

void model_member_resized(const struct model_member *member, off_t size)
{
	if (member->image == &model.live)
		model_resized(size);
	else
		model_image_resize(member->image, size);
	model_holders_watch();
}

void model_member_resize(const struct model_member *member, off_t size)
{
	model_log("resize %s to %#llx", member->name, (long long)size);
	model_expect(ioc_resize(member->fd, size), 0);
	model_member_resized(member, size);
}

/* One store to each of these pages. */
void model_member_store(const struct model_member *member, size_t first, size_t pages)
{
	size_t end = MIN(first + pages, model_pages(member->image->size));
	unsigned char value = 1 + model_below(255);
	struct model_area area;

	if (first >= end)
		return;
	model_log("store to %s, pages %#zx to %#zx", member->name, first, end);
	if (!member->view) {
		area = model_map_briefly(first, end - first);
		model_access_run(&area, true);
		model_unmap_brief(&area);
		return;
	}
	for (; first < end; first++) {
		model_check(!try_store(member->view + first * PAGE, value).signo, "a signal");
		model_member_wrote(member, first * PAGE, &value, 1);
	}
}
