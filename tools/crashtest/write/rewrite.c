// SPDX-License-Identifier: GPL-2.0
/* Writing an outcome over the files that it came from. */

#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/report.h"
#include "crashtest/history/outcome.h"
#include "crashtest/history/walk.h"
#include "crashtest/run/folder.h"
#include "crashtest/write/rewrite.h"
#include "crashtest/write/tree.h"

#define MAX_BLOCK (64 << 10)

static const char zeroes[MAX_BLOCK];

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

/*
 * What is as it should be is left alone: it keeps its times, and may be running as a program.
 * The bytes to come may be anybody's, and a write by root would leave the set-ID bits.
 */
static bool patch_open(struct patch *patch)
{
	mode_t *mode = &patch->file->st.st_mode;

	if (patch->out >= 0 || patch->failed)
		return !patch->failed;
	patch->out = openat(patch->dir, patch->name, O_WRONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
	if (!patch_did(patch, patch->out >= 0) || *mode == without_set_id(*mode))
		return !patch->failed;
	*mode = without_set_id(*mode);
	return patch_did(patch, !fchmod(patch->out, *mode));
}

static void patch_size(struct patch *patch)
{
	if (patch_open(patch))
		patch_did(patch, !altmmap_set_size(patch->out, patch->size));
}

static const void *patch_wants(const struct patch *patch, __u64 at)
{
	struct cell *cell = history_cell(patch->history, patch->file, at, NULL, false);

	return cell ? cell_outcome(cell)->content : NULL;
}

static bool patch_differs(struct patch *patch, __u64 at, const void *wanted)
{
	static char bytes[MAX_BLOCK];
	ssize_t length = pread(patch->in, bytes, patch->history->block_size, at);

	return patch_did(patch, length >= 0) && memcmp(bytes, wanted, length);
}

static void patch_block(struct patch *patch, __u64 at, const void *wanted)
{
	ssize_t length = MIN(patch->history->block_size, patch->size - at);

	if (patch_differs(patch, at, wanted) && patch_open(patch))
		patch_did(patch, pwrite(patch->out, wanted, length, at) == length);
}

/* Bytes that no cell has were written after the power went off. */
static void patch_contents(struct patch *patch)
{
	for (off_t at = 0; !patch->failed && (at = lseek(patch->in, at, SEEK_DATA)) >= 0 &&
			   (__u64)at < patch->size; at += patch->history->block_size)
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
	off_t page = getpagesize(), step = patch->history->block_size;

	if (lseek(patch->in, 0, SEEK_END) > (off_t)patch->size)
		patch_size(patch);
	for (off_t at = 0; !patch->failed && (at = lseek(patch->in, at, SEEK_DATA)) >= 0; at += page) {
		bool empty = true, differs = false;

		for (off_t block = at; empty && block < at + page; block += step)
			empty = !patch_wants(patch, block);
		for (off_t block = at; empty && !differs && block < at + page; block += step)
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
	if (forced &&
	    !patch_did(&patch, !fchmodat(dir, name, file->st.st_mode | 0600, AT_SYMLINK_NOFOLLOW)))
		return;
	patch.in = openat(dir, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
	if (!patch_did(&patch, patch.in >= 0))
		return;
	step(&patch);
	if (forced)
		patch_did(&patch, !fchmod(patch.in, file->st.st_mode));
	if (patch.out >= 0)
		close(patch.out);
	close(patch.in);
}

void rewrite_file(struct history *history, int dir, const char *name, struct node *file)
{
	patch_at(history, dir, name, file, restore_file);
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

/* @target is disarmed, and has the names that tree_read() found. */
void rewrite_all(struct history *history, const struct target *target)
{
	char *stash;

	if (!target->is_directory) {
		restore_file(&(struct patch) { history, history->root,
					       outcome_size(history, history->root), target->fd,
					       target->fd, .name = target->path });
		report_failure();
		return;
	}

	stash = text_of("%s/" STASH, target->path);
	must(mkdirat(target->fd, STASH, 0700), stash);
	stash_dir(history, target->fd, must(dup(target->fd), "."), history->root);
	write_root(history, target->fd);
	folder_remove_at(target->fd, STASH);
	free(stash);
	report_failure();
}
