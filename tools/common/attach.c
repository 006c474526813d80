// SPDX-License-Identifier: GPL-2.0
/* A node over a file: open the file and its journal, and hand both to the kernel. */

#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "common/attach.h"
#include "common/journal.h"
#include "common/report.h"
#include "common/target.h"

#define REASON_IMMUTABLE \
	{ EPERM, "it is append-only, immutable or a swap file", "See lsattr and swapon." }

static const struct reason open_reasons[] = {
	{ ENOENT, NULL, "Create it first, with 'truncate -s SIZE FILE' for example." },
	{ EACCES, "permission denied", "A writable node needs write access; or use --read-only." },
	{ EROFS, NULL, "Remount it writable, or use --read-only." },
	{ ENAMETOOLONG, NULL, "Give the file a shorter name." },
	REASON_IMMUTABLE,
	{ }
};

static const struct reason attach_reasons[] = {
	{ EBUSY, "it or its journal is already attached",
	  "Use that node or destroy it; 'altmmapctl list' shows it." },
	{ EINVAL, "its file system cannot sync it, or it is its own journal",
	  "Use an ordinary file, with no link to it named like its journal." },
	{ ELOOP, "it or its journal is on altmmap itself", "Use a file on a disk." },
	{ EBADMSG, "its .journal file is not an altmmap journal", "Move that file away." },
	{ EPROTONOSUPPORT, "its journal has a newer version than this module reads",
	  "Attach it with the altmmap that wrote it." },
	{ EXDEV, "its journal holds an unfinished commit for another file",
	  "If that file was renamed, rename the journal to match it. If this is a copy of it,\n"
	  "add --adopt-journal. If it is gone for good, move the journal aside." },
	{ ESTALE, "it has changed since the unfinished commit in its journal",
	  "If you replaced or restored it, move the journal aside, and remove any mark with\n"
	  "'setfattr -x " ALTMMAP_MARK_XATTR " FILE'. If not, it may be half written: keep a copy of both.\n"
	  "For a journal of version 1, --adopt-journal replays it anyway." },
	{ EROFS, "its journal holds a commit to finish", "Attach it once without --read-only." },
	{ ENOSPC, "no node number is free, or the disk is full",
	  "Destroy a node, or make room. Keep the journal: the file may need it." },
	{ EFBIG, "it is over 1 PiB, or its journal's commit is too large for its file system",
	  "For the latter, copy both to another file system and add --adopt-journal there." },
	REASON_IMMUTABLE,
	REASON_TOO_MANY_NODES,
	{ }
};

static int open_regular(const char *path, int access, struct stat *st)
{
	int fd;

	if (lstat(path, st))
		fail_errno(open_reasons, "cannot open %s", path);
	if (!S_ISREG(st->st_mode))
		fail("A backing file and its journal must be ordinary files.",
		     "%s is not a regular file", path);
	if (on_altmmap(path))
		fail("Use a file on a disk.", "%s is on altmmap itself", path);
	fd = open(path, access | O_NOFOLLOW | O_CLOEXEC);
	if (fd < 0)
		fail_errno(open_reasons, "cannot open %s", path);
	return fd;
}

/*
 * Two runs take turns, or one could remove its new journal from under the
 * other's node. The wait is bounded, since anyone can lock a directory.
 */
static int lock_directory_of(const char *file)
{
	char *path = text_of("%.*s/", (int)(strrchr(file, '/') - file), file);
	int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (fd < 0)
		fail_errno(NULL, "cannot open %s, the journal's directory", path);
	free(path);
	for (int tries = 500; tries && flock(fd, LOCK_EX | LOCK_NB) && errno == EAGAIN; tries--)
		usleep(10000);
	return fd;
}

/* The mark has the path that the journal had at the last commit. Any writer could have set it. */
static _Noreturn void fail_for_mark(int file, const char *path, const char *journal)
{
	char mark[PATH_MAX + 1] = "", *needed;

	fgetxattr(file, ALTMMAP_MARK_XATTR, mark, sizeof(mark) - 1);
	for (char *c = mark; *c; c++)
		if (iscntrl((unsigned char)*c))
			*c = '?';
	needed = strchr(mark, '/');
	fail(text_of("Move that journal to %s.\n"
		     "If it is gone, or you have restored the file, accept the file as it is with\n"
		     "'setfattr -x " ALTMMAP_MARK_XATTR " FILE'.", journal),
	     "cannot attach %s: a commit to it was interrupted, and it needs the journal that %s",
	     path, needed ? text_of("was at %s", needed) : "it had then, beside its name of that time");
}

/* Returns the node's number. */
int attach_file(int control, const char *path, __u32 flags, __u64 max_resident)
{
	struct altmmap_attach request = { .max_resident = max_resident, .flags = flags };
	int access = flags & ALTMMAP_READONLY ? O_RDONLY : O_RDWR;
	int directory = -1, node;
	/* Every symbolic link to the file must lead to the same journal. */
	char *file = realpath(path, NULL), *journal;
	struct stat st;

	if (!file)
		fail_errno(open_reasons, "cannot open %s", path);
	request.file_fd = open_regular(file, access, &st);
	journal = text_of("%s.journal", file);
	if (access == O_RDWR)
		directory = lock_directory_of(file);

	if (access == O_RDWR && faccessat(AT_FDCWD, journal, R_OK | W_OK, AT_EACCESS) && errno == EACCES)
		fail_if_sticky(journal);
	if (!faccessat(AT_FDCWD, journal, F_OK, AT_SYMLINK_NOFOLLOW) || errno != ENOENT)
		request.journal_fd = open_regular(journal, access, &st);
	else
		request.journal_fd = -1;
	if (access == O_RDWR)
		request.journal_fd = journal_for(request.file_fd, journal, request.journal_fd);
	/* A commit is only as durable as the journal's name. */
	if (directory >= 0 && fsync(directory))
		fail_errno(NULL, "cannot sync the directory of %s", journal);

	node = altmmap_attach_file(control, &request, sizeof(request));
	if (node < 0 && errno == EUCLEAN && is_marked(request.file_fd))
		fail_for_mark(request.file_fd, path, journal);
	if (node < 0)
		fail_errno(attach_reasons, "cannot attach %s", path);
	journal_keep();
	free(journal);
	free(file);
	return node;
}
