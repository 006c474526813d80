// SPDX-License-Identifier: GPL-2.0
/* A node over a file: open the file and its journal, and hand both to the kernel. */

#include <errno.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "attach.h"
#include "report.h"
#include "target.h"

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
	{ EXDEV, "its journal belongs to another file",
	  "If the two were copied together, add --adopt-journal. If not, remove the journal." },
	{ EROFS, "its journal holds a commit to finish", "Attach it once without --read-only." },
	{ ENOSPC, "no node number is free, or the disk is full", "Destroy a node, or make room." },
	{ EFBIG, "it is too large", "The limit is 1 PiB." },
	REASON_IMMUTABLE,
	REASON_TOO_MANY_NODES,
	{ }
};

/* A journal that this run made, until a node owns it. */
static char *new_journal;

static void remove_new_journal(void)
{
	if (new_journal)
		unlink(new_journal);
}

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

/* The journal holds the file's data, so it gets the file's readers and no others. */
static int create_journal(char *path, const struct stat *file)
{
	static const struct reason reasons[] = {
		{ EACCES, "permission denied",
		  "Its directory must be writable; or use --read-only." },
		{ }
	};
	int fd = open(path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	mode_t mode = file->st_mode & 0666;

	if (fd < 0)
		fail_errno(reasons, "cannot create %s", path);
	new_journal = path;
	atexit(remove_new_journal);

	if (fchown(fd, file->st_uid, file->st_gid) && fchown(fd, -1, file->st_gid))
		mode &= ~0060;
	/* EPERM is from a file system without permissions. */
	if ((fchmod(fd, mode) && errno != EPERM) || fsync(fd))
		fail_errno(NULL, "cannot create %s", path);
	return fd;
}

/* Returns the node's number. */
int attach_file(const char *path, __u32 flags, __u64 max_resident)
{
	struct altmmap_attach request = { .max_resident = max_resident, .flags = flags };
	int access = flags & ALTMMAP_READONLY ? O_RDONLY : O_RDWR;
	int control = open_control(), directory = -1, node;
	/* Every symbolic link to the file must lead to the same journal. */
	char *file = realpath(path, NULL), *journal;
	struct stat st;

	if (!file)
		fail_errno(open_reasons, "cannot open %s", path);
	request.file_fd = open_regular(file, access, &st);
	journal = text_of("%s.journal", file);
	if (access == O_RDWR)
		directory = lock_directory_of(file);

	if (!faccessat(AT_FDCWD, journal, F_OK, AT_SYMLINK_NOFOLLOW) || errno != ENOENT)
		request.journal_fd = open_regular(journal, access, &st);
	else
		request.journal_fd = access == O_RDWR ? create_journal(journal, &st) : -1;
	/* A commit is only as durable as the journal's name. */
	if (directory >= 0 && fsync(directory))
		fail_errno(NULL, "cannot sync the directory of %s", journal);

	node = ioctl(control, ALTMMAP_IOC_ATTACH, &request);
	if (node < 0)
		fail_errno(attach_reasons, "cannot attach %s", path);
	new_journal = NULL;
	free(journal);
	free(file);
	return node;
}
