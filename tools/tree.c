// SPDX-License-Identifier: GPL-2.0
/* Writing an outcome out: into an empty folder, or over the files that it came from. */

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/param.h>
#include <sys/uio.h>
#include <unistd.h>

#include "folder.h"
#include "outcome.h"
#include "report.h"
#include "tree.h"

#define STASH		".altmmap-cut"
#define RUN_BLOCKS	256

static const struct reason reasons[] = { { ENOSPC, "no room", REMEDY_NO_ROOM }, { } };

static int must(int result, const char *name)
{
	if (result < 0)
		fail_errno(reasons, "cannot write %s as the cut left it", name);
	return result;
}

/* In place, the outcome exists only in our memory, so one file must not cost the others. */
static char *first_failed;
static int first_error;

static void put_off_failure(const char *name)
{
	if (first_failed) {
		note("cannot write %s as the cut left it: %m", name);
		return;
	}
	first_error = errno;
	first_failed = text_of("%s", name);
}

static void report_failure(void)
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

static void write_attributes(int dir, const char *name, const struct stat *st)
{
	if (st->st_uid != geteuid() || st->st_gid != getegid())
		if (fchownat(dir, name, st->st_uid, st->st_gid, AT_SYMLINK_NOFOLLOW) && !geteuid())
			must(-1, name);
	must(utimensat(dir, name, (struct timespec[]) { st->st_atim, st->st_mtim },
		       AT_SYMLINK_NOFOLLOW), name);
}

static void make_file(struct history *history, int dir, const char *name, struct node *file)
{
	int fd = must(openat(dir, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC,
			     file->st.st_mode & 0777), name);
	__u64 size = outcome_size(history, file);

	write_blocks(history, fd, file, size);
	must(ftruncate(fd, size), name);
	write_attributes(dir, name, &file->st);
	if (file->st.st_mode & 07000)
		must(fchmod(fd, file->st.st_mode), name);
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
		write_attributes(dir, name, &node->st);
}

static struct node *live_node(const struct cell *name)
{
	return (struct node *)name->newest->content;
}

static struct node *outcome_node(const struct cell *name)
{
	return (struct node *)cell_outcome(name)->content;
}

static const char zeroes[ALTMMAP_SECTOR];

/* A file that is being brought back in place, so that its mappings and descriptors stay good. */
struct patch {
	struct history *history;
	struct node *file;
	__u64 size;			/* in the outcome */
	int in, out;			/* @out is -1 until something differs */
	int dir;
	const char *name;
	bool failed;
};

static bool patch_did(struct patch *patch, bool done)
{
	if (!done && !patch->failed)
		put_off_failure(patch->name);
	patch->failed |= !done;
	return !patch->failed;
}

/* What is as it should be is left alone: it keeps its times, and may be running as a program. */
static bool patch_open(struct patch *patch)
{
	if (patch->out < 0 && !patch->failed)
		patch->out = openat(patch->dir, patch->name,
				    O_WRONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
	return patch_did(patch, patch->out >= 0);
}

static void patch_size(struct patch *patch)
{
	if (patch_open(patch))
		patch_did(patch, !ioctl(patch->out, ALTMMAP_IOC_RESIZE,
					&(struct altmmap_resize) { patch->size }));
}

static const void *patch_wants(const struct patch *patch, __u64 at)
{
	struct cell *cell = history_cell(patch->history, patch->file, at, NULL, false);

	return cell ? cell_outcome(cell)->content : NULL;
}

static bool patch_differs(struct patch *patch, __u64 at, const void *wanted)
{
	char bytes[ALTMMAP_SECTOR];
	ssize_t length = pread(patch->in, bytes, sizeof(bytes), at);

	return patch_did(patch, length >= 0) && memcmp(bytes, wanted, length);
}

static void patch_block(struct patch *patch, __u64 at, const void *wanted)
{
	ssize_t length = MIN(ALTMMAP_SECTOR, patch->size - at);

	if (patch_differs(patch, at, wanted) && patch_open(patch))
		patch_did(patch, pwrite(patch->out, wanted, length, at) == length);
}

/* Bytes that no cell has were written after the power went off. */
static void patch_contents(struct patch *patch)
{
	for (off_t at = 0; !patch->failed && (at = lseek(patch->in, at, SEEK_DATA)) >= 0 &&
			   (__u64)at < patch->size; at += ALTMMAP_SECTOR)
		if (!patch_wants(patch, at))
			patch_block(patch, at, zeroes);
	for (struct cell *cell = patch->file->cells; cell && !patch->failed; cell = cell->next)
		if (cell->offset < patch->size && cell_outcome(cell)->content)
			patch_block(patch, cell->offset, cell_outcome(cell)->content);
}

static void restore_file(struct patch *patch)
{
	if (lseek(patch->in, 0, SEEK_END) != (off_t)patch->size)
		patch_size(patch);
	patch_contents(patch);
	patch->file->restored = true;
}

/* Give back the pages that the outcome has no use for: another file may need the room. */
static void release_pages(struct patch *patch)
{
	off_t page = getpagesize();

	if (lseek(patch->in, 0, SEEK_END) > (off_t)patch->size)
		patch_size(patch);
	for (off_t at = 0; !patch->failed && (at = lseek(patch->in, at, SEEK_DATA)) >= 0; at += page) {
		bool empty = true, differs = false;

		for (off_t block = at; empty && block < at + page; block += ALTMMAP_SECTOR)
			empty = !patch_wants(patch, block);
		for (off_t block = at; empty && !differs && block < at + page; block += ALTMMAP_SECTOR)
			differs = patch_differs(patch, block, zeroes);
		if (differs && patch_open(patch))
			fallocate(patch->out, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, at, page);
	}
}

static void patch_at(struct history *history, int dir, const char *name, struct node *file,
		     void (*step)(struct patch *patch))
{
	struct patch patch = { history, file, outcome_size(history, file), -1, -1, dir, name };
	bool forced = geteuid() && (file->st.st_mode & 0600) != 0600;

	if (!file->recorded || file->restored)
		return;
	/* It has been given away, and the recording of it ended there. */
	if (geteuid() && file->st.st_uid != geteuid())
		return;
	if (forced)
		fchmodat(dir, name, file->st.st_mode | 0600, AT_SYMLINK_NOFOLLOW);
	patch.in = openat(dir, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
	if (!patch_did(&patch, patch.in >= 0))
		return;
	step(&patch);
	/* Writing takes away the set-ID bits. */
	if (forced || (patch.out >= 0 && file->st.st_mode & 06000))
		patch_did(&patch, !fchmod(patch.in, file->st.st_mode));
	if (patch.out >= 0)
		close(patch.out);
	close(patch.in);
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
			patch_at(history, fd, cell->name, node, restore_file);
		if (made && S_ISDIR(node->st.st_mode))
			write_attributes(fd, cell->name, &node->st);
		free(below);
	}
	if (depth && (dir->restored || access_is_forced(&dir->st)))
		must(fchmod(fd, dir->st.st_mode), path);
	close(fd);
}

static void write_root(struct history *history, int root)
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
	write_attributes(folder->fd, ".", &history->root->st);
	must(fchmod(folder->fd, history->root->st.st_mode), folder->path);
}

/* Take away the names that the outcome lacks, and keep in the stash what it wants elsewhere. */
static void stash_dir(struct history *history, int root, int fd, struct node *dir)
{
	for (struct cell *cell = dir->cells; cell; cell = cell->next) {
		struct node *node = live_node(cell);
		bool is_dir = node && S_ISDIR(node->st.st_mode), stays = node == outcome_node(cell);

		if (is_dir)
			stash_dir(history, root, open_dir_at(fd, cell->name, &node->st), node);
		if (node && !is_dir && !node->kept) {
			must(unlinkat(fd, cell->name, 0), cell->name);
			continue;
		}
		if (node && !is_dir)
			patch_at(history, fd, cell->name, node, release_pages);
		if (!node || (stays && (is_dir || !node->wanted)))
			continue;

		if (!node->made) {
			node->made = text_of(STASH "/%llu", node->inode);
			must(stays ? linkat(fd, cell->name, root, node->made, 0) :
				     renameat(fd, cell->name, root, node->made), cell->name);
		} else if (!stays) {
			must(unlinkat(fd, cell->name, 0), cell->name);
		}
	}
	close(fd);
}

static void mark_kept(struct node *dir, int depth)
{
	if (depth >= MAX_DEPTH)
		fail(NULL, "directories are nested more than %d deep", MAX_DEPTH);
	for (struct cell *cell = dir->cells; cell; cell = cell->next) {
		struct node *node = outcome_node(cell);

		if (!node)
			continue;
		node->kept = true;
		node->wanted |= node != live_node(cell);
		if (S_ISDIR(node->st.st_mode))
			mark_kept(node, depth + 1);
	}
}

/* @target is disarmed, and has the names that tree_read() found. */
void tree_rewrite(struct history *history, const struct target *target)
{
	char *stash;

	if (!target->is_directory) {
		restore_file(&(struct patch) { history, history->root,
					       outcome_size(history, history->root), target->fd,
					       target->fd, .name = target->path });
		report_failure();
		return;
	}

	mark_kept(history->root, 0);
	stash = text_of("%s/" STASH, target->path);
	must(mkdirat(target->fd, STASH, 0700), stash);
	stash_dir(history, target->fd, must(dup(target->fd), "."), history->root);
	write_root(history, target->fd);
	folder_remove_at(target->fd, STASH);
	free(stash);
	report_failure();
}
