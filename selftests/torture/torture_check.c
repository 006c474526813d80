// SPDX-License-Identifier: GPL-2.0
/* What the torture takes for a failure. */

#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "torture.h"

void torture_fail(struct torture *torture, const char *format, ...)
{
	char message[256];
	va_list args;

	va_start(args, format);
	vsnprintf(message, sizeof(message), format, args);
	va_end(args);
	fprintf(stderr, "# process %d, after %lu steps: %s\n", getpid(), torture->steps, message);
	torture->failed = true;
	_exit(1);
}

bool torture_limited(const struct torture *torture)
{
	return torture->phase == PHASE_TIGHT || torture->phase == PHASE_FULL;
}

bool torture_cramped(const struct torture *torture)
{
	return torture->obj->mode & ALTMMAP_BACKED || torture_limited(torture) ||
	       torture->phase == PHASE_STARVED;
}

bool torture_allow(struct torture *torture, const char *call, long result, ...)
{
	int error = errno, allowed;
	va_list args;

	if (result != -1)
		return true;
	if (error == ENOSPC && torture_limited(torture))
		return false;
	/* The cgroup might as well have killed it. */
	if (error == ENOMEM && torture->phase == PHASE_STARVED)
		raise(SIGKILL);
	va_start(args, result);
	do {
		allowed = va_arg(args, int);
	} while (allowed && allowed != error);
	va_end(args);

	/* Otherwise only a backed object runs out of room, at max_resident. */
	if (!allowed || (error == ENOSPC && !(torture->obj->mode & ALTMMAP_BACKED)))
		torture_fail(torture, "%s: %s", call, strerror(error));
	return false;
}

void torture_check(struct torture *torture, const void *data, off_t offset, size_t length)
{
	const unsigned char *seen = data, *want = torture->pattern + offset;
	size_t i = offset < TORTURE_LEDGER ? TORTURE_LEDGER - offset : 0;
	unsigned long words[2];

	for (; i < length; i++) {
		/* A word at a time, as long as it is all one or all the other. */
		while (i + sizeof(long) < length) {
			memcpy(&words[0], seen + i, sizeof(long));
			memcpy(&words[1], want + i, sizeof(long));
			if (words[0] && words[0] != words[1])
				break;
			i += sizeof(long);
		}
		if (seen[i] && seen[i] != want[i])
			torture_fail(torture, "the byte at %#llx is %#x, not 0 or %#x",
				     (long long)(offset + i), seen[i], want[i]);
	}
	torture->pages_checked++;
}

struct copy {
	void *to;
	const void *from;
	size_t length;
};

static void copy(void *arg)
{
	struct copy *what = arg;

	memcpy(what->to, what->from, what->length);
}

bool torture_copy(struct torture *torture, void *to, const void *from, size_t length)
{
	struct fault fault = try_call(copy, &(struct copy) { to, from, length });

	if (fault.signo == SIGSEGV)
		torture_fail(torture, "SIGSEGV at %p", fault.addr);
	return !fault.signo;
}
