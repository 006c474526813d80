// SPDX-License-Identifier: GPL-2.0
/* Completing a history with what its recording leaves out: the tree as it stands. */

#include <dirent.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "common/report.h"
#include "common/rules.h"
#include "crashtest/history/blocks.h"
#include "crashtest/history/names.h"
#include "crashtest/history/walk.h"
#include "crashtest/history/xattrs.h"

/* A file that came from elsewhere counts as synced. */
static void read_foreign(struct history *history, int dir, struct node *file)
{
	int fd = openat(dir, file->name, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
	size_t length = history->block_size;

	if (fd < 0)
		fail_errno(NULL, "cannot read %s, which is not in the recording", file->name);
	blocks_resize(history, file, file->st.st_size);
	for (off_t at = 0; (at = lseek(fd, at, SEEK_DATA)) >= 0; at += length) {
		char *bytes = pool_take(&history->pool, length);

		if (pread(fd, bytes, length, at) < 0)
			fail_errno(NULL, "cannot read %s", file->name);
		blocks_write(history, file, at, length, bytes);
	}
	blocks_end_growth(history);
	blocks_sync(history, file, &(struct altmmap_event) { .type = ALTMMAP_EVENT_SYNCFS });
	file->recorded = true;
	close(fd);
}

static void look_for_rules(struct history *history, int dir, const char *name)
{
	int fd = openat(dir, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);

	history->has_rules |= has_io_rules(fd);
	close(fd);
}

static void read_dir(struct history *history, int fd, struct node *dir, int depth);

static void read_entry(struct history *history, int fd, struct node *dir, const char *name,
		       int depth)
{
	char target[PATH_MAX] = "";
	struct node *node;
	struct stat st;

	if (fstatat(fd, name, &st, AT_SYMLINK_NOFOLLOW))
		fail_errno(NULL, "cannot find %s", name);
	if (st.st_dev != history->root->st.st_dev)
		fail("Unmount it first.", "%s is a mount point", name);
	node = history_node(history, st.st_ino);
	node->st = st;
	if (!history->in_place)
		node->xattrs = xattrs_read(history, fd, name);
	names_put(history, dir, pool_text(&history->pool, name), node);

	if (S_ISLNK(st.st_mode) && readlinkat(fd, name, target, sizeof(target) - 1) >= 0)
		node->target = pool_text(&history->pool, target);
	else if (S_ISLNK(st.st_mode))
		fail_errno(NULL, "cannot read the link %s", name);
	else if (S_ISREG(st.st_mode) && history->in_place)
		look_for_rules(history, fd, name);
	else if (S_ISREG(st.st_mode) && !node->recorded)
		read_foreign(history, fd, node);
	else if (S_ISDIR(st.st_mode))
		read_dir(history, open_dir_at(fd, name, &st), node, depth + 1);
}

/* Closes @fd. */
static void read_dir(struct history *history, int fd, struct node *dir, int depth)
{
	DIR *list = fdopendir(fd);
	struct dirent *entry;

	if (depth >= MAX_DEPTH)
		fail(NULL, "directories are nested more than %d deep", MAX_DEPTH);
	if (!list)
		fail_errno(NULL, "cannot list %s", dir->name);
	while ((entry = readdir(list)))
		if (strcmp(entry->d_name, ".") && strcmp(entry->d_name, ".."))
			read_entry(history, fd, dir, entry->d_name, depth);
	if (access_is_forced(&dir->st))
		fchmod(fd, dir->st.st_mode);
	closedir(list);
}

/* Does its owner have to give itself access first? Root need not. */
bool access_is_forced(const struct stat *st)
{
	return geteuid() && st->st_uid == geteuid() && (st->st_mode & 0700) != 0700;
}

int open_dir_at(int parent, const char *name, const struct stat *st)
{
	int fd;

	if (access_is_forced(st) && fchmodat(parent, name, st->st_mode | 0700, AT_SYMLINK_NOFOLLOW))
		fail_errno(NULL, "cannot get into the directory %s", name);
	fd = openat(parent, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
	if (fd < 0)
		fail_errno(NULL, "cannot open the directory %s", name);
	return fd;
}

void tree_read(struct history *history, const struct target *folder)
{
	struct stat st;

	if (fstat(folder->fd, &st))
		fail_errno(NULL, "cannot find %s", folder->path);
	history->root = history_node(history, st.st_ino);
	history->root->st = st;
	history->root->name = ".";
	history->root->xattrs = xattrs_read(history, folder->fd, ".");
	read_dir(history, open_dir_at(folder->fd, ".", &st), history->root, 0);
}
