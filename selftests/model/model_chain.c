// SPDX-License-Identifier: GPL-2.0
/* The model's long lines of descent, in which each clone replaces what it was made from. */

#include <fcntl.h>
#include <unistd.h>

#include "model.h"

#define SHORT_ROUNDS	8
#define LONG_ROUNDS	300
#define KEPT		8

static int successor(const struct model_relative *relative, int dir)
{
	int snapshot, fd;

	if (relative->on_mount)
		return reflink_and_rename(relative->fd, dir, "chain");
	if (model_below(4))
		return clone_take(relative->fd);
	snapshot = snapshot_take(relative->fd);
	model_expect(snapshot, 0);
	fd = clone_take(snapshot);
	close(snapshot);
	return fd;
}

/* A few forebears outlive their heirs, and then go in any order. */
static void succeed(struct model_relative *relative, unsigned int rounds)
{
	int dir = relative->on_mount ? open(model.on->dir, O_PATH) : -1, kept[KEPT], count = 0;

	for (unsigned int round = 0; round < rounds; round++) {
		struct model_member member;

		if (count < KEPT && model_below(rounds) < KEPT / 2)
			kept[count++] = dup(relative->fd);
		model_relative_start(relative, successor(relative, dir), relative->on_mount);
		member = model_member_of(relative);
		if (model_below(rounds) < 2 * SHORT_ROUNDS && model_below(2))
			model_member_store(&member, model_pick_page(), 1);
	}
	while (count) {
		int i = model_below(count);

		close(kept[i]);
		kept[i] = kept[--count];
	}
	if (relative->on_mount)
		model_expect(unlinkat(dir, "chain", 0) ?: close(dir), 0);
}

/* Each becomes a clone of its own clone. */
static void back_and_forth(struct model_member one, struct model_member other, unsigned int rounds)
{
	model_rules_clear();
	model_member_resize(&other, one.image->size);
	for (unsigned int round = 0; round < rounds; round++) {
		struct model_reflink call = { round & 1 ? one : other, round & 1 ? other : one };

		model_reflink(&call, false);
		if (model_below(rounds) < 2 * SHORT_ROUNDS && model_below(2))
			model_member_store(model_below(2) ? &one : &other, model_pick_page(), 1);
	}
}

void model_step_chain(void)
{
	struct model_relative *relative = model_pick_relative();
	unsigned int rounds = 1 + model_below(SHORT_ROUNDS);
	struct model_member other;

	if (!relative)
		return;
	/* What dead files leave to RCU would outgrow a full cgroup's ballast. */
	if (!model.pressed && !model_below(12))
		rounds = LONG_ROUNDS;
	model_log("%u rounds of cloning %s", rounds, model_member_of(relative).name);
	model_pick_member(&other, true);
	if (relative->on_mount && other.on_mount && other.fd != relative->fd && model_below(2))
		back_and_forth(model_member_of(relative), other, rounds);
	else
		succeed(relative, rounds);
	model_image_verify(&relative->image, relative->fd, "the last of the line");
}
