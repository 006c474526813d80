// SPDX-License-Identifier: GPL-2.0
/* Writing an outcome out as a tree of files. */

#include <errno.h>
#include <linux/xattr.h>
#include <stdio.h>
#include <string.h>
#include <sys/param.h>
#include <sys/uio.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "common/report.h"
#include "crashtest/history/outcome.h"
#include "crashtest/history/walk.h"
#include "crashtest/history/xattrs.h"
#include "crashtest/write/rewrite.h"
#include "crashtest/write/tree.h"

#define RUN_BLOCKS	256

static const struct reason reasons[] = { { ENOSPC, "no room", REMEDY_NO_ROOM }, { } };

int must(int result, const char *name)
{
	if (result < 0)
		fail_errno(reasons, "cannot write %s as the cut left it", name);
	return result;
}

/* In place, the outcome exists only in our memory, so one file must not cost the others. */
static char *first_failed;
static int first_error;

void put_off_failure(const char *name)
{
	if (first_failed) {
		if (errno != ENOSPC || first_error != ENOSPC)
			note("cannot write %s as the cut left it: %m", name);
		return;
	}
	first_error = errno;
	first_failed = text_of("%s", name);
}

void report_failure(void)
{
	errno = first_error;
	must(first_failed ? -1 : 0, first_failed);
}

/* Adjacent blocks, to be written with one call. Cells come in descending order. */
struct run {
	struct iovec parts[RUN_BLOCKS];
	int count;
	__u64 offset, length;
	bool failed;
};

static void run_flush(struct run *run, int fd, const char *name)
{
	ssize_t done = run->count ? pwritev(fd, run->parts + RUN_BLOCKS - run->count, run->count,
					    run->offset) : 0;

	if (done >= 0 && (__u64)done < run->length)
		errno = ENOSPC;
	if (done < 0 || (__u64)done < run->length) {
		if (!run->failed)
			put_off_failure(name);
		run->failed = true;
	}
	run->count = 0;
	run->length = 0;
}

static void write_blocks(struct history *history, int fd, const struct node *file, __u64 size)
{
	struct run run;

	run.failed = false;
	run.count = 0;
	run.length = 0;
	for (struct cell *cell = file->cells; cell; cell = cell->next) {
		const void *bytes = cell_outcome(cell)->content;
		size_t length = MIN(history->block_size, size - cell->offset);

		if (!bytes || cell->offset >= size)
			continue;
		if (run.count && (run.count == RUN_BLOCKS || cell->offset + length != run.offset))
			run_flush(&run, fd, file->name);
		run.parts[RUN_BLOCKS - ++run.count] = (struct iovec) { (void *)bytes, length };
		run.offset = cell->offset;
		run.length += length;
	}
	run_flush(&run, fd, file->name);
}

/* Without group execution, the setgid bit grants nothing. */
mode_t without_set_id(mode_t mode)
{
	return mode & ~(S_ISUID | (mode & 0010 ? S_ISGID : 0));
}

static void write_attributes(int dir, const char *name, const struct node *node)
{
	const struct stat *st = &node->st;

	if (st->st_uid != geteuid() || st->st_gid != getegid())
		if (fchownat(dir, name, st->st_uid, st->st_gid, AT_SYMLINK_NOFOLLOW) && !geteuid())
			must(-1, name);
	must(xattrs_write(node->xattrs, dir, name), name);
	must(utimensat(dir, name, (struct timespec[]) { st->st_atim, st->st_mtim },
		       AT_SYMLINK_NOFOLLOW), name);
}

static int make_file(struct history *history, int dir, const char *name, struct node *file)
{
	mode_t mode = file->st.st_mode;
	int fd = openat(dir, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC,
			(mode & 0777) | (file->xattrs ? 0200 : 0));
	__u64 size = outcome_size(history, file);

	if (fd < 0)
		return -1;
	write_blocks(history, fd, file, size);
	must(ftruncate(fd, size), name);
	write_attributes(dir, name, file);
	/* Its bytes may be anybody's then. */
	if ((mode & 07000 || file->xattrs) && node_goes_back(file)) {
		mode = without_set_id(mode);
		fremovexattr(fd, XATTR_NAME_CAPS);
	}
	if (mode & 07000 || file->xattrs)
		must(fchmod(fd, mode), name);
	return close(fd);
}

/* A directory stays closed to others until it is complete. */
static int make_node(struct history *history, int dir, const char *name, struct node *node)
{
	mode_t mode = node->st.st_mode;

	if (S_ISREG(mode))
		return make_file(history, dir, name, node);
	if (S_ISDIR(mode))
		return mkdirat(dir, name, 0700);
	if (S_ISLNK(mode) ? symlinkat(node->target, dir, name) : mknodat(dir, name, mode, node->st.st_rdev))
		return -1;
	write_attributes(dir, name, node);
	return 0;
}

/* Give @node the @name in @dir, which is @path below @root. */
static int give_name(struct history *history, int root, int dir, const char *name, const char *path,
		     struct node *node)
{
	if (node->made)
		return S_ISDIR(node->st.st_mode) ? renameat(root, node->made, dir, name) :
						   linkat(root, node->made, dir, name, 0);
	if (make_node(history, dir, name, node))
		return -1;
	node->made = text_of("%s", path);
	node->restored = true;
	return 0;
}

/* Closes @fd, which is the directory @dir at @path below @root. */
static void write_dir(struct history *history, int root, int fd, const char *path,
		      struct node *dir, int depth)
{
	if (depth >= MAX_DEPTH)
		fail(NULL, "directories are nested more than %d deep", MAX_DEPTH);

	for (struct cell *cell = dir->cells; cell; cell = cell->next) {
		struct node *node = outcome_node(cell);
		bool there = history->in_place && node == live_node(cell);
		bool made = node && !there && !node->made;
		char *below;

		if (!node)
			continue;
		below = text_of("%s/%s", path, cell->name);
		if (!there && give_name(history, root, fd, cell->name, below, node)) {
			put_off_failure(below);
			free(below);
			continue;
		}

		if (S_ISDIR(node->st.st_mode))
			write_dir(history, root, open_dir_at(fd, cell->name, &node->st), below, node,
				  depth + 1);
		else if (history->in_place)
			rewrite_file(history, fd, cell->name, node);
		if (made && S_ISDIR(node->st.st_mode))
			write_attributes(fd, cell->name, node);
		free(below);
	}
	if (depth && (dir->restored || access_is_forced(&dir->st)))
		must(fchmod(fd, dir->st.st_mode), path);
	close(fd);
}

void write_root(struct history *history, int root)
{
	mode_t mask = umask(0);

	write_dir(history, root, must(dup(root), "."), ".", history->root, 0);
	umask(mask);
	for (struct node *node = history->nodes; node; node = node->next) {
		free(node->made);
		node->made = NULL;
	}
}

/* @folder is empty, and closed to others. This gives it its mode back. False if it has no room. */
bool tree_write(struct history *history, const struct target *folder)
{
	write_root(history, folder->fd);
	if (first_failed && first_error == ENOSPC) {
		free(first_failed);
		first_failed = NULL;
		return false;
	}
	report_failure();
	write_attributes(folder->fd, ".", history->root);
	must(fchmod(folder->fd, history->root->st.st_mode), folder->path);
	return true;
}
