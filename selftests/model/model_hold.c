// SPDX-License-Identifier: GPL-2.0
/*
 * The model's slow holders of pages. Each must deliver the bytes that it took hold of,
 * whatever other files do meanwhile. It lets go only between steps, so a step that
 * waits for it never ends.
 */

#include <string.h>
#include <sys/param.h>

#include "model.h"

#define MOST_BLOWS 4

#define for_each_holder(holder) \
	for (holder = model.holders; holder < model.holders + MODEL_HOLDERS; holder++)

/* The holder has a reference to the model's page, so any change replaces that. */
void model_holders_watch(void)
{
	struct model_holder *holder;

	for_each_holder(holder)
		if (holder->source && holder->source->pages[holder->index] != holder->page)
			holder->spoilt = true;
}

void model_holders_orphan(const struct model_image *source)
{
	struct model_holder *holder;

	model_holders_watch();
	for_each_holder(holder)
		if (holder->source == source)
			holder->source = NULL;
}

static bool let_go(struct model_holder *holder)
{
	bool right;

	if (!holder->busy)
		return true;
	right = !holder_land(&holder->io, model.buffer) &&
		(holder->spoilt || !memcmp(model.buffer, model_page_data(holder->page), PAGE));
	model_page_put(holder->page);
	*holder = (struct model_holder) {};
	return right;
}

static void land(struct model_holder *holder)
{
	size_t index = holder->index;

	model_check(let_go(holder), "holder %d did not deliver page %#zx as it was",
		    (int)(holder - model.holders), index);
}

void model_holders_land(void)
{
	struct model_holder *holder;

	for_each_holder(holder)
		land(holder);
}

void model_holders_abandon(void)
{
	struct model_holder *holder;

	for_each_holder(holder)
		let_go(holder);
}

static void hold(struct model_holder *holder, const struct model_member *member, size_t index)
{
	bool direct = !model_below(3) && !unmet(NEED_PIN);

	model_log("holder %d takes page %#zx of %s by %s", (int)(holder - model.holders), index,
		  member->name, direct ? "O_DIRECT" : "vmsplice");
	model_check(!try_load(member->view + index * PAGE).signo, "a signal");
	model_expect(holder_start(&holder->io, member->view + index * PAGE, direct), 0);
	holder->busy = true;
	holder->source = member->image;
	holder->index = index;
	holder->page = model_page_get(member->image->pages[index]);
}

static void close_all_but_the_object(void)
{
	model_log("close every relative and snapshot");
	for (int i = 0; i < MODEL_RELATIVES; i++)
		model_relative_drop(&model.relatives[i]);
	for (int i = 0; i < MODEL_SNAPSHOTS; i++)
		model_snapshot_drop(&model.snapshots[i]);
}

/* Random steps would seldom come near the page. */
static void strike(size_t index)
{
	struct model_snapshot *snapshot = &model.snapshots[model_below(MODEL_SNAPSHOTS)];
	struct model_member member = model_member_of(model_below(3) ? NULL : model_pick_relative());
	unsigned int choice = model_below(24);
	off_t size = member.image->size;

	model_make_room();
	if (choice < 10) {
		model_member_store(&member, index, 1);
	} else if (choice < 17) {
		model_member_store(&member, index ^ 1, 2);
	} else if (choice < 20) {
		model_member_resize(&member, index * PAGE + model_below(2) * model_below(PAGE));
		model_member_resize(&member, size);
	} else if (choice == 23) {
		close_all_but_the_object();
		member = model_member_of(NULL);
		model_member_store(&member, index, 1);
	} else if (snapshot->fd >= 0) {
		model_log("roll back to snapshot %d", (int)(snapshot - model.snapshots));
		model_roll_back(snapshot);
	}
}

void model_step_hold(void)
{
	struct model_holder *holder = &model.holders[model_below(MODEL_HOLDERS)];
	struct model_member member, object = model_member_of(NULL);
	size_t index;

	land(holder);
	model_pick_member(&member, false);
	/* A new clone is sure to share the page. */
	if (!member.view || !model_below(3)) {
		index = model_pick_folio_page();
		model_member_store(&object, index, model_below(2));
		member = model_clone_anew();
	} else {
		index = model_pick_page();
	}
	if (index >= model_pages(member.image->size))
		return;
	if (model_below(2))
		model_member_store(&object, index ^ 1, 1);
	hold(holder, &member, index);
	for (int blows = model_below(MOST_BLOWS + 1); blows; blows--)
		strike(index);
}
