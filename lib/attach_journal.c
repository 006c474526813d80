// SPDX-License-Identifier: GPL-2.0
/*
 * The journal holds the file's data, and what it says is written to the file. So
 * at every attach it has the file's readers and writers, and no others.
 *
 * python/altmmap/_attach.py has the same rules. backing_tool_test.sh holds both to them.
 */

#include "attach_path.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#define ACL_NAME "system.posix_acl_access"

/* Who may do what with a file. With an ACL, the mode's group bits are its mask. */
struct access {
	struct stat st;
	size_t acl_size;
	char acl[XATTR_SIZE_MAX];
};

static int cannot_compare(struct attach_call *call)
{
	return altmmap_attach_fail(call, ATTACH_CANNOT_OTHER, errno,
				   "cannot compare the permissions of %s with its file's", call->journal);
}

static int read_access(struct attach_call *call, struct access *access, int fd)
{
	ssize_t size = fgetxattr(fd, ACL_NAME, access->acl, sizeof(access->acl));

	if ((size < 0 && errno != ENODATA && errno != EOPNOTSUPP) || fstat(fd, &access->st))
		return cannot_compare(call);
	access->acl_size = size < 0 ? 0 : size;
	return 0;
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

/*
 * Give the journal the access of @file, and read what it got into @log. It is never wider
 * on the way than at its end. EPERM can mean a file system without permissions.
 */
static int copy_access(struct attach_call *call, struct access *log, const struct access *file)
{
	/* The mode is a part of an ACL, which has to stay the same as the file's. */
	mode_t mode = file->st.st_mode & (file->acl_size ? 0777 : 0666);
	int fd = call->journal_fd;

	fchmod(fd, 0600);
	fremovexattr(fd, ACL_NAME);
	if (fchown(fd, file->st.st_uid, file->st.st_gid) && fchown(fd, -1, file->st.st_gid))
		mode &= file->acl_size ? 0600 : 0600 | (mode >> 3 & 6);
	else if (file->acl_size && fsetxattr(fd, ACL_NAME, file->acl, file->acl_size, 0))
		mode &= 0600;
	if ((fchmod(fd, mode) && errno != EPERM) || fsync(fd))
		return altmmap_attach_fail(call, ATTACH_CANNOT_OTHER, errno,
					   "cannot set the permissions of %s", call->journal);

	if (read_access(call, log, fd))
		return -1;
	if (grants_more(log, file, 6))
		return altmmap_attach_fail(call, ATTACH_JOURNAL_EXPOSED, EPERM,
					   "%s is open to users that its file is not", call->journal);
	return 0;
}

/* Call this if the journal is in the way, and cannot be opened or removed. */
int altmmap_journal_check_sticky(struct attach_call *call)
{
	struct stat dir, log;

	if (!fstat(call->directory_fd, &dir) && dir.st_mode & S_ISVTX && dir.st_uid != geteuid() &&
	    !lstat(call->journal, &log) && log.st_uid != geteuid())
		return altmmap_attach_fail(call, ATTACH_JOURNAL_STICKY, EPERM,
			"%s belongs to another user, and its directory is sticky, so it cannot be replaced",
			call->journal);
	return 0;
}

static int directory_is_locked(struct attach_call *call)
{
	return altmmap_attach_fail(call, ATTACH_JOURNAL_CONTENDED, EBUSY,
				   "cannot make %s: something else has its directory locked, or is making it",
				   call->journal);
}

static int create_journal(struct attach_call *call, struct access *log, const struct access *file)
{
	call->journal_fd = open(call->journal, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	if (call->journal_fd < 0 && errno == EEXIST)
		return directory_is_locked(call);
	if (call->journal_fd < 0)
		return altmmap_attach_fail(call, ATTACH_CANNOT_CREATE, errno,
					   "cannot create %s", call->journal);
	call->made_journal = true;
	return copy_access(call, log, file);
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

bool altmmap_file_is_marked(int file)
{
	return fgetxattr(file, ALTMMAP_MARK_XATTR, NULL, 0) >= 0;
}

/* The module tells that a journal is attached by refusing it to a reader. Returns 0 or an errno. */
static int probe_journal(struct attach_call *call)
{
	struct altmmap_attach probe = {
		.file_fd = call->journal_fd, .journal_fd = -1, .flags = ALTMMAP_READONLY,
	};
	int node = altmmap_attach_file(call->control, &probe, sizeof(probe));

	if (node < 0)
		return errno;
	altmmap_destroy_node(call->control, node, 0);
	return 0;
}

static int check_unattached(struct attach_call *call)
{
	int error = probe_journal(call);

	return error ? altmmap_attach_fail(call, ATTACH_JOURNAL_IN_USE, error,
					   "%s is already attached, or no node can be made",
					   call->journal) : 0;
}

/* Remove the journal that a failed call has made, unless another call may have taken it. */
void altmmap_journal_abandon(struct attach_call *call)
{
	if (call->made_journal && call->locked && probe_journal(call) != EBUSY)
		unlink(call->journal);
}

static int prepare(struct attach_call *call, struct access *log, struct access *wanted)
{
	enum contents contents;
	bool trusted, differs;

	if (read_access(call, wanted, call->file_fd))
		return -1;
	if (call->journal_fd < 0)
		return create_journal(call, log, wanted);
	if (read_access(call, log, call->journal_fd))
		return -1;
	trusted = owner_is_trusted(log, wanted);

	contents = contents_of(call->journal_fd, log->st.st_size);
	/* A marked file takes no other journal, even if its own is idle. */
	if (contents == NOTHING && log->st.st_size && altmmap_file_is_marked(call->file_fd))
		contents = A_COMMIT;
	differs = log->st.st_uid != wanted->st.st_uid || grants_more(log, wanted, 6) ||
		  grants_more(wanted, log, 6);

	/* It is made anew, since whoever could open it may have it open still. */
	if (contents == NOTHING && (differs || log->st.st_nlink > 1)) {
		if (log->st.st_size && check_unattached(call))
			return -1;
		if (!call->locked)
			return directory_is_locked(call);
		if (!unlink(call->journal)) {
			close(call->journal_fd);
			return create_journal(call, log, wanted);
		}
		if (!trusted && errno == EPERM && altmmap_journal_check_sticky(call))
			return -1;
	}
	if (!trusted)
		return altmmap_attach_fail(call, ATTACH_JOURNAL_FOREIGN, EPERM,
					   "%s belongs to another user, so it is not trusted", call->journal);
	/* The kernel refuses it, and it is not ours to change. */
	if (contents == NO_JOURNAL)
		return 0;
	if (contents == A_COMMIT && grants_more(log, wanted, 2))
		return altmmap_attach_fail(call, ATTACH_JOURNAL_WRITABLE, EPERM,
			"%s can be written by users who cannot write its file, so it is not trusted",
			call->journal);

	/* Its contents may be another file's, that had this name before. They get no new readers. */
	if (log->st.st_size) {
		if (!grants_more(log, wanted, 6))
			return 0;
		wanted->st = log->st;
		wanted->st.st_mode = 0600;
		wanted->acl_size = 0;
		return copy_access(call, log, wanted);
	}
	return differs ? copy_access(call, log, wanted) : 0;
}

/* Make @call->journal_fd the journal to attach with. On entry it is the one found, or -1. */
int altmmap_journal_prepare(struct attach_call *call)
{
	/* These are too large for a small thread's stack. */
	struct access *pair = malloc(2 * sizeof(*pair));
	int result = pair ? prepare(call, &pair[0], &pair[1]) : cannot_compare(call);

	free(pair);
	return result;
}
