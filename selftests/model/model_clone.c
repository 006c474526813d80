// SPDX-License-Identifier: GPL-2.0
/* The model's clones: relatives that change in simple ways, and the object becoming one. */

#include <fcntl.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#include "model.h"

static int number_of(const struct model_relative *relative)
{
	return relative - model.relatives;
}

struct model_relative *model_pick_relative(void)
{
	struct model_relative *relative = &model.relatives[model_below(MODEL_RELATIVES)];

	return relative->fd >= 0 ? relative : NULL;
}

void model_relative_drop(struct model_relative *relative)
{
	model_holders_orphan(&relative->image);
	if (relative->view)
		munmap(relative->view, model.span * PAGE);
	close(relative->fd);
	relative->view = NULL;
	relative->fd = -1;
}

void model_relatives_verify(void)
{
	for (int i = 0; i < MODEL_RELATIVES; i++)
		if (model.relatives[i].fd >= 0)
			model_image_verify(&model.relatives[i].image, model.relatives[i].fd, "a relative");
}

void model_relative_start(struct model_relative *relative, int fd, bool on_mount)
{
	void *view;

	model_expect(fd, 0);
	model_relative_drop(relative);
	relative->fd = fd;
	relative->on_mount = on_mount;
	view = mmap(NULL, model.span * PAGE, PROT_RW, MAP_SHARED, fd, 0);
	model_expect((long)view, 0);
	relative->view = view;
}

/* Over what it holds, with its mapping in place. A longer target would keep its tail. */
static void relative_reflink(struct model_relative *relative, int from, off_t size)
{
	model_rules_clear();
	if (relative->fd < 0 || !relative->on_mount) {
		model_relative_start(relative, open(model.on->dir, O_TMPFILE | O_RDWR, 0600), true);
	} else if (relative->image.size > size) {
		struct model_member member = model_member_of(relative);

		model_member_resize(&member, model_below(2) ? size : 0);
	}
	model_expect(reflink(relative->fd, from), 0);
}

struct model_member model_clone_anew(void)
{
	struct model_relative *to = &model.relatives[model_below(MODEL_RELATIVES)];

	model_log("relative %d clones the object", number_of(to));
	model_relative_start(to, clone_take(model.on->fd), false);
	model_image_copy(&to->image, &model.live);
	return model_member_of(to);
}

void model_step_clone(void)
{
	struct model_relative *to = &model.relatives[model_below(MODEL_RELATIVES)];
	struct model_snapshot *snapshot = &model.snapshots[model_below(MODEL_SNAPSHOTS)];
	struct model_relative *parent = model_below(2) ? model_pick_relative() : NULL;
	const struct model_image *image = parent ? &parent->image : &model.live;
	bool on_mount = parent ? parent->on_mount : model.on->way == WAY_MOUNT;
	int from = parent ? parent->fd : model.on->fd;

	if (!model_below(6)) {
		model_log("drop relative %d", number_of(to));
		model_relative_drop(to);
		return;
	}
	if (snapshot->fd >= 0 && !model_below(4)) {
		model_log("relative %d clones snapshot %d", number_of(to),
			  (int)(snapshot - model.snapshots));
		model_relative_start(to, clone_take(snapshot->fd), false);
		image = &snapshot->image;
	} else if (on_mount && parent != to && model_below(4)) {
		model_log("relative %d reflinks %d", number_of(to), parent ? number_of(parent) : -1);
		relative_reflink(to, from, image->size);
	} else {
		model_log("relative %d clones %d", number_of(to), parent ? number_of(parent) : -1);
		model_relative_start(to, clone_take(from), false);
	}
	if (image != &to->image)
		model_image_copy(&to->image, image);
}

static void relative_access(struct model_relative *relative, off_t offset, unsigned char value)
{
	unsigned char *at = relative->view + offset;
	off_t page = offset & -PAGE, wrong;
	int seen;

	/* What becomes of a store between the size and the end of its page is unspecified. */
	if (page < relative->image.size && offset >= relative->image.size)
		value = 0;
	model_log("%s %#x at %#llx", value ? "store" : "load", value, (long long)offset);
	seen = (value ? try_store(at, value) : try_load(at)).signo;
	model_check(seen == (page < relative->image.size ? 0 : SIGBUS), "signal %d", seen);
	if (seen)
		return;
	if (value)
		model_image_write(&relative->image, offset, &value, 1);
	wrong = model_image_differs(&relative->image, page, relative->view + page, PAGE);
	model_check(wrong < 0, "the relative's mapping differs at %#llx", (long long)wrong);
}

void model_step_relative(void)
{
	struct model_relative *relative = model_pick_relative();
	off_t offset = model_pick_offset(), length = 1 + model_below(MODEL_IO_PAGES * PAGE);
	unsigned int choice = model_below(16);

	if (!relative)
		return;
	length = MIN(length, (off_t)(model.span * PAGE) - offset);
	model_log("in relative %d", number_of(relative));
	if (choice < 11) {
		relative_access(relative, offset, choice < 7 ? 0 : 1 + model_below(255));
	} else if (choice < 13) {
		model_log("write %#llx+%#llx", (long long)offset, (long long)length);
		memset(model.buffer, model_below(256), length);
		model_check(pwrite(relative->fd, model.buffer, length, offset) == length, "a short write");
		model_image_write(&relative->image, offset, model.buffer, length);
		relative->image.size = MAX(relative->image.size, offset + length);
	} else if (choice < 15) {
		model_log("punch %#llx+%#llx", (long long)offset, (long long)length);
		model_expect(ioc_punch(relative->fd, offset, length), 0);
		model_image_write(&relative->image, offset, NULL, length);
	} else {
		offset = model_below(2) ? offset : (off_t)(model.span * PAGE);
		model_log("resize to %#llx", (long long)offset);
		model_expect(ftruncate(relative->fd, offset), 0);
		model_image_resize(&relative->image, offset);
	}
}

/* With its mappings, trackers, snapshots, rules and power state all in place. */
static void descend_by_reflink(struct model_relative *parent)
{
	struct model_reflink call = { model_member_of(NULL), model_member_of(parent) };

	if (parent->image.size < model.live.size && model_below(4))
		model_member_resize(&call.to, 0);
	model_reflink(&call, false);
}

/* The object's descriptor passes to a new clone, and the old object to its relatives alone. */
static void descend_by_clone(struct model_relative *parent)
{
	int fd = clone_take(parent ? parent->fd : model.on->fd);

	model_log("the object is now a clone of %d", parent ? number_of(parent) : -1);
	model_expect(fd, 0);
	model_unmap_all();
	model_rules_clear();
	model_disarm();
	model_trackers_close();
	for (int i = 0; i < MODEL_SNAPSHOTS; i++)
		model_snapshot_drop(&model.snapshots[i]);
	model_expect(dup2(fd, model.on->fd), 0);
	close(fd);
	if (parent)
		model_restored(&parent->image);
}

void model_step_descend(void)
{
	struct model_relative *parent = model_pick_relative();

	if (model_awaits_folio())
		return;
	if (model.on->way == WAY_MOUNT && parent && parent->on_mount)
		descend_by_reflink(parent);
	else if (model.on->way == WAY_FD && !model_below(2))
		descend_by_clone(parent);
}
