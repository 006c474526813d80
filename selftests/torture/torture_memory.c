// SPDX-License-Identifier: GPL-2.0
/* The torture's steps for sequential runs, for the kernel's own moves, and for lack of room. */

#include <fcntl.h>
#include <sys/param.h>
#include <unistd.h>

#include "torture.h"

#define RUN_MIN		17
#define RUN_MAX		100
#define RUN_BYTES	16

static long run_pages(struct worker *w)
{
	return RUN_MIN + worker_below(w, RUN_MAX - RUN_MIN + 1);
}

/* Half of them over holes, which get large folios. */
void worker_run(struct worker *w)
{
	struct torture *torture = w->torture;
	off_t length = run_pages(w) * PAGE, at = worker_offset(w), end;
	bool stores = worker_below(w, 4);

	at = MIN(at, torture->span - length);
	if (worker_below(w, 2))
		ALLOW(w, ioc_punch(w->fd, at, length + RUN_FOLIO_PAGES * PAGE), EIO, ENOSPC);
	for (end = at + length - RUN_BYTES; at <= end; at += PAGE) {
		if (stores ? !torture_copy(torture, w->map + at, torture->pattern + at, RUN_BYTES) :
			     !torture_copy(torture, w->buffer, w->map + at, RUN_BYTES))
			break;
		if (!stores)
			torture_check(torture, w->buffer, at, RUN_BYTES);
	}
}

/* Mostly on a part of a folio, which splits it; sometimes on everything, the ledger too. */
void worker_upset(struct worker *w)
{
	enum upset how = upset_pick(&w->random);
	off_t at = worker_offset(w) & -PAGE, length = TORTURE_IO;

	if (!worker_below(w, 4)) {
		at = 0;
		length = w->torture->span;
	}
	if (w->snapshot >= 0 && !worker_below(w, 4))
		ALLOW(w, upset(how, w->snapshot, at, w->view + at, length));
	else
		ALLOW(w, upset(how, w->fd, at, (worker_below(w, 4) ? w->map : w->private) + at, length));
}

/* In the shared object a lost store looks like a punch, but not in one that nobody else has. */
void worker_run_alone(struct worker *w)
{
	long pages = run_pages(w), stored, page;
	size_t length = 2 * RUN_MAX * PAGE;
	unsigned char *map;
	int fd;

	ALLOW(w, fd = fd_create(length, w->torture->obj->mode));
	ALLOW(w, map = mmap(NULL, length, PROT_RW, MAP_SHARED, fd, 0));
	for (stored = 0; stored < pages; stored++) {
		if (try_store(map + stored * PAGE + stored, 1 + stored).signo)
			break;
		if (!worker_below(w, 32))
			worker_squeeze(w);
	}
	for (page = 0; page < stored; page++)
		if (byte_at(fd, page * PAGE + page) != 1 + page)
			torture_fail(w->torture, "a run has lost its store to page %ld", page);
	ALLOW(w, munmap(map, length));
	ALLOW(w, close(fd));
}

/* Ask for a little more than there is, so that the others find none for a moment. */
void worker_squeeze(struct worker *w)
{
	long long room = read_number(MAX_MEMORY_PATH) - used_memory();
	off_t length = MAX(room, 0) + (1 + worker_below(w, 2 * RUN_FOLIO_PAGES)) * PAGE;
	int fd;

	ALLOW(w, fd = fd_create(length, 0));
	ALLOW(w, ioc_reserve(fd, 0, length), ENOSPC);
	ALLOW(w, close(fd));
}

/* Leave a clone for reclaim to evict, within whichever call it interrupts. */
void worker_abandon(struct worker *w)
{
	struct torture *torture = w->torture;
	off_t at = worker_offset(w);
	int fd;

	if (!torture->has_overlay)
		return;
	/* While the power is off, no file is made and no name changes. */
	ALLOW(w, fd = open(torture->obj->dir, O_TMPFILE | O_RDWR, 0600), EIO);
	if (fd < 0)
		return;
	ALLOW(w, reflink(fd, w->fd), EIO);
	if (!worker_below(w, 4))
		ALLOW(w, pwrite(fd, torture->pattern + at, 1, at), EIO);
	ALLOW(w, overlay_abandon(&torture->overlay, fd), EIO);
	/* Elsewhere nothing reclaims by itself. */
	if (torture->phase != PHASE_STARVED && !worker_below(w, 8))
		ALLOW(w, drop_dentries());
}

/* Without ballast, reclaim has to go for the dentries, and often ends in a kill. */
void worker_reclaim(struct worker *w)
{
	if (worker_below(w, 4))
		ALLOW(w, ballast_fill(w->torture->ballast));
	else
		ALLOW(w, memcg_reclaim((1 + worker_below(w, 256)) * PAGE), EINTR);
}
