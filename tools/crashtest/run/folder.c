// SPDX-License-Identifier: GPL-2.0
/* Scratch directories. */

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "common/report.h"
#include "crashtest/run/folder.h"

/* Returns its path, to be freed. Root's is open to all, for programs that drop privileges. */
char *folder_create(const char *parent)
{
	static const struct reason reasons[] = {
		{ EIO, "its power is off", "Run 'altmmapctl powercut MOUNT --disarm'." },
		{ }
	};
	char *path = text_of("%s/crashtest.XXXXXX", parent);
	mode_t mask = umask(0);

	umask(mask);
	if (!mkdtemp(path) || chmod(path, geteuid() ? 0777 & ~mask : 0777))
		fail_errno(reasons, "cannot make a folder in %s", parent);
	return path;
}

static int remove_at(int parent, const char *name);

/* Closes @fd. */
static int remove_all_in(int fd)
{
	DIR *dir = fdopendir(fd);
	struct dirent *entry;
	int error = 0;

	if (!dir)
		return -1;
	while ((entry = readdir(dir)))
		if (strcmp(entry->d_name, ".") && strcmp(entry->d_name, "..") &&
		    remove_at(fd, entry->d_name))
			error = errno;
	closedir(dir);
	errno = error;
	return error ? -1 : 0;
}

/* Follows no symbolic link. Enters no mount either, since rmdir gives EBUSY for one. */
static int remove_at(int parent, const char *name)
{
	if (!unlinkat(parent, name, 0) || !unlinkat(parent, name, AT_REMOVEDIR) || errno == ENOENT)
		return 0;
	if (errno != ENOTEMPTY)
		return -1;

	fchmodat(parent, name, 0700, AT_SYMLINK_NOFOLLOW);
	remove_all_in(openat(parent, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
	return unlinkat(parent, name, AT_REMOVEDIR);
}

/* Leaves it closed to other users, who could otherwise plant links in it. */
void folder_empty(int fd, const char *path)
{
	/* What is made there next would inherit it. */
	fremovexattr(fd, "system.posix_acl_default");
	if (fchown(fd, geteuid(), -1) || fchmod(fd, 0700) ||
	    remove_all_in(openat(fd, ".", O_RDONLY | O_CLOEXEC)))
		fail_errno(NULL, "cannot empty %s", path);
}

void folder_remove_at(int parent, const char *path)
{
	if (remove_at(parent, path))
		note("cannot remove %s: %m", path);
}
