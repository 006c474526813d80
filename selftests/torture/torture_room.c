// SPDX-License-Identifier: GPL-2.0
/*
 * A worker fills a small mount of its own with a family of files. Nobody else uses
 * that, so its room can be checked after every failure, while the others cause reclaim.
 */

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "torture.h"

#define FILES		3
#define MOUNT_PAGES	24
#define FILE_PAGES	20
#define CALLS		24
#define SETTLE_TRIES	6000
#define SETTLE_PAUSE_US	10000

/* The phase does not decide here whether ENOSPC is allowed. */
static bool found_room(struct worker *w, long result)
{
	return (result != -1 || errno != ENOSPC) && ALLOW(w, result);
}

static bool needed_none(struct worker *w, long result)
{
	if (!found_room(w, result))
		torture_fail(w->torture, "discarding or sharing pages has needed room");
	return true;
}

static bool call_finds_room(struct worker *w, int fd, int other)
{
	off_t at = worker_below(w, FILE_PAGES) * PAGE;
	off_t length = PAGE + worker_below(w, FILE_PAGES - at / PAGE) * PAGE;

	switch (worker_below(w, 10)) {
	case 0:
		return needed_none(w, ftruncate(fd, at + worker_below(w, PAGE)) ?: ftruncate(fd, FILE_PAGES * PAGE));
	case 1:
		return needed_none(w, ioc_punch(fd, at + worker_below(w, PAGE), length));
	case 2:
		return needed_none(w, reflink(fd, other));
	case 3:
	case 4:
		return found_room(w, reflink_part(fd, at, other, 0, length));
	case 5:
	case 6:
		return found_room(w, ioc_reserve(fd, at, length));
	default:
		return found_room(w, put_byte(fd, at, 1));
	}
}

/* What a reader's clone writes is no concern of the mount's files. */
static void clone_as_reader(struct worker *w, int root, int fd)
{
	long long room = mount_room(root);
	int reader, clone;

	ALLOW(w, reader = fd_reopen(fd, O_RDONLY));
	ALLOW(w, clone = clone_take(reader));
	found_room(w, ioc_reserve(clone, 0, FILE_PAGES * PAGE));
	if (mount_room(root) < room)
		torture_fail(w->torture, "a reader's clone has taken room from the mount");
	close(clone);
	close(reader);
}

void worker_fill_mount(struct worker *w)
{
	int files[FILES], root, i;
	long long room;
	char size[32];

	snprintf(size, sizeof(size), "%ld", MOUNT_PAGES * PAGE);
	ALLOW(w, root = mount_detached("altmmap", "size", size));
	for (i = 0; i < FILES; i++) {
		ALLOW(w, files[i] = openat(root, ".", O_TMPFILE | O_RDWR, 0600));
		ALLOW(w, i ? reflink(files[i], files[0]) : pwrite(files[0], w->torture->pattern, FILE_PAGES * PAGE, 0));
		ALLOW(w, ftruncate(files[i], FILE_PAGES * PAGE));
	}

	for (int call = 0; call < CALLS; call++) {
		i = worker_below(w, FILES);
		room = mount_room(root);
		if (!call_finds_room(w, files[i], files[(i + 1) % FILES]) && mount_room(root) < room)
			torture_fail(w->torture, "a failed call has kept %lld bytes", room - mount_room(root));
	}
	clone_as_reader(w, root, files[0]);

	for (i = 0; i < FILES; i++)
		close(files[i]);
	for (i = 0; mount_room(root) != MOUNT_PAGES * PAGE; i++) {
		if (i == SETTLE_TRIES)
			torture_fail(w->torture, "an empty mount has %lld bytes free", mount_room(root));
		usleep(SETTLE_PAUSE_US);
	}
	close(root);
}
