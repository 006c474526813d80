// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lib/disk.h"
#include "filesystem.h"

#define MKE2FS	"mke2fs", "-qF", "-text4", "-b4096", "-m0", "-N256", "-Elazy_itable_init=0,nodiscard"

/*
 * The images are sparse. xfs cannot be smaller. With single metadata btrfs gets so
 * little of it that, once full, it cannot even delete its way out.
 */
static const struct kind {
	const char *type;
	unsigned int needs;
	off_t size;
	const char *mkfs[10];
} kinds[FS_KINDS] = {
	[ON_EXT4] =	  { "ext4", NEED_EXT4, 32 * MiB, { MKE2FS } },
	[ON_XFS] =	  { "xfs", NEED_XFS, 300 * MiB, { "mkfs.xfs", "-qK" } },
	[ON_BTRFS] =	  { "btrfs", NEED_BTRFS, 256 * MiB, { "mkfs.btrfs", "-qK", "-mdup" } },
	[ON_OVERLAY] =	  { "ext4", NEED_EXT4 | NEED_OVERLAY, 32 * MiB, { MKE2FS } },
	[ON_NO_EXTENTS] = { "ext4", NEED_EXT4, 16 * MiB, { MKE2FS, "-O^extent,^64bit" } },
	[ON_VFAT] =	  { "vfat", NEED_VFAT, 12 * MiB, { "mkfs.fat" } },
};

static char bases[FS_KINDS][48], merged[64];
static pid_t program;

static void __attribute__((constructor)) fs_name_all(void)
{
	program = getpid();
	for (int fs = 0; fs < FS_KINDS; fs++)
		snprintf(bases[fs], sizeof(bases[fs]), "/tmp/altmmap-fs.%d.%d", program, fs);
	snprintf(merged, sizeof(merged), "%s/merged", bases[ON_OVERLAY]);
}

static void fs_remove(enum fs fs)
{
	if (fs == ON_OVERLAY)
		umount2(merged, MNT_DETACH);
	umount2(bases[fs], MNT_DETACH);
	rmdir(bases[fs]);
}

static void __attribute__((destructor)) fs_remove_all(void)
{
	for (int fs = 0; fs < FS_KINDS && getpid() == program; fs++)
		fs_remove(fs);
}

unsigned int fs_needs(enum fs fs)
{
	return kinds[fs].needs;
}

static int exec_mkfs(const struct kind *kind, int image)
{
	const char *argv[12] = {};
	char path[32];
	int count;

	/* A duplicate outlasts the exec. */
	snprintf(path, sizeof(path), "/proc/self/fd/%d", dup(image));
	for (count = 0; kind->mkfs[count]; count++)
		argv[count] = kind->mkfs[count];
	argv[count] = path;
	dup2(open("/dev/null", O_WRONLY), STDOUT_FILENO);
	execvp(argv[0], (char **)argv);
	return errno;
}

int fs_format(enum fs fs, int image)
{
	if (ftruncate(image, kinds[fs].size))
		return -1;
	/* The exit status stands in for errno. */
	errno = IN_CHILD(exec_mkfs(&kinds[fs], image));
	return errno ? -1 : 0;
}

int fs_mount(enum fs fs, int image, const char *dir)
{
	char device[32];
	int loop = disk_loop(image, device), ret;

	if (loop < 0)
		return -1;
	ret = mount(device, dir, kinds[fs].type, MS_NOATIME, NULL);
	close(loop);
	return ret;
}

static int mount_overlay(const char *base)
{
	int dir = open(base, O_PATH), failed;
	char options[1024];

	failed = mkdirat(dir, "lower", 0755) || mkdirat(dir, "upper", 0755) ||
		 mkdirat(dir, "work", 0755) || mkdirat(dir, "merged", 0755);
	close(dir);
	snprintf(options, sizeof(options), "lowerdir=%s/lower,upperdir=%s/upper,workdir=%s/work",
		 base, base, base);
	return failed ? -1 : mount("overlay", merged, "overlay", 0, options);
}

static int fs_make(enum fs fs)
{
	int image = open("/tmp", O_TMPFILE | O_RDWR, 0600);
	int ret = fs_format(fs, image) ?: fs_mount(fs, image, bases[fs]);

	close(image);
	return ret ?: fs == ON_OVERLAY ? mount_overlay(bases[fs]) : 0;
}

const char *fs_dir(enum fs fs)
{
	if (mkdir(bases[fs], 0755) ? errno != EEXIST : fs_make(fs)) {
		perror("# making a filesystem");
		fs_remove(fs);
		return NULL;
	}
	return fs == ON_OVERLAY ? merged : bases[fs];
}

int fs_open_real(const char *path, int flags)
{
	char real[PATH_MAX];

	if (strncmp(path, merged, strlen(merged)))
		return open(path, flags);
	snprintf(real, sizeof(real), "%s/upper%s", bases[ON_OVERLAY], path + strlen(merged));
	return open(real, flags);
}
