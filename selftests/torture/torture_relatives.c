// SPDX-License-Identifier: GPL-2.0
/*
 * The torture's steps for a worker's own clone, and for I/O through a relative's mapping.
 * Bytes keep their offsets, so the pattern holds in every relative.
 */

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "torture.h"

#define MOST_ROUNDS 8

/* Returns -1 if a rule, a power cut or a limit was in the way. */
static int clone_of(struct worker *w, int from, bool on_mount)
{
	int fd;

	if (!on_mount) {
		ALLOW(w, fd = clone_take(from), ENOSPC);
		return fd;
	}
	ALLOW(w, fd = open(w->torture->obj->dir, O_TMPFILE | O_RDWR, 0600), EIO);
	if (fd < 0)
		return -1;
	if (ALLOW(w, reflink(fd, from), EIO))
		return fd;
	close(fd);
	return -1;
}

/* Of the object or the snapshot, or a line of them that starts at the present clone. */
void worker_clone(struct worker *w)
{
	int from = w->clone, rounds = 1 + worker_below(w, MOST_ROUNDS), fd;

	if (w->clone_map)
		ALLOW(w, munmap(w->clone_map, w->torture->span));
	w->clone_map = NULL;
	if (from < 0 || worker_below(w, 2)) {
		from = w->snapshot >= 0 && !worker_below(w, 4) ? w->snapshot : w->fd;
		w->clone_on_mount = from == w->fd && w->torture->obj->way == WAY_MOUNT;
		rounds = 1;
	}
	for (; rounds && from >= 0; rounds--, from = fd) {
		fd = clone_of(w, from, w->clone_on_mount);
		close(w->clone);
		w->clone = fd;
	}
	if (w->clone >= 0)
		ALLOW(w, w->clone_map = mmap(NULL, w->torture->span, PROT_RW, MAP_SHARED, w->clone, 0));
}

void worker_use_clone(struct worker *w)
{
	struct torture *torture = w->torture;
	off_t at = worker_offset(w);

	if (w->clone < 0)
		return;
	if (!worker_below(w, 8))
		ALLOW(w, ioc_punch(w->clone, at, 1 + worker_below(w, TORTURE_IO)), EIO, ENOSPC);
	else if (worker_below(w, 2))
		torture_copy(torture, w->clone_map + at, torture->pattern + at, 64);
	if (torture_copy(torture, w->buffer, w->clone_map + at, PAGE))
		torture_check(torture, w->buffer, at, PAGE);
}

void worker_transfer(struct worker *w)
{
	struct { int fd; unsigned char *map; } kin[] = {
		{ w->fd, w->map }, { w->clone, w->clone_map }, { w->snapshot, w->view },
	};
	size_t to = worker_below(w, 2), from = worker_below(w, 2) ? 2 : !to;
	size_t length = 1 + worker_below(w, TORTURE_IO);
	off_t at = worker_offset(w);
	ssize_t done;

	if (kin[to].fd < 0 || kin[from].fd < 0)
		return;
	if (worker_below(w, 3))
		done = pwrite(kin[to].fd, kin[from].map + at, length, at);
	else
		done = pread(kin[from].fd, kin[to].map + at, length, at);
	/* A node gives ENOSPC at its end. */
	if (done < 0 && (errno != ENOSPC || w->torture->obj->way != WAY_NODE))
		torture_allow(w->torture, "a transfer", -1, EIO, EFAULT, 0);
}

/* Either way, and past the ledger. A shrink can make the range invalid. */
void worker_reflink(struct worker *w)
{
	off_t at = worker_offset(w) & -PAGE, length = worker_below(w, 24) * PAGE;

	if (w->clone < 0 || !w->clone_on_mount)
		return;
	if (!worker_below(w, 4))
		ALLOW(w, reflink(w->clone, w->fd), EIO, EINVAL);
	else if (worker_below(w, 2))
		ALLOW(w, reflink_part(w->clone, at, w->fd, at, length), EIO, EINVAL);
	else
		ALLOW(w, reflink_part(w->fd, at, w->clone, at, length), EIO, EINVAL);
}

static void land(struct worker *w)
{
	ALLOW(w, holder_land(&w->holder, w->buffer));
	if (memcmp(w->buffer, w->held, PAGE))
		torture_fail(w->torture, "a holder's page has changed");
	free(w->held);
	w->held = NULL;
}

/* Until this step comes again, I/O keeps a page of a snapshot or a clone that is long gone. */
void worker_hold(struct worker *w)
{
	struct torture *torture = w->torture;
	off_t at = worker_below(w, 4) ? worker_offset(w) & -PAGE : worker_below(w, TORTURE_WORKERS) * PAGE;
	/* Direct I/O cannot be started on a page that may turn out to have no room. */
	bool direct = torture->can_pin && !torture_cramped(torture) && !worker_below(w, 3);
	unsigned char *page;
	int fd;

	if (w->held)
		land(w);
	ALLOW(w, fd = worker_below(w, 2) ? snapshot_take(w->fd) : clone_take(w->fd), ENOSPC);
	if (fd < 0)
		return;
	ALLOW(w, page = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, at));
	close(fd);
	if (torture_copy(torture, w->buffer, page, PAGE) &&
	    ALLOW(w, holder_start(&w->holder, page, direct), torture_cramped(torture) ? EFAULT : 0)) {
		w->held = memcpy(malloc(PAGE), w->buffer, PAGE);
		torture_check(torture, w->held, at, PAGE);
	}
	ALLOW(w, munmap(page, PAGE));
}
