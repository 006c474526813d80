// SPDX-License-Identifier: GPL-2.0
/* Naming a node's origin. sysfs gives a file only by its numbers, so it is searched for. */

#include <altmmap.h>
#include <ftw.h>
#include <limits.h>
#include <mntent.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/sysmacros.h>

#include "common/origin.h"

#define OPEN_DIRECTORIES 16

static char name[PATH_MAX];
static unsigned long long wanted_inode;

static int visit(const char *path, const struct stat *st, int type,
		 __attribute__((unused)) struct FTW *where)
{
	return type == FTW_F && st->st_ino == wanted_inode &&
	       snprintf(name, sizeof(name), "%s", path) < (int)sizeof(name);
}

static bool find_file(dev_t device, unsigned long long inode)
{
	FILE *mounts = setmntent("/proc/self/mounts", "re");
	struct mntent *mount;
	bool found = false;
	struct stat st;

	if (!mounts)
		return false;
	wanted_inode = inode;
	while (!found && (mount = getmntent(mounts)))
		found = !strcmp(mount->mnt_type, "altmmap") && !stat(mount->mnt_dir, &st) &&
			st.st_dev == device &&
			nftw(mount->mnt_dir, visit, OPEN_DIRECTORIES, FTW_PHYS | FTW_MOUNT) > 0;
	endmntent(mounts);
	return found;
}

const char *origin_name(const char *attribute)
{
	unsigned int major, minor, node;
	unsigned long long inode;

	if (sscanf(attribute, "altmmap%u", &node) == 1)
		snprintf(name, sizeof(name), "%s%u", ALTMMAP_NODE_PREFIX, node);
	else if (sscanf(attribute, "%u:%u:%llu", &major, &minor, &inode) != 3)
		snprintf(name, sizeof(name), "(%s)", attribute);
	else if (!find_file(makedev(major, minor), inode))
		snprintf(name, sizeof(name), "(inode %llu on %u:%u)", inode, major, minor);
	return name;
}
