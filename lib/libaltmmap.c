// SPDX-License-Identifier: GPL-2.0
/* One function for each ioctl. */

#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <sys/ioctl.h>

#include "libaltmmap.h"

/* The kernel takes a struct's size from the number. The caller's may be older or newer than ours. */
static int call_sized(int fd, unsigned int request, const void *argument, size_t size)
{
	if (size > _IOC_SIZEMASK) {
		errno = E2BIG;
		return -1;
	}
	return ioctl(fd, _IOC(_IOC_DIR(request), ALTMMAP_IOC_TYPE, _IOC_NR(request), size), argument);
}

static int call_flags(int fd, unsigned int request, __u32 flags)
{
	return ioctl(fd, request, &(struct altmmap_flags) { .flags = flags });
}

int altmmap_open_control(void)
{
	return open(ALTMMAP_CONTROL_PATH, O_RDWR | O_CLOEXEC);
}

int altmmap_create_node(int control, __u64 size, __u32 flags)
{
	struct altmmap_create create = { .size = size, .flags = flags };

	return ioctl(control, ALTMMAP_IOC_CREATE, &create);
}

int altmmap_attach_file(int control, const struct altmmap_attach *attach, size_t size)
{
	return call_sized(control, ALTMMAP_IOC_ATTACH, attach, size);
}

int altmmap_publish(int control, int snapshot)
{
	return ioctl(control, ALTMMAP_IOC_PUBLISH, &(struct altmmap_snapshot_fd) { .fd = snapshot });
}

int altmmap_create_clone(int control, int fd)
{
	return ioctl(control, ALTMMAP_IOC_CREATE_CLONE, &(struct altmmap_snapshot_fd) { .fd = fd });
}

int altmmap_destroy_node(int control, __u32 node, __u32 flags)
{
	struct altmmap_destroy destroy = { .node = node, .flags = flags };

	return ioctl(control, ALTMMAP_IOC_DESTROY, &destroy);
}

int altmmap_create_fd(int control, __u64 size, __u32 flags)
{
	struct altmmap_create create = { .size = size, .flags = flags };

	return ioctl(control, ALTMMAP_IOC_CREATE_FD, &create);
}

int altmmap_get_fd(int fd, __u32 flags)
{
	return call_flags(fd, ALTMMAP_IOC_GET_FD, flags);
}

int altmmap_track(int fd)
{
	return call_flags(fd, ALTMMAP_IOC_TRACK, 0);
}

int altmmap_snapshot(int fd)
{
	return call_flags(fd, ALTMMAP_IOC_SNAPSHOT, 0);
}

int altmmap_clone(int fd)
{
	return call_flags(fd, ALTMMAP_IOC_CLONE, 0);
}

int altmmap_get_info(int fd, struct altmmap_info *info, size_t size)
{
	return call_sized(fd, ALTMMAP_IOC_INFO, info, size);
}

int altmmap_set_size(int fd, __u64 size)
{
	return ioctl(fd, ALTMMAP_IOC_RESIZE, &(struct altmmap_resize) { .size = size });
}

int altmmap_reserve(int fd, __u64 offset, __u64 length)
{
	struct altmmap_extent extent = { .offset = offset, .length = length };

	return ioctl(fd, ALTMMAP_IOC_RESERVE, &extent);
}

int altmmap_punch(int fd, __u64 offset, __u64 length)
{
	struct altmmap_extent extent = { .offset = offset, .length = length };

	return ioctl(fd, ALTMMAP_IOC_PUNCH, &extent);
}

int altmmap_rollback(int fd, int snapshot)
{
	return altmmap_rollback_flags(fd, snapshot, 0);
}

int altmmap_rollback_flags(int fd, int snapshot, __u32 flags)
{
	return ioctl(fd, ALTMMAP_IOC_ROLLBACK, &(struct altmmap_snapshot_fd) { snapshot, flags });
}

int altmmap_exclude(int fd)
{
	return call_flags(fd, ALTMMAP_IOC_EXCLUDE, 0);
}

int altmmap_collect_ranges(int tracker, struct altmmap_range *ranges, __u32 capacity,
			   __u32 *remaining, __u64 *object_size)
{
	struct altmmap_collect collect = { .ranges = (uintptr_t)ranges, .capacity = capacity };

	if (ioctl(tracker, ALTMMAP_IOC_COLLECT, &collect))
		return -1;
	if (remaining)
		*remaining = collect.remaining;
	if (object_size)
		*object_size = collect.size;
	return collect.count;
}

int altmmap_add_rule(int fd, const struct altmmap_rule *rule, size_t size)
{
	return call_sized(fd, ALTMMAP_IOC_RULE_ADD, rule, size);
}

int altmmap_remove_rule(int fd, __u32 id, __u64 *hits, __u64 *fired)
{
	struct altmmap_rule_remove rule = { .id = id };

	if (ioctl(fd, ALTMMAP_IOC_RULE_REMOVE, &rule))
		return -1;
	if (hits)
		*hits = rule.hits;
	if (fired)
		*fired = rule.fired;
	return 0;
}

int altmmap_clear_rules(int fd)
{
	return call_flags(fd, ALTMMAP_IOC_RULE_CLEAR, 0);
}

int altmmap_get_rule(int fd, struct altmmap_rule_info *info, size_t size)
{
	return call_sized(fd, ALTMMAP_IOC_RULE_INFO, info, size);
}

int altmmap_arm(int fd, __u32 flags)
{
	return call_flags(fd, ALTMMAP_IOC_ARM, flags);
}

int altmmap_disarm(int fd)
{
	return call_flags(fd, ALTMMAP_IOC_DISARM, 0);
}

int altmmap_cut_power(int fd, const struct altmmap_cut *cut, size_t size)
{
	return call_sized(fd, ALTMMAP_IOC_CUT, cut, size);
}

int altmmap_get_power(int fd, struct altmmap_power *power, size_t size)
{
	return call_sized(fd, ALTMMAP_IOC_POWER, power, size);
}

int altmmap_read_log(int fd, struct altmmap_log *log, size_t size)
{
	return call_sized(fd, ALTMMAP_IOC_LOG, log, size);
}

int altmmap_follow_output(int fd, int output, __u32 flags)
{
	return ioctl(fd, ALTMMAP_IOC_FOLLOW, &(struct altmmap_follow) { output, flags });
}
