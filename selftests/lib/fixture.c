// SPDX-License-Identifier: GPL-2.0
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <unistd.h>

#include "fixture.h"

#define BUSY_RETRIES	500
#define BUSY_PAUSE_US	10000
#define TEMPLATE_PAGES	32

int control_ioctl(unsigned long request, void *arg)
{
	int fd = open(ALTMMAP_CONTROL_PATH, O_RDWR | O_CLOEXEC);
	int ret;

	if (fd < 0)
		return -1;
	ret = ioctl(fd, request, arg);
	close(fd);
	return ret;
}

int node_create(uint64_t size, unsigned int flags)
{
	struct altmmap_create arg = { .size = size, .flags = flags };

	return control_ioctl(ALTMMAP_IOC_CREATE, &arg);
}

int node_destroy(int node)
{
	struct altmmap_destroy arg = { .node = node };

	return control_ioctl(ALTMMAP_IOC_DESTROY, &arg);
}

int node_open(int node, int flags)
{
	char path[32];

	snprintf(path, sizeof(path), ALTMMAP_NODE_PREFIX "%d", node);
	return open(path, flags);
}

int fd_create(uint64_t size, unsigned int flags)
{
	struct altmmap_create arg = { .size = size, .flags = flags };

	return control_ioctl(ALTMMAP_IOC_CREATE_FD, &arg);
}

int fd_reopen(int fd, int flags)
{
	char path[32];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	return open(path, flags);
}

int ioc_flags(int fd, unsigned long request, unsigned int flags)
{
	struct altmmap_flags arg = { .flags = flags };

	return ioctl(fd, request, &arg);
}

int ioc_resize(int fd, uint64_t size)
{
	struct altmmap_resize arg = { .size = size };

	return ioctl(fd, ALTMMAP_IOC_RESIZE, &arg);
}

int ioc_reserve(int fd, uint64_t offset, uint64_t length)
{
	struct altmmap_extent arg = { .offset = offset, .length = length };

	return ioctl(fd, ALTMMAP_IOC_RESERVE, &arg);
}

int ioc_punch(int fd, uint64_t offset, uint64_t length)
{
	struct altmmap_extent arg = { .offset = offset, .length = length };

	return ioctl(fd, ALTMMAP_IOC_PUNCH, &arg);
}

struct altmmap_info ioc_info(int fd)
{
	struct altmmap_info info;

	if (ioctl(fd, ALTMMAP_IOC_INFO, &info))
		die("ALTMMAP_IOC_INFO");
	return info;
}

int mount_create(char dir[32], const char *type, const char *options)
{
	int error;

	strcpy(dir, "/tmp/altmmap.XXXXXX");
	if (!mkdtemp(dir))
		return -1;
	if (!mount("none", dir, type, 0, options))
		return 0;
	error = errno;
	rmdir(dir);
	dir[0] = '\0';
	errno = error;
	return -1;
}

/* A killed process, or a closed io_uring, lets go of its files a little later. */
bool still_busy(int *retries)
{
	if (errno != EBUSY || ++*retries > BUSY_RETRIES)
		return false;
	usleep(BUSY_PAUSE_US);
	return true;
}

int mount_destroy(const char *dir)
{
	int retries = 0;

	while (umount(dir)) {
		if (!still_busy(&retries))
			return -1;
	}
	return rmdir(dir);
}

static int open_node(struct object *obj)
{
	obj->node = node_create(obj->size, obj->mode);
	if (obj->node < 0)
		return -1;
	snprintf(obj->path, sizeof(obj->path), ALTMMAP_NODE_PREFIX "%d", obj->node);
	obj->fd = object_open(obj, O_RDWR);
	return obj->fd;
}

/* Of a template with zeroes in every other one of its first pages. Alone, it would borrow none. */
static int clone_create(struct object *obj)
{
	obj->template = fd_create(obj->size, 0);
	for (off_t at = 0; at < obj->size && at < TEMPLATE_PAGES * PAGE; at += 2 * PAGE)
		if (pwrite(obj->template, "", 1, at) != 1)
			return -1;
	return ioc_flags(obj->template, ALTMMAP_IOC_CLONE, 0);
}

static int open_unnamed(struct object *obj)
{
	obj->fd = obj->mode & ALTMMAP_CLONE ? clone_create(obj) : fd_create(obj->size, obj->mode);
	snprintf(obj->path, sizeof(obj->path), "/proc/self/fd/%d", obj->fd);
	return obj->fd;
}

static int open_on_mount(struct object *obj)
{
	char options[32];

	snprintf(options, sizeof(options), "mode=1777%s%s",
		 obj->mode & ALTMMAP_HUGE ? ",huge" : "",
		 obj->mode & ALTMMAP_UNTRACKED ? ",untracked" : "");
	if (mount_create(obj->dir, obj->way == WAY_TMPFS ? "tmpfs" : "altmmap", options))
		return -1;
	snprintf(obj->path, sizeof(obj->path), "%s/file", obj->dir);
	obj->fd = open(obj->path, O_RDWR | O_CREAT | O_EXCL, 0600);
	return obj->fd < 0 ? -1 : ftruncate(obj->fd, obj->size);
}

int object_create(struct object *obj, enum way way, unsigned int mode, off_t size)
{
	int ret, error;

	*obj = (struct object) {
		.way = way, .mode = mode, .size = size,
		.fd = -1, .node = -1, .creator = getpid(),
	};
	if (way == WAY_NODE)
		ret = open_node(obj);
	else if (way == WAY_FD)
		ret = open_unnamed(obj);
	else
		ret = open_on_mount(obj);
	if (ret >= 0)
		return 0;
	error = errno;
	object_destroy(obj);
	errno = error;
	return -1;
}

int object_destroy(struct object *obj)
{
	int retries = 0;

	if (obj->fd >= 0 && obj->creator == getpid())
		close(obj->fd);
	if (obj->template > 0 && obj->creator == getpid())
		close(obj->template);
	obj->fd = -1;
	obj->template = 0;
	while (obj->node >= 0 && node_destroy(obj->node)) {
		if (!still_busy(&retries))
			return -1;
	}
	obj->node = -1;
	if (obj->dir[0] && mount_destroy(obj->dir))
		return -1;
	obj->dir[0] = '\0';
	return 0;
}

int object_open(const struct object *obj, int flags)
{
	return open(obj->path, flags);
}

void *aligned_hint(size_t length)
{
	size_t padded = length + huge_size();
	char *gap;

	if (sizeof(long) > 4 || length < huge_size())
		return NULL;
	gap = mmap(NULL, padded, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (gap == MAP_FAILED || munmap(gap, padded))
		return NULL;
	return gap + -(uintptr_t)gap % huge_size();
}

void *object_map(const struct object *obj, int prot, int flags)
{
	return mmap(aligned_hint(obj->size), obj->size, prot, flags, obj->fd, 0);
}

int object_resize(const struct object *obj, off_t size)
{
	if (obj->way == WAY_TMPFS)
		return ftruncate(obj->fd, size);
	return ioc_resize(obj->fd, size);
}

int object_reserve(const struct object *obj, off_t offset, off_t length)
{
	if (obj->way == WAY_TMPFS)
		return fallocate(obj->fd, FALLOC_FL_KEEP_SIZE, offset, length);
	return ioc_reserve(obj->fd, offset, length);
}

int object_punch(const struct object *obj, off_t offset, off_t length)
{
	if (obj->way == WAY_TMPFS)
		return fallocate(obj->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
				 offset, length);
	return ioc_punch(obj->fd, offset, length);
}
