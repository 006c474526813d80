// SPDX-License-Identifier: GPL-2.0
/* Opening the control node, and what the user names. */

#include <errno.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "common/report.h"
#include "common/target.h"

#define REMEDY_LOAD	"Load it with 'modprobe altmmap' or 'insmod altmmap.ko'."
#define REMEDY_PATH	"Give a node from 'altmmapctl list', or a path on an altmmap mount."
#define REMEDY_MOUNT	"Make one with 'mount -t altmmap none DIR'."

bool on_altmmap(const char *path)
{
	struct statfs fs;

	return !statfs(path, &fs) && fs.f_type == ALTMMAP_SUPER_MAGIC;
}

void require_module(void)
{
	if (!access(SYSFS_CLASS, F_OK))
		return;
	if (access("/sys/class", F_OK))
		fail("Mount it with 'mount -t sysfs none /sys'.", "sysfs is not mounted");
	fail(REMEDY_LOAD, "the altmmap module is not loaded");
}

int open_control(void)
{
	static const struct reason reasons[] = {
		{ ENOENT, "the altmmap module is not loaded", REMEDY_LOAD },
		{ EACCES, "permission denied", "Run this as root, or join the altmmap group." },
		{ }
	};
	int fd = altmmap_open_control();

	if (fd < 0)
		fail_errno(reasons, "cannot open %s", ALTMMAP_CONTROL_PATH);
	return fd;
}

static struct stat stat_path(const char *path)
{
	static const struct reason reasons[] = { { ENOENT, NULL, REMEDY_PATH }, { } };
	struct stat st;

	if (!strncmp(path, ALTMMAP_NODE_PREFIX, strlen(ALTMMAP_NODE_PREFIX)))
		require_module();
	if (stat(path, &st))
		fail_errno(reasons, "cannot find %s", path);
	return st;
}

/* -1 if it is not a node. This asks sysfs: merely opening another driver's device can do harm. */
int node_number(const char *path)
{
	struct stat st = stat_path(path);
	char link[64], device[PATH_MAX] = "";
	int node;

	if (!S_ISCHR(st.st_mode))
		return -1;
	snprintf(link, sizeof(link), "/sys/dev/char/%u:%u", major(st.st_rdev), minor(st.st_rdev));
	if (readlink(link, device, sizeof(device) - 1) < 0)
		return -1;
	return sscanf(basename(device), "altmmap%d", &node) == 1 ? node : -1;
}

/* Print the name of something new. No signal ends us, so after a failure it can be taken back. */
bool print_new_name(const char *prefix, int number)
{
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	return dprintf(STDOUT_FILENO, "%s%d\n", prefix, number) >= 0;
}

/* Nobody would know of a node whose path was not printed, so that one is destroyed. */
void print_new_node(int control, int node)
{
	int error;

	if (print_new_name(ALTMMAP_NODE_PREFIX, node))
		return;
	error = errno;
	if (altmmap_destroy_node(control, node, 0))
		note("cannot destroy the new %s%d: %m", ALTMMAP_NODE_PREFIX, node);
	errno = error;
	fail_errno(NULL, "cannot write to standard output");
}

static void check_kind(const struct target *target, mode_t mode, enum target_kinds kinds)
{
	bool mounted = (S_ISREG(mode) || S_ISDIR(mode)) && on_altmmap(target->path);

	if (kinds == DIRECTORY && !(mounted && target->is_directory))
		fail(REMEDY_MOUNT, "%s is not a directory on an altmmap mount", target->path);
	if (!mounted && target->node < 0)
		fail(REMEDY_PATH, "%s is not an altmmap node, file or mount", target->path);
	if (kinds == OBJECT && target->is_directory)
		fail("Name a file in it, or a node.", "%s is a directory", target->path);
}

/* @access is for an object. A directory can only be opened for reading. */
struct target open_target(const char *path, int access, enum target_kinds kinds)
{
	static const struct reason reasons[] = {
		{ EROFS, "it is read-only",
		  "Snapshots, --read-only nodes and read-only mounts cannot be changed." },
		{ }
	};
	mode_t mode = stat_path(path).st_mode;
	struct target target = {
		.path = path,
		.node = node_number(path),
		.is_directory = S_ISDIR(mode),
	};

	check_kind(&target, mode, kinds);
	target.fd = open(path, (target.is_directory ? O_RDONLY : access) | O_CLOEXEC);
	if (target.fd < 0)
		fail_errno(reasons, "cannot open %s", path);
	if (!target.is_directory && altmmap_get_info(target.fd, &target.info, sizeof(target.info)))
		fail_errno(NULL, "cannot query %s", path);
	return target;
}

/* Open an object to change its data. Call commit_change() afterwards. */
struct target open_for_change(const char *path)
{
	struct target target = open_target(path, O_WRONLY, OBJECT);

	if (!(target.info.flags & ALTMMAP_TRANSACTIONAL))
		return target;
	/* An older module can only tell of mappings. */
	if (altmmap_exclude(target.fd) && (errno != ENOTTY || target.info.mappings))
		fail("Committing this change could commit half of that program's. Stop it first.",
		     "%s is transactional, and a program has it mapped or open for writing", path);
	return target;
}

/* Without this, a transactional node would drop the change when this process exits. */
void commit_change(const struct target *target)
{
	static const struct reason reasons[] = {
		{ ENOSPC, NULL, "Make room on the backing file's disk, and repeat the command." },
		{ EIO, NULL, "Check the backing file's disk, and repeat the command." },
		{ EFBIG, "the size is more than its file system allows", "Choose a smaller one." },
		REASON_CHANGED,
		{ }
	};

	if (target->info.flags & ALTMMAP_BACKED && fsync(target->fd))
		fail_errno(reasons, "cannot commit %s to its backing file", target->path);
}
