// SPDX-License-Identifier: GPL-2.0
/* The model's steps that go through the descriptor. */

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <sys/uio.h>
#include <unistd.h>

#include "model.h"

/*
 * Bytes within the span. While there are rules they also lie within the size,
 * since it is unspecified whether a rule sees what a call asks for beyond it.
 */
static bool pick_range(const char *what, off_t *offset, off_t *length)
{
	off_t limit = model.nr_rules ? model.live.size : (off_t)(model.span * PAGE);

	*offset = model_pick_offset();
	*length = 1 + model_below(MODEL_IO_PAGES * PAGE);
	if (!model_below(3))
		*length = roundup(*length, PAGE);
	*length = MIN(*length, limit - *offset);
	if (*length > 0)
		model_log("%s %#llx+%#llx", what, (long long)*offset, (long long)*length);
	return *length > 0;
}

static off_t within_size(off_t offset, off_t length)
{
	return MAX(0, MIN(length, model.live.size - offset));
}

void model_step_read(void)
{
	off_t offset, length, wrong;
	ssize_t got;

	if (!pick_range("read", &offset, &length))
		return;
	got = pread(model.on->fd, model.buffer, length, offset);
	model_expect(got, model_rules_judge(ALTMMAP_ON_READ, offset, length));
	if (got < 0)
		return;

	model_check(got == within_size(offset, length), "read %#zx bytes", got);
	wrong = model_image_differs(&model.live, offset, model.buffer, got);
	model_check(wrong < 0, "the byte at %#llx differs", (long long)wrong);
}

void model_step_write(void)
{
	struct iovec iov = { .iov_base = model.buffer };
	bool sync = !model_below(8);
	off_t offset, length;
	int error, seen;
	ssize_t done;
	size_t i;

	if (!pick_range(sync ? "write and sync" : "write", &offset, &length))
		return;
	iov.iov_len = length;
	/* Sometimes zeroes, which a snapshot saves without a copy. */
	memset(model.buffer, model_below(8) ? model_below(256) : 0, length);
	for (i = 0; i < iov.iov_len && model.buffer[0]; i += 251)
		model.buffer[i] = model_below(256);

	done = pwritev2(model.on->fd, &iov, 1, offset, sync ? RWF_DSYNC : 0);
	seen = done < 0 ? errno : 0;
	if (model.on->way == WAY_NODE)
		length = within_size(offset, length);
	error = length ? model_rules_judge(ALTMMAP_ON_WRITE, offset, length) : ENOSPC;
	if (!error)
		model_wrote(offset, model.buffer, length);
	if (!error && sync)
		model_sync(offset, length, seen);
	else
		model_expect_errno(seen, error);
	model_check(seen || done == length, "wrote %#zx bytes", done);
}

void model_step_truncate(void)
{
	off_t size = model.span * PAGE;
	int fd = model.on->fd;

	/* Mostly large, or most other steps would fall beyond the end. */
	if (model.live.size && !model_below(3))
		size = model_pick_offset();
	else if (model_below(2))
		size -= model_below(4 * PAGE);

	model_log("resize to %#llx", (long long)size);
	model_expect(model.on->way == WAY_NODE ? ioc_resize(fd, size) : ftruncate(fd, size), 0);
	model_resized(size);
}

void model_step_punch(void)
{
	int fd = model.on->fd, result;
	off_t offset, length;

	if (!pick_range("punch", &offset, &length))
		return;
	if (!model.nr_rules && !model_below(8)) {
		offset -= offset % (model.folio * PAGE);
		length = MAX(model.folio, 8) * PAGE;
		model_log("widened to %#llx+%#llx", (long long)offset, (long long)length);
	}

	if (model.on->way == WAY_NODE)
		result = ioc_punch(fd, offset, length);
	else
		result = fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, length);
	model_expect(result, model_rules_judge(ALTMMAP_ON_WRITE, offset, length));
	if (!result)
		model_zeroed(offset, length);
}

void model_step_allocate(void)
{
	int mode = model_below(2) ? FALLOC_FL_KEEP_SIZE : 0;
	off_t offset, length;

	if (!pick_range("reserve", &offset, &length))
		return;
	if (model.on->way == WAY_NODE) {
		int error = model.on->mode & ALTMMAP_BACKED ? EOPNOTSUPP : 0;

		length = within_size(offset, length);
		model_expect(ioc_reserve(model.on->fd, offset, length), length ? error : EINVAL);
		return;
	}

	if (model.on->way != WAY_TMPFS && !model.nr_rules && model_below(2))
		mode |= FALLOC_FL_ZERO_RANGE;
	model_log("with mode %#x", mode);
	model_expect(fallocate(model.on->fd, mode, offset, length), 0);
	if (mode & FALLOC_FL_ZERO_RANGE)
		model_zeroed(offset, length);
	if (!(mode & FALLOC_FL_KEEP_SIZE) && offset + length > model.live.size)
		model_resized(offset + length);
}

void model_step_fsync(void)
{
	int seen;

	model_log("fsync");
	seen = (model_below(2) ? fsync : fdatasync)(model.on->fd) ? errno : 0;
	model_sync(0, 0, seen);
}

void model_step_verify(void)
{
	struct model_snapshot *snapshot;

	model_rules_clear();
	model_log("compare everything");
	model_image_verify(&model.live, model.on->fd, "the object");
	if (model.on->mode & ALTMMAP_BACKED)
		model_image_verify(&model.durable, model.file, "the backing file");
	for (snapshot = model.snapshots; snapshot < model.snapshots + MODEL_SNAPSHOTS; snapshot++)
		if (snapshot->fd >= 0)
			model_image_verify(&snapshot->image, snapshot->fd, "a snapshot");
	model_relatives_verify();
}
