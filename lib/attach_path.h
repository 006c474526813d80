/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Attaching by path, as the library's files and altmmapctl share it. This is not installed.
 * Include it first: whoever compiles the library in need not know the two macros below.
 */
#ifndef ALTMMAP_ATTACH_PATH_H
#define ALTMMAP_ATTACH_PATH_H

#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#ifndef _FILE_OFFSET_BITS
#define _FILE_OFFSET_BITS 64
#endif

#include <stdbool.h>

#include "libaltmmap.h"

/* What went wrong. altmmapctl chooses its advice by this and by errno. */
enum attach_problem {
	/* A call failed. */
	ATTACH_CANNOT_OPEN,
	ATTACH_CANNOT_CREATE,
	ATTACH_CANNOT_ATTACH,
	ATTACH_CANNOT_OTHER,
	/* The library refused, and the text is the whole message. */
	ATTACH_BAD_ARGUMENT,
	ATTACH_NOT_REGULAR,
	ATTACH_ON_ALTMMAP,
	ATTACH_FILE_REPLACED,
	ATTACH_NEEDS_JOURNAL,
	ATTACH_JOURNAL_IN_USE,
	ATTACH_JOURNAL_CONTENDED,
	ATTACH_JOURNAL_STICKY,
	ATTACH_JOURNAL_FOREIGN,
	ATTACH_JOURNAL_WRITABLE,
	ATTACH_JOURNAL_EXPOSED,
};

/* One call. The caller fills in @control, and frees @journal and @text afterwards. */
struct attach_call {
	int control;
	int file_fd, journal_fd, directory_fd;
	char *journal;		/* its path */
	bool made_journal;
	bool locked;		/* the directory. Only then may a journal be removed. */

	enum attach_problem problem;
	int error;
	char *text;		/* "cannot open FILE", say; NULL if memory ran out */
};

int altmmap_attach_call(struct attach_call *call, const char *path, __u32 flags, __u64 max_resident);

/* attach_failure.c. The first records a failure and returns -1. */
__attribute__((format(printf, 4, 5)))
int altmmap_attach_fail(struct attach_call *call, enum attach_problem problem, int error,
			const char *format, ...);
char *altmmap_attach_message(const struct attach_call *call);

/* attach_journal.c */
int altmmap_journal_prepare(struct attach_call *call);
void altmmap_journal_abandon(struct attach_call *call);
int altmmap_journal_check_sticky(struct attach_call *call);
bool altmmap_file_is_marked(int file);

#endif
