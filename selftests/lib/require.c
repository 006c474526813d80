// SPDX-License-Identifier: GPL-2.0
#include <altmmap.h>
#include <fcntl.h>
#include <kselftest.h>
#include <limits.h>
#include <linux/dm-ioctl.h>
#include <linux/io_uring.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <sys/vfs.h>

#include "mapping.h"
#include "require.h"
#include "util.h"

extern const bool runs_anywhere __attribute__((weak));

/* Read before the harness forks: a teardown looks for the file with the module unloaded. */
static char build_id[128];
static int build_id_length;

static bool exists(const char *path)
{
	return !access(path, F_OK);
}

static bool opened(int fd)
{
	return fd >= 0 && !close(fd);
}

static const char *given(const char *name)
{
	const char *value = getenv(name);

	return value && *value ? value : NULL;
}

/* tmpfs takes O_DIRECT since 6.6, but pins nothing for it. */
static bool on_disk(const char *dir)
{
	struct statfs fs;

	return !statfs(dir, &fs) && fs.f_type != TMPFS_MAGIC &&
	       opened(open(dir, O_TMPFILE | O_RDWR | O_DIRECT, 0600));
}

const char *scratch_dir(void)
{
	static const char * const usual[] = { "/var/tmp", ".", "/tmp" };
	static const char *found;
	const char *dir = given("ALTMMAP_SCRATCH");

	if (!found && dir && on_disk(dir))
		found = dir;
	for (int i = 0; !found && !dir && i < ARRAY_SIZE(usual); i++)
		if (on_disk(usual[i]))
			found = usual[i];
	return found;
}

/* Reloading any other build would swap the module under the tests that follow. */
static bool is_loaded_build(const char *path)
{
	int fd = open(path, O_RDONLY);
	off_t size = size_of(fd);
	char *file;
	bool same;

	file = mmap(NULL, size, PROT_READ, MAP_PRIVATE, fd, 0);
	close(fd);
	if (file == MAP_FAILED)
		return false;
	same = build_id_length > 0 && memmem(file, size, build_id, build_id_length);
	munmap(file, size);
	return same;
}

const char *module_file(void)
{
	static char path[PATH_MAX];
	const char *file = given("ALTMMAP_KO");
	FILE *modinfo;

	if (file)
		return exists(file) ? file : NULL;
	if (path[0])
		return path;
	modinfo = popen("PATH=$PATH:/usr/sbin:/sbin modinfo -n altmmap 2>/dev/null", "r");
	if (!modinfo)
		return NULL;
	if (fgets(path, sizeof(path), modinfo))
		path[strcspn(path, "\n")] = '\0';
	pclose(modinfo);
	if (!is_loaded_build(path))
		path[0] = '\0';
	return path[0] ? path : NULL;
}

static bool has_memcg(void)
{
	char names[256];

	return read_text(names, sizeof(names), "/sys/fs/cgroup/cgroup.subtree_control") > 0 &&
	       strstr(names, "memory");
}

static bool has_two_nodes(void)
{
	char nodes[64];

	return read_text(nodes, sizeof(nodes), "/sys/devices/system/node/has_memory") > 0 &&
	       !strncmp(nodes, "0-", 2);
}

/* Does a store at @offset map the whole of a new huge file in @dir? */
static bool store_maps_whole(const char *dir, long offset)
{
	int fd = open(dir, O_TMPFILE | O_RDWR, 0600);
	long size = huge_size();
	char *p = MAP_FAILED;
	bool whole;

	if (!ftruncate(fd, size))
		p = mmap(aligned_hint(size), size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	close(fd);
	if (p == MAP_FAILED)
		return false;
	whole = !try_store(p + offset, 1).signo && pages_present(p, size) == size / PAGE;
	munmap(p, size);
	return whole;
}

/*
 * Linux 6.8.0 does so. tmpfs is asked, so that a fault of the module cannot pass for the
 * kernel's. If tmpfs gets no huge page at all, that proves nothing, and the case runs.
 */
static bool maps_pmd_only_from_first_page(void)
{
	char dir[32];
	bool only;

	if (mount_create(dir, "tmpfs", "huge=always"))
		return false;
	only = !store_maps_whole(dir, huge_size() - PAGE) && store_maps_whole(dir, 0);
	mount_destroy(dir);
	return only;
}

/* Asking loads the target's module. */
static bool has_dm_target(const char *name)
{
	struct {
		struct dm_ioctl head;
		char answer[256];
	} request = { .head = { .version = { DM_VERSION_MAJOR }, .data_size = sizeof(request) } };
	int control = open("/dev/mapper/control", O_RDWR);
	bool found;

	strcpy(request.head.name, name);
	found = !ioctl(control, DM_GET_TARGET_VERSION, &request);
	close(control);
	return found;
}

static bool has_program(const char *name)
{
	char path[PATH_MAX];
	size_t length;

	for (const char *dirs = given("PATH") ?: ""; *dirs; dirs += length + !!dirs[length]) {
		length = strcspn(dirs, ":");
		snprintf(path, sizeof(path), "%.*s/%s", (int)length, dirs, name);
		if (!access(path, X_OK))
			return true;
	}
	return false;
}

static const char *unmet_for_disks(unsigned int needs)
{
#define FILESYSTEM(need, type, option, mkfs) \
	{ need, type, mkfs, "needs " option, "needs the program " mkfs }
	static const struct {
		unsigned int needs;
		const char *type, *mkfs, *no_type, *no_mkfs;
	} all[] = {
		FILESYSTEM(NEED_EXT4 | NEED_DM, "ext4", "CONFIG_EXT4_FS", "mke2fs"),
		FILESYSTEM(NEED_XFS, "xfs", "CONFIG_XFS_FS", "mkfs.xfs"),
		FILESYSTEM(NEED_BTRFS, "btrfs", "CONFIG_BTRFS_FS", "mkfs.btrfs"),
		FILESYSTEM(NEED_VFAT, "vfat", "CONFIG_VFAT_FS", "mkfs.fat"),
	};

	for (int i = 0; i < ARRAY_SIZE(all); i++) {
		if (!(needs & all[i].needs))
			continue;
		if (!opened(open("/dev/loop-control", O_RDWR)))
			return "needs CONFIG_BLK_DEV_LOOP";
		if (needs & NEED_DM && !has_dm_target("linear"))
			return "needs CONFIG_BLK_DEV_DM";
		if (!opened(syscall(SYS_fsopen, all[i].type, 0)))
			return all[i].no_type;
		if (!has_program(all[i].mkfs))
			return all[i].no_mkfs;
	}
	return NULL;
}

const char *unmet(unsigned int needs)
{
	if (needs & NEED_DISK && !scratch_dir())
		return "needs a directory on a disk, in ALTMMAP_SCRATCH";
	if (needs & NEED_UNLOAD && !exists("/sys/module/altmmap/refcnt"))
		return "needs CONFIG_MODULE_UNLOAD";
	if (needs & NEED_MODULE_FILE && !module_file())
		return "needs the loaded module's file, in ALTMMAP_KO";
	if (needs & NEED_MEMCG && !has_memcg())
		return "needs CONFIG_MEMCG, enabled in a cgroup2 on /sys/fs/cgroup";
	if (needs & NEED_THP && !exists("/sys/kernel/mm/transparent_hugepage/enabled"))
		return "needs CONFIG_TRANSPARENT_HUGEPAGE";
	if (needs & NEED_PMD_ANYWHERE && maps_pmd_only_from_first_page())
		return "needs a kernel that maps a PMD for a fault on any page of a huge folio";
	if (needs & NEED_USERFAULTFD && !opened(syscall(SYS_userfaultfd, 0)))
		return "needs CONFIG_USERFAULTFD";
	if (needs & NEED_IO_URING &&
	    !opened(syscall(SYS_io_uring_setup, 1, &(struct io_uring_params){ 0 })))
		return "needs CONFIG_IO_URING, and kernel.io_uring_disabled below 2";
	if (needs & NEED_TRACING && !exists("/sys/kernel/tracing/events/altmmap"))
		return "needs CONFIG_EVENT_TRACING, and tracefs on /sys/kernel/tracing";
	if (needs & NEED_FAIL_NTH &&
	    !(exists("/sys/kernel/debug/failslab") && exists("/sys/kernel/debug/fail_page_alloc")))
		return "needs CONFIG_FAILSLAB and CONFIG_FAIL_PAGE_ALLOC, and debugfs";
	if (needs & NEED_LOG_WRITES && !has_dm_target("log-writes"))
		return "needs CONFIG_DM_LOG_WRITES";
	if (needs & NEED_OVERLAY && !opened(syscall(SYS_fsopen, "overlay", 0)))
		return "needs CONFIG_OVERLAY_FS";
	if (needs & NEED_NUMA && !has_two_nodes())
		return "needs two NUMA nodes";
	return unmet_for_disks(needs);
}

/* The harness's -h and -l run nothing. */
static bool only_asking(void)
{
	char line[PATH_MAX];
	int length = read_text(line, sizeof(line), "/proc/self/cmdline");

	return length > 0 && (memmem(line, length, "\0-h", 4) || memmem(line, length, "\0-l", 4));
}

static const char *unmet_for_all(void)
{
	if (!exists("/sys/module/altmmap"))
		return "needs the altmmap module loaded";
	if (geteuid())
		return "needs root";
	if (!exists(ALTMMAP_CONTROL_PATH))
		return "needs devtmpfs on /dev";
	return exists("/proc/self/pagemap") ? NULL : "needs CONFIG_PROC_PAGE_MONITOR";
}

static void __attribute__((constructor)) require_for_all(void)
{
	const char *reason = unmet_for_all();

	build_id_length = read_text(build_id, sizeof(build_id),
				    "/sys/module/altmmap/notes/.note.gnu.build-id");
	if (!reason || (&runs_anywhere && runs_anywhere) || only_asking())
		return;
	ksft_print_header();
	ksft_exit_skip("%s\n", reason);
}
