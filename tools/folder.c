// SPDX-License-Identifier: GPL-2.0
/* Scratch directories. */

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "folder.h"
#include "report.h"

/* Returns its path, to be freed. */
char *folder_create(const char *parent)
{
	static const struct reason reasons[] = {
		{ EIO, "its power is off", "Run 'altmmapctl powercut MOUNT --disarm'." },
		{ }
	};
	char *path = text_of("%s/crashtest.XXXXXX", parent);
	mode_t mask = umask(0);

	umask(mask);
	if (!mkdtemp(path) || chmod(path, 0777 & ~mask))
		fail_errno(reasons, "cannot make a folder in %s", parent);
	return path;
}

/* Follows no symbolic link. Enters no mount either, since rmdir gives EBUSY for one. */
static int remove_at(int parent, const char *name)
{
	struct dirent *entry;
	DIR *dir;

	if (!unlinkat(parent, name, 0) || !unlinkat(parent, name, AT_REMOVEDIR) || errno == ENOENT)
		return 0;
	if (errno != ENOTEMPTY)
		return -1;

	fchmodat(parent, name, 0700, AT_SYMLINK_NOFOLLOW);
	dir = fdopendir(openat(parent, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
	if (!dir)
		return -1;
	while ((entry = readdir(dir)))
		if (strcmp(entry->d_name, ".") && strcmp(entry->d_name, ".."))
			remove_at(dirfd(dir), entry->d_name);
	closedir(dir);
	return unlinkat(parent, name, AT_REMOVEDIR);
}

void folder_remove(const char *path)
{
	if (remove_at(AT_FDCWD, path))
		note("cannot remove %s: %m", path);
}
