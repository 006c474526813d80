// SPDX-License-Identifier: GPL-2.0
/*
 * The journal holds the file's data, and what it says is written to the file. So
 * at every attach it has the file's readers and writers, and no others.
 */

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/limits.h>
#include <linux/xattr.h>
#include <stdbool.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "common/journal.h"
#include "common/report.h"
#include "common/target.h"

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
	mode_t everyone = file->acl_size ? 0 : mode & (mode >> 3) & 7;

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
	/* The mode is a part of an ACL, which has to stay the same as the file's. */
	mode_t mode = file->st.st_mode & (file->acl_size ? 0777 : 0666);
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

/* Call this if the journal at @path is in the way, and cannot be opened or removed. */
void fail_if_sticky(const char *path)
{
	int error = errno;
	char *parent = text_of("%.*s/", (int)(strrchr(path, '/') - path), path);
	struct stat dir, log;

	if (!stat(parent, &dir) && dir.st_mode & S_ISVTX && dir.st_uid != geteuid() &&
	    !lstat(path, &log) && log.st_uid != geteuid())
		fail("Have its owner remove it, or move the file to a directory of your own.",
		     "%s belongs to another user, and its directory is sticky, so it cannot be replaced",
		     path);
	free(parent);
	errno = error;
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

enum contents { NOTHING, A_COMMIT, NO_JOURNAL };

/* An idle journal, as a reboot leaves it, holds nothing. */
static enum contents contents_of(int fd, off_t size)
{
	struct { char magic[8]; __u32 version, state; } header;

	if (!size)
		return NOTHING;
	if (pread(fd, &header, sizeof(header), 0) != sizeof(header) ||
	    memcmp(header.magic, "ALTMJRNL", sizeof(header.magic)))
		return NO_JOURNAL;
	return header.state || le32toh(header.version) > 2 ? A_COMMIT : NOTHING;
}

bool is_marked(int file)
{
	return fgetxattr(file, ALTMMAP_MARK_XATTR, NULL, 0) >= 0;
}

/* The module tells by refusing it to a reader. */
static bool is_attached(int fd)
{
	struct altmmap_attach probe = { .file_fd = fd, .journal_fd = -1, .flags = ALTMMAP_READONLY };
	int control = open_control(), node = altmmap_attach_file(control, &probe, sizeof(probe));

	if (node >= 0)
		altmmap_destroy_node(control, node, 0);
	close(control);
	return node < 0;
}

/* The journal to attach @file with. @found is the one at @path, or -1. */
int journal_for(int file, char *path, int found)
{
	static struct access log, wanted;
	enum contents contents;
	bool trusted, differs;

	read_access(&wanted, file, path);
	if (found < 0)
		return create_journal(path, &wanted);
	read_access(&log, found, path);
	trusted = owner_is_trusted(&log, &wanted);

	contents = contents_of(found, log.st.st_size);
	/* A marked file takes no other journal, even if its own is idle. */
	if (contents == NOTHING && log.st.st_size && is_marked(file))
		contents = A_COMMIT;
	differs = log.st.st_uid != wanted.st.st_uid || grants_more(&log, &wanted, 6) ||
		  grants_more(&wanted, &log, 6);

	/* It is made anew, since whoever could open it may have it open still. */
	if (contents == NOTHING && (differs || log.st.st_nlink > 1)) {
		if (log.st.st_size && is_attached(found))
			fail("Use that node or destroy it; 'altmmapctl list' shows it.",
			     "%s is already attached, or no node can be made", path);
		if (!unlink(path)) {
			close(found);
			return create_journal(path, &wanted);
		}
		if (!trusted && errno == EPERM)
			fail_if_sticky(path);
	}
	if (!trusted)
		fail("If that user's commit was cut short, have them attach the file once.\n"
		     "If they had no business with it, move the journal aside.",
		     "%s belongs to another user, so it is not trusted", path);
	/* The kernel refuses it, and it is not ours to change. */
	if (contents == NO_JOURNAL)
		return found;
	if (contents == A_COMMIT && grants_more(&log, &wanted, 2))
		fail("If nobody has tampered with it, give it the file's permissions and try again.",
		     "%s can be written by users who cannot write its file, so it is not trusted", path);

	/* Its contents may be another file's, that had this name before. They get no new readers. */
	if (log.st.st_size) {
		if (grants_more(&log, &wanted, 6)) {
			log.st.st_mode = 0600;
			log.acl_size = 0;
			copy_access(found, path, &log);
		}
		return found;
	}
	if (differs)
		copy_access(found, path, &wanted);
	return found;
}
