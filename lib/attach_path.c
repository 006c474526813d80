// SPDX-License-Identifier: GPL-2.0
/* A node over a file: open the file and its journal, and hand both to the kernel. */

#include "attach_path.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/xattr.h>
#include <unistd.h>

/* The kernel checks these too, but its EINVAL names no cause, and comes after a journal is made. */
static int check_arguments(struct attach_call *call, const char *path, __u32 flags, __u64 max_resident)
{
	__u64 least = (__u64)ALTMMAP_MIN_RESIDENT_PAGES * sysconf(_SC_PAGESIZE);
	__u32 mode = flags & ~ALTMMAP_ATTACH_ADOPT;

	if (mode && mode != ALTMMAP_READONLY && mode != ALTMMAP_TRANSACTIONAL)
		return altmmap_attach_fail(call, ATTACH_BAD_ARGUMENT, EINVAL,
			"cannot attach %s: a flag is unknown, or it is both read-only and transactional",
			path);
	if (max_resident && max_resident < least)
		return altmmap_attach_fail(call, ATTACH_BAD_ARGUMENT, EINVAL,
			"cannot attach %s: max_resident is less than %llu bytes",
			path, (unsigned long long)least);
	return 0;
}

static int cannot_open(struct attach_call *call, const char *path)
{
	return altmmap_attach_fail(call, ATTACH_CANNOT_OPEN, errno, "cannot open %s", path);
}

static int open_regular(struct attach_call *call, const char *path, int access)
{
	struct statfs fs;
	struct stat st;
	int fd;

	if (lstat(path, &st))
		return cannot_open(call, path);
	if (!S_ISREG(st.st_mode))
		return altmmap_attach_fail(call, ATTACH_NOT_REGULAR, EINVAL,
					   "%s is not a regular file", path);
	if (!statfs(path, &fs) && fs.f_type == ALTMMAP_SUPER_MAGIC)
		return altmmap_attach_fail(call, ATTACH_ON_ALTMMAP, ELOOP,
					   "%s is on altmmap itself", path);
	fd = open(path, access | O_NOFOLLOW | O_CLOEXEC);
	return fd < 0 ? cannot_open(call, path) : fd;
}

/* Opens the file and names its journal. Every symbolic link must lead to the same journal. */
static int open_file(struct attach_call *call, const char *path, int access)
{
	char *file = realpath(path, NULL);

	if (!file)
		return cannot_open(call, path);
	if (asprintf(&call->journal, "%s.journal", file) < 0) {
		call->journal = NULL;
		altmmap_attach_fail(call, ATTACH_CANNOT_OTHER, ENOMEM, "cannot open %s", path);
	} else {
		call->file_fd = open_regular(call, file, access);
	}
	free(file);
	return call->file_fd < 0 ? -1 : 0;
}

/* Having no journal is not a failure. A writer that is refused may remove its own at any time. */
static int open_journal(struct attach_call *call, int access)
{
	call->journal_fd = open_regular(call, call->journal, access);
	if (call->journal_fd < 0 && call->error != ENOENT)
		return -1;
	free(call->text);
	call->text = NULL;
	return 0;
}

/*
 * Two calls take turns, or one could remove its new journal from under the
 * other's node. The wait is bounded, since anyone can lock a directory.
 */
static int lock_directory(struct attach_call *call)
{
	int length = strrchr(call->journal, '/') + 1 - call->journal, fd;
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%.*s", length, call->journal);
	fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (fd < 0)
		return altmmap_attach_fail(call, ATTACH_CANNOT_OTHER, errno,
					   "cannot open %s, the journal's directory", path);
	call->directory_fd = fd;
	for (int tries = 500; tries && !call->locked; tries--) {
		/* Where there are no locks, nobody else has one either. */
		call->locked = !flock(fd, LOCK_EX | LOCK_NB) || errno != EAGAIN;
		if (!call->locked)
			usleep(10000);
	}
	return 0;
}

static int open_journal_to_write(struct attach_call *call)
{
	if (lock_directory(call))
		return -1;
	if (faccessat(AT_FDCWD, call->journal, R_OK | W_OK, AT_EACCESS) && errno == EACCES &&
	    altmmap_journal_check_sticky(call))
		return -1;
	if (open_journal(call, O_RDWR) || altmmap_journal_prepare(call))
		return -1;
	/* A commit is only as durable as the journal's name. */
	if (fsync(call->directory_fd))
		return altmmap_attach_fail(call, ATTACH_CANNOT_OTHER, errno,
					   "cannot sync the directory of %s", call->journal);
	return 0;
}

/* The mark has the path that the journal had at the last commit. Any writer could have set it. */
static int fail_for_mark(struct attach_call *call, const char *path)
{
	char mark[PATH_MAX + 1] = "", *needed;

	fgetxattr(call->file_fd, ALTMMAP_MARK_XATTR, mark, sizeof(mark) - 1);
	for (char *c = mark; *c; c++)
		if (iscntrl((unsigned char)*c))
			*c = '?';
	needed = strchr(mark, '/');
	return altmmap_attach_fail(call, ATTACH_NEEDS_JOURNAL, EUCLEAN,
		"cannot attach %s: a commit to it was interrupted, and it needs the journal that %s%s",
		path, needed ? "was at " : "it had then, beside its name of that time",
		needed ? needed : "");
}

/* The module watches the file's name only from the attach on, and the file was opened earlier. */
static int check_still_there(struct attach_call *call, const char *path, int node)
{
	int length = strlen(call->journal) - strlen(".journal");
	struct stat opened, named;
	char file[PATH_MAX];

	snprintf(file, sizeof(file), "%.*s", length, call->journal);
	if (!fstat(call->file_fd, &opened) && !lstat(file, &named) &&
	    opened.st_dev == named.st_dev && opened.st_ino == named.st_ino)
		return node;
	altmmap_destroy_node(call->control, node, 0);
	return altmmap_attach_fail(call, ATTACH_FILE_REPLACED, ESTALE,
				   "cannot attach %s: it was replaced, moved or removed meanwhile",
				   path);
}

static int make_node(struct attach_call *call, const char *path, __u32 flags, __u64 max_resident)
{
	struct altmmap_attach request = { .max_resident = max_resident, .flags = flags };
	bool writable = !(flags & ALTMMAP_READONLY);
	int node, error;

	if (check_arguments(call, path, flags, max_resident) ||
	    open_file(call, path, writable ? O_RDWR : O_RDONLY) ||
	    (writable ? open_journal_to_write(call) : open_journal(call, O_RDONLY)))
		return -1;

	request.file_fd = call->file_fd;
	request.journal_fd = call->journal_fd;
	node = altmmap_attach_file(call->control, &request, sizeof(request));
	if (node >= 0)
		return writable ? check_still_there(call, path, node) : node;
	error = errno;
	if (error == EUCLEAN && altmmap_file_is_marked(call->file_fd))
		return fail_for_mark(call, path);
	return altmmap_attach_fail(call, ATTACH_CANNOT_ATTACH, error, "cannot attach %s", path);
}

/* Returns the node's number, or -1 with the failure in @call. */
int altmmap_attach_call(struct attach_call *call, const char *path, __u32 flags, __u64 max_resident)
{
	int node;

	call->file_fd = -1;
	call->journal_fd = -1;
	call->directory_fd = -1;
	node = make_node(call, path, flags, max_resident);

	if (node < 0)
		altmmap_journal_abandon(call);
	if (call->journal_fd >= 0)
		close(call->journal_fd);
	if (call->file_fd >= 0)
		close(call->file_fd);
	if (call->directory_fd >= 0) {
		/* Closing alone would leave the lock to a child that another thread has forked. */
		flock(call->directory_fd, LOCK_UN);
		close(call->directory_fd);
	}
	return node;
}

int altmmap_attach_path(int control, const char *path, __u32 flags, __u64 max_resident,
			char **message)
{
	struct attach_call call = { .control = control };
	int node, cancel_state;

	/* A thread that was cancelled in here would leave the directory locked. */
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
	node = altmmap_attach_call(&call, path, flags, max_resident);
	if (message)
		*message = node < 0 ? altmmap_attach_message(&call) : NULL;
	free(call.text);
	free(call.journal);
	pthread_setcancelstate(cancel_state, NULL);
	if (node < 0)
		errno = call.error;
	return node;
}
