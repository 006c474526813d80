// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>
#include <limits.h>
#include <linux/fs.h>
#include <linux/mount.h>
#include <poll.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "feature.h"

#define SPELT_RANGES 32

int tracker_open(int fd)
{
	return ioc_flags(fd, ALTMMAP_IOC_TRACK, 0);
}

const char *tracker_spell(int tracker, long unit)
{
	struct altmmap_range ranges[SPELT_RANGES], *range;
	struct altmmap_collect arg = { .ranges = (uintptr_t)ranges, .capacity = SPELT_RANGES };
	static char text[SPELT_RANGES * 48];
	char *end = text;

	if (ioctl(tracker, ALTMMAP_IOC_COLLECT, &arg))
		die("ALTMMAP_IOC_COLLECT");
	if (arg.remaining)
		return "too many ranges";

	*end = '\0';
	for (range = ranges; range < ranges + arg.count; range++) {
		if (range->offset % unit || range->length % unit || !range->length)
			return "a range that is not whole units";
		end += sprintf(end, "%s%llu", range > ranges ? " " : "", range->offset / unit);
		if (range->length > (uint64_t)unit)
			end += sprintf(end, "-%llu", (range->offset + range->length) / unit - 1);
	}
	return text;
}

int poll_now(int fd)
{
	struct pollfd pfd = { .fd = fd, .events = POLLIN };

	return poll(&pfd, 1, 0) < 0 ? POLLERR : pfd.revents;
}

int snapshot_take(int fd)
{
	return ioc_flags(fd, ALTMMAP_IOC_SNAPSHOT, 0);
}

int snapshot_roll_back_with(int fd, int snapshot, unsigned int flags)
{
	return ioctl(fd, ALTMMAP_IOC_ROLLBACK, &(struct altmmap_snapshot_fd) { snapshot, flags });
}

int snapshot_roll_back(int fd, int snapshot)
{
	return snapshot_roll_back_with(fd, snapshot, 0);
}

static int node_from(struct object *obj, unsigned long request, int fd, int flags)
{
	struct altmmap_snapshot_fd arg = { .fd = fd };

	*obj = (struct object) { .size = size_of(fd), .fd = -1, .creator = getpid() };
	obj->node = control_ioctl(request, &arg);
	if (obj->node < 0)
		return -1;
	snprintf(obj->path, sizeof(obj->path), ALTMMAP_NODE_PREFIX "%d", obj->node);
	obj->fd = object_open(obj, flags);
	return obj->fd < 0 ? -1 : 0;
}

int snapshot_publish(struct object *obj, int snapshot)
{
	return node_from(obj, ALTMMAP_IOC_PUBLISH, snapshot, O_RDONLY);
}

int clone_take(int fd)
{
	return ioc_flags(fd, ALTMMAP_IOC_CLONE, 0);
}

int clone_to_node(struct object *obj, int fd)
{
	return node_from(obj, ALTMMAP_IOC_CREATE_CLONE, fd, O_RDWR);
}

int reflink(int to, int from)
{
	return ioctl(to, FICLONE, from);
}

int reflink_part(int to, off_t to_offset, int from, off_t from_offset, off_t length)
{
	struct file_clone_range arg = {
		.src_fd = from, .src_offset = from_offset, .src_length = length,
		.dest_offset = to_offset,
	};

	return ioctl(to, FICLONERANGE, &arg);
}

int reflink_and_rename(int fd, int dir, const char *name)
{
	char temporary[NAME_MAX];
	int copy;

	snprintf(temporary, sizeof(temporary), "%s.new", name);
	copy = openat(dir, temporary, O_RDWR | O_CREAT | O_TRUNC, 0600);
	if (copy < 0 || !(reflink(copy, fd) ?: renameat(dir, temporary, dir, name)))
		return copy;
	close(copy);
	return -1;
}

int rule_add(int fd, struct altmmap_rule rule)
{
	rule.probability = rule.probability ?: ALTMMAP_ALWAYS;
	return ioctl(fd, ALTMMAP_IOC_RULE_ADD, &rule);
}

int rules_clear(int fd)
{
	return ioc_flags(fd, ALTMMAP_IOC_RULE_CLEAR, 0);
}

struct altmmap_rule_info rule_info(int fd, unsigned int index)
{
	struct altmmap_rule_info info = { .index = index };

	if (ioctl(fd, ALTMMAP_IOC_RULE_INFO, &info))
		die("ALTMMAP_IOC_RULE_INFO");
	return info;
}

int power_arm(int fd)
{
	return ioc_flags(fd, ALTMMAP_IOC_ARM, 0);
}

int power_record(int fd, unsigned int flags)
{
	return ioc_flags(fd, ALTMMAP_IOC_ARM, flags);
}

int power_disarm(int fd)
{
	return ioc_flags(fd, ALTMMAP_IOC_DISARM, 0);
}

int power_cut(int fd, struct altmmap_cut cut)
{
	return ioctl(fd, ALTMMAP_IOC_CUT, &cut);
}

struct altmmap_power power_state(int fd)
{
	struct altmmap_power state;

	if (ioctl(fd, ALTMMAP_IOC_POWER, &state))
		die("ALTMMAP_IOC_POWER");
	return state;
}

int put_byte(int fd, off_t offset, int value)
{
	unsigned char byte = value;

	return pwrite(fd, &byte, 1, offset) == 1 ? 0 : -1;
}

void *shared_zalloc(size_t size)
{
	void *p = mmap(NULL, size, PROT_RW, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	if (p == MAP_FAILED)
		die("mmap");
	return p;
}

void wait_in_syscall(pid_t pid, long number)
{
	while (read_number("/proc/%d/syscall", pid) != number)
		usleep(1000);
}

int open_beside(const struct object *obj, const char *name, int flags)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/%s", obj->dir, name);
	return open(path, flags, 0666);
}

int mount_detached(const char *type, const char *option, const char *value)
{
	int context = syscall(SYS_fsopen, type, 0), root = -1;

	if (context < 0)
		return -1;
	if (!syscall(SYS_fsconfig, context, FSCONFIG_SET_STRING, option, value, 0) &&
	    !syscall(SYS_fsconfig, context, FSCONFIG_CMD_CREATE, NULL, NULL, 0))
		root = syscall(SYS_fsmount, context, 0, 0);
	close(context);
	return root;
}

int mount_limit(const char *dir, long long bytes)
{
	char option[32];

	snprintf(option, sizeof(option), "size=%lld", bytes);
	return syscall(SYS_mount, NULL, dir, NULL, MS_REMOUNT, option);
}

long long mount_room(int fd)
{
	struct statfs st;

	return fstatfs(fd, &st) ? -1 : (long long)st.f_bfree * st.f_bsize;
}
