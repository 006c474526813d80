// SPDX-License-Identifier: GPL-2.0
/* Refusing an outcome that cannot be written in place, while the recording is there for another try. */

#include <errno.h>
#include <sys/statfs.h>
#include <unistd.h>

#include "common/report.h"
#include "common/rules.h"
#include "crashtest/history/outcome.h"
#include "crashtest/history/walk.h"
#include "crashtest/write/rewrite.h"
#include "crashtest/write/tree.h"

#define REMEDY "Nothing has changed, and the power is off. Mend that, or cut again as root."

/* What the outcome needs, less what the live tree gives back. */
struct room {
	__s64 pages;
	__s64 inodes;		/* these do not count what is given back, which the stash holds */
};

static void mark_kept(struct node *dir, int depth, struct room *room)
{
	if (depth >= MAX_DEPTH)
		fail(NULL, "directories are nested more than %d deep", MAX_DEPTH);
	for (struct cell *cell = dir->cells; cell; cell = cell->next) {
		struct node *node = outcome_node(cell);

		if (!node)
			continue;
		node->kept = true;
		node->wanted |= node != live_node(cell);
		room->inodes += node != live_node(cell);
		if (S_ISDIR(node->st.st_mode))
			mark_kept(node, depth + 1, room);
		else if (!node->links && geteuid() && (S_ISCHR(node->st.st_mode) || S_ISBLK(node->st.st_mode)))
			fail(REMEDY, "cannot bring back the device %s", cell->name);
	}
}

static bool block_has_data(struct history *history, struct node *file, __u64 offset)
{
	struct cell *cell = history_cell(history, file, offset, NULL, false);

	return cell && cell_outcome(cell)->content;
}

static __s64 pages_needed(struct history *history, struct node *file)
{
	__u64 size = outcome_size(history, file);
	__s64 pages = 0;

	for (struct cell *cell = file->cells; cell; cell = cell->next) {
		__u64 first = cell->offset - cell->offset % getpagesize();

		while (first < cell->offset && !block_has_data(history, file, first))
			first += history->block_size;
		pages += first == cell->offset && first < size && cell_outcome(cell)->content;
	}
	return pages;
}

static bool is_ours(const struct node *node)
{
	return !geteuid() || node->st.st_uid == geteuid();
}

static void refuse_sealed(int dir, const char *name)
{
	struct statx st;

	if (!statx(dir, name, AT_SYMLINK_NOFOLLOW, 0, &st) &&
	    st.stx_attributes & (STATX_ATTR_IMMUTABLE | STATX_ATTR_APPEND))
		fail(REMEDY, "cannot take %s back: it is immutable or append-only", name);
}

/* A file that is ours can be given the permission that it lacks. */
static void check_contents(int dir, const char *name, const struct node *file)
{
	int fd;

	if (!file->recorded || !file->kept || !is_ours(file) || !node_goes_back(file))
		return;
	fd = openat(dir, name, O_WRONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
	if (fd < 0 && errno != EACCES)
		fail(REMEDY, "cannot take %s back: %m", name);
	close(fd);
}

/* The name @cell is to go, or its node is to get another. */
static void check_move(int fd, const struct node *dir, const struct cell *cell)
{
	const struct node *node = live_node(cell);
	bool stays = node == outcome_node(cell);

	refuse_sealed(fd, cell->name);
	if (!is_ours(node) && (stays || S_ISDIR(node->st.st_mode) || node->kept ||
			       (!is_ours(dir) && dir->st.st_mode & S_ISVTX)))
		fail(REMEDY, "cannot move %s: it belongs to another user", cell->name);
}

/* Closes @fd, which is the live directory @dir. */
static void check_dir(int fd, const struct node *dir)
{
	bool changes = !dir->kept || node_goes_back(dir);

	if (changes)
		refuse_sealed(fd, ".");
	if (changes && !is_ours(dir) && faccessat(fd, ".", W_OK | X_OK, AT_EACCESS))
		fail(REMEDY, "cannot change %s: it belongs to another user", dir->name);

	for (const struct cell *cell = dir->cells; cell; cell = cell->next) {
		const struct node *node = live_node(cell);

		if (!node)
			continue;
		if (node != outcome_node(cell) || node->wanted)
			check_move(fd, dir, cell);
		if (S_ISDIR(node->st.st_mode))
			check_dir(open_dir_at(fd, cell->name, &node->st), node);
		else if (S_ISREG(node->st.st_mode))
			check_contents(fd, cell->name, node);
	}
	if (access_is_forced(&dir->st))
		fchmod(fd, dir->st.st_mode);
	close(fd);
}

void rewrite_prepare(struct history *history, const struct target *target)
{
	struct room room = { .inodes = 1 };
	struct statfs fs;

	if (history->has_rules || has_io_rules(target->fd) || mount_has_io_rules(target->path))
		fail("Remove them with 'altmmapctl inject --clear', and cut again.",
		     "rules on reads or writes would hit the restoring of %s", target->path);
	if (!target->is_directory)
		return;
	if (!faccessat(target->fd, STASH, F_OK, AT_SYMLINK_NOFOLLOW))
		fail("Disarm, move it away, and arm again.", "%s/" STASH " is in the way", target->path);
	if (faccessat(target->fd, ".", W_OK | X_OK, AT_EACCESS))
		fail(REMEDY, "cannot change %s: %m", target->path);
	refuse_sealed(target->fd, ".");

	history->root->kept = true;
	mark_kept(history->root, 0, &room);
	check_dir(must(dup(target->fd), "."), history->root);
	for (struct node *node = history->nodes; node; node = node->next)
		if (node->recorded)
			room.pages += (node->kept ? pages_needed(history, node) : 0) -
				      node->st.st_blocks * 512 / getpagesize();
	if (!fstatfs(target->fd, &fs) &&
	    (room.pages > (__s64)fs.f_bavail || (fs.f_files && room.inodes > (__s64)fs.f_ffree)))
		fail(REMEDY_NO_ROOM, "no room to bring back the files of %s", target->path);
}
