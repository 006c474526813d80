// SPDX-License-Identifier: GPL-2.0
/*
 * The model's calls with next to no room, under max_memory, size= or a cgroup's limit.
 * One that fails must have changed nothing, and have given back all that it took.
 */

#include <string.h>
#include <sys/param.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "model.h"

#define SPARE_PAGES	3
/* What the edges of a punch or a shrink may take beyond a limit. */
#define RESERVE_PAGES	64
/* A child needs some of these to get as far as its call. */
#define CGROUP_PAGES	48

static bool is_backed(void)
{
	return model.on->mode & ALTMMAP_BACKED;
}

/* A backed object's cache comes and goes. */
static long long memory_held(void)
{
	return used_memory() - (is_backed() ? ioc_info(model.on->fd).resident_pages * PAGE : 0);
}

/* Each of these makes one call, follows it in the model, and returns whether it found room. */

static bool found_room(long result)
{
	if (result == -1)
		model_expect(result, ENOSPC);
	return result != -1;
}

static bool try_write(const struct model_member *member, off_t offset, off_t length)
{
	ssize_t done;

	model_log("write %#llx+%#llx", (long long)offset, (long long)length);
	length = MIN(length, MODEL_IO_PAGES * PAGE);
	memset(model.buffer, 1 + model_below(255), length);
	done = pwrite(member->fd, model.buffer, length, offset);
	if (done > 0)
		model_member_wrote(member, offset, model.buffer, done);
	return found_room(done);
}

static bool try_store_at(const struct model_member *member, off_t offset, off_t length)
{
	unsigned char value = 1 + model_below(255);
	int seen;

	model_log("store at %#llx", (long long)offset);
	seen = try_store(member->view + offset, value).signo;
	model_check(!seen || seen == SIGBUS, "signal %d", seen);
	if (!seen)
		model_member_wrote(member, offset, &value, 1);
	return !seen;
}

static bool try_reserve(const struct model_member *member, off_t offset, off_t length)
{
	model_log("reserve %#llx+%#llx", (long long)offset, (long long)length);
	return (member->image == &model.live && is_backed()) ||
	       found_room(ioc_reserve(member->fd, offset, length));
}

/* Discarding needs no room, unless shared pages have to be loaded first. */
static bool discarded(int result)
{
	if (!is_backed())
		model_expect(result, 0);
	return found_room(result);
}

static bool try_punch(const struct model_member *member, off_t offset, off_t length)
{
	model_log("punch %#llx+%#llx", (long long)offset, (long long)length);
	if (!discarded(ioc_punch(member->fd, offset, length)))
		return false;
	model_member_wrote(member, offset, NULL, length);
	return true;
}

static bool try_shrink(const struct model_member *member, off_t offset, off_t length)
{
	model_log("shrink to %#llx", (long long)offset);
	if (!discarded(ioc_resize(member->fd, offset)))
		return false;
	model_member_resized(member, offset);
	return true;
}

static bool try_rollback(const struct model_member *member, off_t offset, off_t length)
{
	struct model_snapshot *snapshot = &model.snapshots[model_below(MODEL_SNAPSHOTS)];

	if (snapshot->fd < 0)
		return true;
	model_log("roll back to snapshot %d", (int)(snapshot - model.snapshots));
	if (!found_room(snapshot_roll_back_with(model.on->fd, snapshot->fd, model_below(2))))
		return false;
	model_restored(&snapshot->image);
	return true;
}

static bool try_reflink(const struct model_member *member, off_t offset, off_t length)
{
	struct model_reflink call;

	return !model_pick_reflink(&call) || model_reflink(&call, true) != ENOSPC;
}

static long long mount_used(void)
{
	struct statfs st;

	model_expect(statfs(model.on->dir, &st), 0);
	return (long long)(st.f_blocks - st.f_bfree) * st.f_bsize;
}

static void limit(bool by_size, long long spare)
{
	if (!by_size) {
		model_expect(max_memory_leave(spare), 0);
		return;
	}
	/* Only a mount that has a size tells its use. */
	model_expect(mount_limit(model.on->dir, TiB), 0);
	model_expect(mount_limit(model.on->dir, MAX(mount_used() + spare, PAGE)), 0);
}

void model_step_cramp(void)
{
	static bool (*const calls[])(const struct model_member *, off_t, off_t) = {
		try_write, try_write, try_store_at, try_store_at, try_reserve, try_reserve,
		try_punch, try_punch, try_shrink, try_rollback, try_reflink, try_reflink,
	};
	bool by_size = model.on->way == WAY_MOUNT && model_below(2), found;
	off_t offset = model_pick_offset(), length = 1 + model_below(2 * RUN_FOLIO_PAGES * PAGE);
	long long spare = model_below(2) * model_below(SPARE_PAGES + 1) * PAGE, held, room, more;
	struct model_area area = {};
	struct model_member member;

	model_pick_member(&member, true);
	length = MIN(length, member.image->size - offset);
	if (length <= 0)
		return;
	model_rules_clear();
	if (!member.view) {
		area = model_map_briefly(0, model.span);
		member.view = area.addr;
	}

	model_log("in %s, with %#llx left of %s", member.name, spare, by_size ? "size=" : "max_memory");
	limit(by_size, spare);
	held = memory_held();
	room = mount_room(model.on->fd);
	more = -used_memory();
	found = calls[model_below(sizeof(calls) / sizeof(*calls))](&member, offset, length);
	more += used_memory();
	model_check(more <= spare + RESERVE_PAGES * PAGE, "the call took %#llx bytes", more);
	/* Files that were closed earlier may still be giving memory back. */
	if (!found) {
		model_log("no room");
		more = memory_held() - held;
		model_check(more <= 0, "the failed call kept %#llx bytes", more);
		model_check(!by_size || mount_room(model.on->fd) >= room, "statfs has lost room");
	}
	model_expect(by_size ? mount_limit(model.on->dir, 0) : max_memory_restore(), 0);

	if (area.addr)
		model_unmap_brief(&area);
	if (!found && model.folio == 1)
		model_image_verify(member.image, member.fd, member.name);
}

static int reserve_in_cgroup(int fd, off_t length)
{
	return ERRNO_OF(memcg_enter() ?: ioc_reserve(fd, 0, length));
}

/* A full cgroup kills, so a child makes the call, and one that changes no byte. */
void model_step_starve(void)
{
	struct model_member member;
	long long held, after;
	off_t length;
	int status;

	/* The kernel's report of a kill is slow. */
	if (model.ballast < 0 || model.pressed || model_below(3) || !model_pick_member(&member, true) ||
	    (!member.view && is_backed()))
		return;
	length = MIN(member.image->size, 4 * CGROUP_PAGES * PAGE);
	model_log("reserve %#llx bytes of %s in a full cgroup", (long long)length, member.name);
	model_expect(memcg_limit(CGROUP_PAGES * PAGE), 0);
	held = memory_held();
	status = IN_CHILD(reserve_in_cgroup(member.fd, length));
	model_expect(memcg_unlimit(), 0);
	model_check(!status || status == ENOMEM || status == 128 + SIGKILL, "status %d", status);

	after = memory_held();
	if (!status || after <= held)
		return;
	/* The kill may have come too late to stop the call, which then did all of its work. */
	model_expect(ioc_reserve(member.fd, 0, length), 0);
	model_check(status != ENOMEM && memory_held() <= after, "the failed call kept %#llx bytes",
		    after - held);
}
