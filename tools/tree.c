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

#include "outcome.h"
#include "report.h"
#include "rewrite.h"
#include "tree.h"
#include "xattrs.h"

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

static bool cell_goes_back(const struct cell *cell)
{
	return cell->newest && cell_outcome(cell) != cell->newest;
}

/* Is the file not as it last was? Then the bytes may be anybody's, and it gets no privileges. */
static bool goes_back(const struct node *file)
{
	bool back = cell_goes_back(&file->size);

	for (const struct cell *cell = file->cells; cell && !back; cell = cell->next)
		back = cell_goes_back(cell);
	return back;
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

static void make_file(struct history *history, int dir, const char *name, struct node *file)
{
	int fd = must(openat(dir, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC,
			     (file->st.st_mode & 0777) | (file->xattrs ? 0200 : 0)), name);
	__u64 size = outcome_size(history, file);
	mode_t mode = file->st.st_mode;

	write_blocks(history, fd, file, size);
	must(ftruncate(fd, size), name);
	write_attributes(dir, name, file);
	if ((mode & 07000 || file->xattrs) && goes_back(file)) {
		mode = without_set_id(mode);
		fremovexattr(fd, XATTR_NAME_CAPS);
	}
	if (mode & 07000 || file->xattrs)
		must(fchmod(fd, mode), name);
	close(fd);
}

/* A directory stays closed to others until it is complete. */
static void make_node(struct history *history, int dir, const char *name, struct node *node)
{
	if (S_ISREG(node->st.st_mode)) {
		make_file(history, dir, name, node);
		return;
	}
	if (S_ISDIR(node->st.st_mode))
		must(mkdirat(dir, name, 0700), name);
	else if (S_ISLNK(node->st.st_mode))
		must(symlinkat(node->target, dir, name), name);
	else
		must(mknodat(dir, name, node->st.st_mode, node->st.st_rdev), name);
	if (!S_ISDIR(node->st.st_mode))
		write_attributes(dir, name, node);
}

/* Closes @fd, which is the directory @dir at @path below @root. */
static void write_dir(struct history *history, int root, int fd, const char *path,
		      struct node *dir, int depth)
{
	if (depth >= MAX_DEPTH)
		fail(NULL, "directories are nested more than %d deep", MAX_DEPTH);

	for (struct cell *cell = dir->cells; cell; cell = cell->next) {
		struct node *node = outcome_node(cell);
		bool there = history->in_place && node == live_node(cell), made = false;
		char *below;

		if (!node)
			continue;
		below = text_of("%s/%s", path, cell->name);
		if (!there && node->made && S_ISDIR(node->st.st_mode)) {
			must(renameat(root, node->made, fd, cell->name), below);
		} else if (!there && node->made) {
			must(linkat(root, node->made, fd, cell->name, 0), below);
		} else if (!there) {
			make_node(history, fd, cell->name, node);
			node->made = strdup(below);
			node->restored = true;
			made = true;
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

/* @folder is empty, and closed to others. This gives it its mode back. */
void tree_write(struct history *history, const struct target *folder)
{
	write_root(history, folder->fd);
	report_failure();
	write_attributes(folder->fd, ".", history->root);
	must(fchmod(folder->fd, history->root->st.st_mode), folder->path);
}
