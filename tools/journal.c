// SPDX-License-Identifier: GPL-2.0
/*
 * The journal holds the file's data, and what it says is written to the file. So
 * at every attach it has the file's readers and writers, and no others.
 */

#include <errno.h>
#include <fcntl.h>
#include <linux/limits.h>
#include <linux/xattr.h>
#include <stdbool.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "journal.h"
#include "report.h"

#define ACL_NAME XATTR_NAME_POSIX_ACL_ACCESS

/* Who may do what with a file. With an ACL, the mode's group bits are its mask. */
struct access {
	struct stat st;
	size_t acl_size;
	char acl[XATTR_SIZE_MAX];
};

/* A journal that this run made, until a node owns it. */
static char *new_journal;

static void remove_new_journal(void)
{
	if (new_journal)
		unlink(new_journal);
}

void journal_keep(void)
{
	new_journal = NULL;
}

static void read_access(struct access *access, int fd, const char *journal)
{
	ssize_t size = fgetxattr(fd, ACL_NAME, access->acl, sizeof(access->acl));

	if ((size < 0 && errno != ENODATA && errno != EOPNOTSUPP) || fstat(fd, &access->st))
		fail_errno(NULL, "cannot compare the permissions of %s with its file's", journal);
	access->acl_size = size < 0 ? 0 : size;
}

/* Does @log grant one of @rights (4 to read, 2 to write) to someone whom @file may not? */
static bool grants_more(const struct access *log, const struct access *file, mode_t rights)
{
	mode_t granted = log->st.st_mode & (rights << 3 | rights), mode = file->st.st_mode;
	mode_t everyone = file->acl_size ? 0 : mode & mode >> 3 & 7;

	if (log->st.st_gid == file->st.st_gid && log->acl_size == file->acl_size &&
	    !memcmp(log->acl, file->acl, log->acl_size))
		return granted & ~mode;
	return granted & ~(everyone << 3 | everyone);
}

static bool owner_is_trusted(const struct access *log, const struct access *file)
{
	uid_t owner = log->st.st_uid;

	return owner == file->st.st_uid || owner == geteuid() || !owner;
}

/* Never wider on the way than at its end. EPERM can mean a file system without permissions. */
static void copy_access(int fd, const char *path, const struct access *file)
{
	mode_t mode = file->st.st_mode & 0666;
	static struct access log;

	fchmod(fd, 0600);
	fremovexattr(fd, ACL_NAME);
	if (fchown(fd, file->st.st_uid, file->st.st_gid) && fchown(fd, -1, file->st.st_gid))
		mode &= file->acl_size ? 0600 : 0600 | (mode >> 3 & 6);
	else if (file->acl_size && fsetxattr(fd, ACL_NAME, file->acl, file->acl_size, 0))
		mode &= 0600;
	if ((fchmod(fd, mode) && errno != EPERM) || fsync(fd))
		fail_errno(NULL, "cannot set the permissions of %s", path);

	read_access(&log, fd, path);
	if (grants_more(&log, file, 6))
		fail("Have its owner attach the file, or give it the file's permissions.",
		     "%s is open to users that its file is not", path);
}

static int create_journal(char *path, const struct access *file)
{
	static const struct reason reasons[] = {
		{ EACCES, "permission denied", "Its directory must be writable; or use --read-only." },
		{ }
	};
	int fd = open(path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

	if (fd < 0)
		fail_errno(reasons, "cannot create %s", path);
	new_journal = path;
	atexit(remove_new_journal);
	copy_access(fd, path, file);
	return fd;
}

/* Only a journal may have its permissions changed. The kernel refuses anything else. */
static bool is_journal(int fd)
{
	char magic[8];

	return pread(fd, magic, sizeof(magic), 0) == sizeof(magic) &&
	       !memcmp(magic, "ALTMJRNL", sizeof(magic));
}

/* The journal to attach @file with. @found is the one at @path, or -1. */
int journal_for(int file, char *path, int found)
{
	static struct access log, wanted;
	bool trusted;

	read_access(&wanted, file, path);
	if (found < 0)
		return create_journal(path, &wanted);
	read_access(&log, found, path);
	trusted = owner_is_trusted(&log, &wanted);

	/* An empty one is made anew, since whoever could open it may have it open still. */
	if (!log.st.st_size && (!trusted || log.st.st_nlink > 1 || grants_more(&log, &wanted, 6))) {
		if (!unlink(path)) {
			close(found);
			return create_journal(path, &wanted);
		}
	}
	if (!trusted)
		fail("If that user's commit was cut short, have them attach the file once.\n"
		     "If they had no business with it, move the journal aside.",
		     "%s belongs to another user, so it is not trusted", path);
	if (log.st.st_size && !is_journal(found))
		return found;
	if (log.st.st_size && grants_more(&log, &wanted, 2))
		fail("If nobody has tampered with it, give it the file's permissions and try again.",
		     "%s can be written by users who cannot write its file, so it is not trusted", path);

	if (grants_more(&log, &wanted, 6) || grants_more(&wanted, &log, 6))
		copy_access(found, path, &wanted);
	return found;
}
