// SPDX-License-Identifier: GPL-2.0
/* Each ioctl, each kind of fault and each system call that reaches the module, once. */

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#include "scene.h"

#define HOLE	(SCENE_DATA * PAGE)
#define CALL(name, expression)			\
static long call_##name(struct scene *s)	\
{						\
	return (long)(expression);		\
}

static long faulted(struct fault fault)
{
	errno = fault.signo == SIGBUS ? ENOMEM : EACCES;
	return fault.signo ? -1 : 0;
}

static long made_node(struct scene *s, unsigned long request, void *arg)
{
	*s->other = (struct object) { .fd = -1, .node = -1, .creator = getpid() };
	s->other->node = ioctl(s->control, request, arg);
	return s->other->node;
}

static long call_create(struct scene *s)
{
	return made_node(s, ALTMMAP_IOC_CREATE, &(struct altmmap_create) { .size = PAGE });
}

static long call_create_fd(struct scene *s)
{
	return ioctl(s->control, ALTMMAP_IOC_CREATE_FD, &(struct altmmap_create) { .size = PAGE });
}

static long call_publish(struct scene *s)
{
	return made_node(s, ALTMMAP_IOC_PUBLISH, &(struct altmmap_snapshot_fd) { .fd = s->older });
}

static long call_create_clone(struct scene *s)
{
	return made_node(s, ALTMMAP_IOC_CREATE_CLONE, &(struct altmmap_snapshot_fd) { .fd = s->fd });
}

static long call_attach(struct scene *s)
{
	struct altmmap_attach arg = { .file_fd = s->spare_file, .journal_fd = s->spare_journal };

	return made_node(s, ALTMMAP_IOC_ATTACH, &arg);
}

static long call_attach_and_destroy(struct scene *s)
{
	/* When it was the destroy that failed, repeat only that. */
	bool attached = s->other->creator && s->other->node >= 0;
	struct altmmap_destroy arg = { .node = attached ? s->other->node : call_attach(s) };

	if (s->other->node < 0 || ioctl(s->control, ALTMMAP_IOC_DESTROY, &arg))
		return -1;
	s->other->node = -1;
	return 0;
}

static long call_mount(struct scene *s)
{
	*s->other = (struct object) { .fd = -1, .node = -1, .creator = getpid() };
	if (mount("none", s->spare_dir, "altmmap", 0, "size=1M"))
		return -1;
	strcpy(s->other->dir, s->spare_dir);
	return 0;
}

static long call_collect(struct scene *s)
{
	struct altmmap_range ranges[SCENE_PAGES];
	struct altmmap_collect arg = { .ranges = (uintptr_t)ranges, .capacity = SCENE_PAGES };

	if (ioctl(s->tracker, ALTMMAP_IOC_COLLECT, &arg))
		return -1;
	errno = ENODATA;
	return arg.count ? 0 : -1;
}

static long call_info(struct scene *s)
{
	struct altmmap_rule_info rule = {};
	struct altmmap_power power;
	struct altmmap_info info;

	return ioctl(s->fd, ALTMMAP_IOC_INFO, &info) ?: ioctl(s->fd, ALTMMAP_IOC_POWER, &power) ?:
	       ioctl(s->fd, ALTMMAP_IOC_RULE_INFO, &rule);
}

/* A failure must leave the clone's second page as it was. */
static long call_change_clone(struct scene *s)
{
	int clone = clone_take(s->newer), error;

	if (clone < 0 || snapshot_take(clone) < 0)
		return -1;
	if (put_byte(clone, 0, 9) >= 0 && !ioc_punch(clone, PAGE, PAGE + 1))
		return ioc_resize(clone, 0);
	error = errno;
	errno = byte_at(clone, PAGE) ? error : EIO;
	return -1;
}

static long call_reflink(struct scene *s)
{
	int other = openat(s->dir, ".", O_TMPFILE | O_RDWR, 0600);

	return other < 0 ? -1 : reflink(other, s->fd) ?: reflink(s->fd, other);
}

static long call_read(struct scene *s)
{
	char bytes[2];

	return pread(s->fd, bytes, 2, HOLE - 1);
}

CALL(open, object_open(s->obj, O_RDWR))
CALL(get_fd, ioc_flags(s->fd, ALTMMAP_IOC_GET_FD, ALTMMAP_READONLY))
CALL(mmap, mmap(s->map, SCENE_PAGES * PAGE, PROT_RW, MAP_SHARED | MAP_FIXED | MAP_POPULATE,
		s->fd, 0))
CALL(mprotect, mprotect(s->map + PAGE, PAGE, PROT_READ))
CALL(load, faulted(try_load(s->map + PAGE)))
CALL(load_hole, faulted(try_load(s->map + HOLE)))
CALL(store, faulted(try_store(s->map + PAGE, 9)))
CALL(store_hole, faulted(try_store(s->map + HOLE, 9)))
CALL(store_private, faulted(try_store(s->private + PAGE, 9)))
CALL(load_snapshot, faulted(try_load(s->view + PAGE)) ?: faulted(try_load(s->view + HOLE)))
CALL(write, put_byte(s->fd, PAGE, 9))
CALL(write_hole, put_byte(s->fd, HOLE, 9))
CALL(append, put_byte(s->fd, s->obj->size, 9))
CALL(sendfile, sendfile(s->pipes[1], s->fd, &(off_t) { 0 }, 2 * PAGE))
CALL(splice, splice(s->pipes[0], NULL, s->fd, NULL, 1, 0))
CALL(shrink, ioc_resize(s->fd, PAGE + 1))
CALL(ftruncate, ftruncate(s->fd, 0))
CALL(punch, ioc_punch(s->fd, 1, 2 * PAGE))
CALL(zero_range, fallocate(s->fd, FALLOC_FL_ZERO_RANGE, PAGE, 3 * PAGE))
CALL(reserve, ioc_reserve(s->fd, 0, SCENE_PAGES * PAGE))
CALL(fsync, fsync(s->fd))
CALL(msync, msync(s->map, PAGE, MS_SYNC))
CALL(track, tracker_open(s->fd))
CALL(snapshot, snapshot_take(s->fd))
CALL(rollback, snapshot_roll_back(s->fd, s->older))
CALL(rule_add, RULE(s->fd, READ, .offset = GiB, .error = EIO))
CALL(rule_clear, rules_clear(s->fd))
CALL(arm, power_disarm(s->fd) ?: power_arm(s->fd))
CALL(cut, CUT(s->fd))
CALL(arm_directory, power_disarm(s->fd) ?: power_arm(s->dir))
CALL(creat, power_disarm(s->fd) ?: power_arm(s->dir) ?: openat(s->dir, "new", O_CREAT, 0600))
CALL(tmpfile, openat(s->dir, ".", O_TMPFILE | O_RDWR, 0600))
CALL(names, mkdirat(s->dir, "a", 0700) ?: linkat(s->dir, "file", s->dir, "a/b", 0) ?:
	    renameat(s->dir, "a/b", s->dir, "c"))

#define TRACKED		ALTMMAP_UNTRACKED
#define IN_MEMORY	(ALTMMAP_UNTRACKED | ALTMMAP_BACKED)
/* For what does not depend on the object. */
#define ONCE		(~0U)
#define ENTRY(name, ...) { #name, call_##name, __VA_ARGS__ }

const struct scene_call scene_calls[] = {
	ENTRY(create, ONCE), ENTRY(create_fd, ONCE), ENTRY(publish, ONCE),
	ENTRY(attach_and_destroy, ONCE), ENTRY(get_fd, ONCE), ENTRY(info, ONCE),
	ENTRY(rule_add, ONCE), ENTRY(rule_clear, ONCE), ENTRY(track, ONCE), ENTRY(snapshot, ONCE),
	ENTRY(mprotect, ONCE), ENTRY(sendfile, ONCE), ENTRY(splice, ONCE),
	ENTRY(ftruncate, ONCE), ENTRY(create_clone, ONCE), ENTRY(change_clone, ONCE),
	ENTRY(open), ENTRY(mmap), ENTRY(load), ENTRY(load_hole), ENTRY(store), ENTRY(store_hole),
	ENTRY(store_private), ENTRY(read), ENTRY(write), ENTRY(write_hole), ENTRY(append),
	ENTRY(shrink), ENTRY(punch), ENTRY(zero_range), ENTRY(fsync), ENTRY(msync),
	ENTRY(reserve, ALTMMAP_BACKED),
	ENTRY(load_snapshot, TRACKED), ENTRY(collect, TRACKED), ENTRY(rollback, TRACKED),
	ENTRY(arm, IN_MEMORY), ENTRY(cut, IN_MEMORY),
	ENTRY(mount, 0, true), ENTRY(tmpfile, 0, true), ENTRY(names, 0, true),
	ENTRY(arm_directory, IN_MEMORY, true), ENTRY(creat, IN_MEMORY, true),
	ENTRY(reflink, TRACKED, true),
	{}
};
