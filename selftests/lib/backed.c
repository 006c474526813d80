// SPDX-License-Identifier: GPL-2.0
#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "backed.h"

bool reads_as(int fd, off_t offset, size_t length, int value)
{
	char *buffer = malloc(length);
	bool same = pread(fd, buffer, length, offset) == length && all_bytes(buffer, value, length);

	free(buffer);
	return same;
}

bool reads_as_created(int fd, off_t first, off_t count)
{
	for (off_t page = first; page < first + count; page++)
		if (!reads_as(fd, page * PAGE, PAGE, backed_byte(page)))
			return false;
	return true;
}

bool loads_as_created(const char *map, off_t first, off_t count)
{
	for (off_t page = first; page < first + count; page++)
		if (try_load(map + page * PAGE).value != backed_byte(page) ||
		    map[(page + 1) * PAGE - 1] != backed_byte(page))
			return false;
	return true;
}

int write_bytes(int fd, off_t offset, size_t length, int value)
{
	char *buffer = memset(malloc(length), value, length);
	ssize_t done = 0;

	while (length && (done = pwrite(fd, buffer, length, offset)) > 0) {
		offset += done;
		length -= done;
	}
	free(buffer);
	return length ? -1 : 0;
}

int backed_open_files(struct backed *b)
{
	b->file = open(b->file_path, O_RDWR | O_CREAT | O_NOATIME, 0600);
	b->journal = open(b->journal_path, O_RDWR | O_CREAT | O_NOATIME, 0600);
	return b->file < 0 || b->journal < 0 ? -1 : 0;
}

void backed_close_files(struct backed *b)
{
	close(b->file);
	close(b->journal);
}

const char *backed_path(const struct backed *b, const char *name)
{
	static char path[192];

	snprintf(path, sizeof(path), "%s/%s", b->dir, name);
	return path;
}

int backed_spare_file(const struct backed *b)
{
	const char *path = backed_path(b, "spare");
	int fd = open(path, O_RDWR | O_CREAT | O_EXCL, 0600);

	return fd < 0 || unlink(path) ? -1 : fd;
}

int backed_create(struct backed *b, const char *parent, off_t size)
{
	*b = (struct backed) { .size = size, .node = -1, .fd = -1 };
	snprintf(b->dir, sizeof(b->dir), "%s/backed XXXXXX", parent ?: scratch_dir());
	if (!mkdtemp(b->dir))
		return -1;
	snprintf(b->file_path, sizeof(b->file_path), "%s/the file", b->dir);
	snprintf(b->journal_path, sizeof(b->journal_path), "%s.journal", b->file_path);
	if (backed_open_files(b))
		return -1;
	for (off_t at = 0; at < size; at += PAGE)
		if (write_bytes(b->file, at, size - at < PAGE ? size - at : PAGE,
				backed_byte(at / PAGE)))
			return -1;
	return 0;
}

int attach_fds(int file, int journal, unsigned int flags, uint64_t max_resident)
{
	struct altmmap_attach arg = {
		.max_resident = max_resident,
		.file_fd = file,
		.journal_fd = journal,
		.flags = flags,
	};

	return control_ioctl(ALTMMAP_IOC_ATTACH, &arg);
}

int backed_attach(struct backed *b, unsigned int flags, uint64_t max_resident)
{
	int node = attach_fds(b->file, b->journal, flags, max_resident);

	if (node >= 0)
		b->node = node;
	return node;
}

int backed_map(struct backed *b)
{
	int prot = PROT_RW;

	b->fd = node_open(b->node, O_RDWR);
	if (b->fd < 0 && errno == EROFS) {
		b->fd = node_open(b->node, O_RDONLY);
		prot = PROT_READ;
	}
	if (b->fd < 0)
		return -1;
	b->map = b->size ? mmap(NULL, b->size, prot, MAP_SHARED, b->fd, 0) : NULL;
	return b->map == MAP_FAILED ? -1 : 0;
}

int backed_start(struct backed *b, unsigned int flags, uint64_t max_resident)
{
	return backed_attach(b, flags, max_resident) < 0 ? -1 : backed_map(b);
}

void backed_unmap(struct backed *b)
{
	if (b->map)
		munmap(b->map, b->size);
	if (b->fd >= 0)
		close(b->fd);
	b->map = NULL;
	b->fd = -1;
}

static int destroy(struct backed *b, unsigned int flags)
{
	struct altmmap_destroy arg = { .node = b->node, .flags = flags };
	int left = control_ioctl(ALTMMAP_IOC_DESTROY, &arg);

	if (left >= 0)
		b->node = -1;
	return left;
}

int backed_detach(struct backed *b, unsigned int flags)
{
	backed_unmap(b);
	return destroy(b, flags);
}

int backed_remove(struct backed *b)
{
	struct dirent *entry;
	int retries = 0;
	DIR *dir;

	while (b->node >= 0 && destroy(b, ALTMMAP_DESTROY_FORCE))
		if (!still_busy(&retries))
			return -1;
	dir = opendir(b->dir);
	if (!dir)
		return -1;
	while ((entry = readdir(dir)))
		unlinkat(dirfd(dir), entry->d_name, 0);
	closedir(dir);
	return rmdir(b->dir);
}
