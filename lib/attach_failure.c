// SPDX-License-Identifier: GPL-2.0
/* The message of an attach that failed. */

#include "attach_path.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define IMMUTABLE "it is append-only, immutable or a swap file"

static const struct cause {
	enum attach_problem problem;
	int error;
	const char *text;
} causes[] = {
	{ ATTACH_CANNOT_OPEN, EACCES, "permission denied" },
	{ ATTACH_CANNOT_OPEN, EPERM, IMMUTABLE },
	{ ATTACH_CANNOT_CREATE, EACCES, "permission denied" },
	{ ATTACH_CANNOT_ATTACH, EBUSY, "it or its journal is already attached" },
	{ ATTACH_CANNOT_ATTACH, EINVAL, "its file system cannot sync it, or it is its own journal" },
	{ ATTACH_CANNOT_ATTACH, ELOOP, "it or its journal is on altmmap itself" },
	{ ATTACH_CANNOT_ATTACH, EBADMSG, "its .journal file is not an altmmap journal" },
	{ ATTACH_CANNOT_ATTACH, EPROTONOSUPPORT,
	  "its journal has a newer version than this module reads" },
	{ ATTACH_CANNOT_ATTACH, EXDEV, "its journal holds an unfinished commit for another file" },
	{ ATTACH_CANNOT_ATTACH, ESTALE, "it has changed since the unfinished commit in its journal" },
	{ ATTACH_CANNOT_ATTACH, EROFS, "its journal holds a commit to finish" },
	{ ATTACH_CANNOT_ATTACH, ENOSPC, "no node number is free, or the disk is full" },
	{ ATTACH_CANNOT_ATTACH, EFBIG,
	  "it is over 1 PiB, or its journal's commit is too large for its file system" },
	{ ATTACH_CANNOT_ATTACH, EPERM, IMMUTABLE },
	{ ATTACH_CANNOT_ATTACH, EDQUOT, "you have as many nodes as one user may" },
};

int altmmap_attach_fail(struct attach_call *call, enum attach_problem problem, int error,
			const char *format, ...)
{
	va_list arguments;

	call->problem = problem;
	call->error = error;
	va_start(arguments, format);
	if (vasprintf(&call->text, format, arguments) < 0)
		call->text = NULL;
	va_end(arguments);
	return -1;
}

static const char *cause_of(const struct attach_call *call)
{
	for (size_t i = 0; i < sizeof(causes) / sizeof(*causes); i++)
		if (causes[i].problem == call->problem && causes[i].error == call->error)
			return causes[i].text;
	return NULL;
}

/* Returns a new string, or NULL if memory ran out. */
char *altmmap_attach_message(const struct attach_call *call)
{
	const char *cause = cause_of(call);
	char *message;
	int length;

	if (!call->text)
		return NULL;
	if (call->problem > ATTACH_CANNOT_OTHER)
		return strdup(call->text);
	/* strerror() may use a static buffer, and %m does not. */
	errno = call->error;
	length = cause ? asprintf(&message, "%s: %s", call->text, cause) :
			 asprintf(&message, "%s: %m", call->text);
	return length < 0 ? NULL : message;
}
