// SPDX-License-Identifier: GPL-2.0
/* mount -t altmmap: its directories, which behave as tmpfs's do, and its options. */
#include <dirent.h>
#include <fcntl.h>
#include <kselftest_harness.h>
#include <mntent.h>
#include <sys/mount.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/sysinfo.h>
#include <sys/vfs.h>

#include "lib/mapping.h"
#include "lib/subject.h"

#define USER	1001
#define GROUP	1002

static struct stat stat_of(const char *path)
{
	struct stat st;

	if (lstat(path, &st))
		die(path);
	return st;
}

static int make_file(const char *path, int pages)
{
	int fd = open(path, O_RDWR | O_CREAT | O_EXCL, 0600);

	if (fd < 0)
		die(path);
	number_pages(fd, pages);
	return fd;
}

static long used_blocks(void)
{
	struct statfs fs;

	if (statfs(".", &fs))
		die("statfs");
	return fs.f_blocks - fs.f_bfree;
}

FIXTURE(tree) {
	char dir[32];
};

FIXTURE_VARIANT(tree) {
	const char *type;
};

FIXTURE_VARIANT_ADD(tree, tmpfs) { "tmpfs" };
FIXTURE_VARIANT_ADD(tree, altmmap) { "altmmap" };

FIXTURE_SETUP(tree)
{
	ASSERT_OK(mount_create(self->dir, variant->type, NULL));
	ASSERT_OK(chdir(self->dir));
	umask(0);
}

FIXTURE_TEARDOWN_PARENT(tree)
{
	EXPECT_OK(mount_destroy(self->dir));
}

TEST_F(tree, create_and_unlink)
{
	int fd = make_file("a", 2);

	EXPECT_EQ(S_IFREG | 0600, stat_of("a").st_mode);
	EXPECT_ERRNO(EEXIST, open("a", O_CREAT | O_EXCL, 0600));
	ASSERT_OK(unlink("a"));
	EXPECT_ERRNO(ENOENT, access("a", F_OK));
	EXPECT_EQ(2, byte_at(fd, PAGE));
	EXPECT_EQ(2, used_blocks());
	ASSERT_OK(close(fd));
	EXPECT_EQ(0, used_blocks());
}

TEST_F(tree, long_names)
{
	char name[NAME_MAX + 2] = "";

	memset(name, 'n', NAME_MAX);
	EXPECT_OK(creat(name, 0600));
	name[NAME_MAX] = 'n';
	EXPECT_ERRNO(ENAMETOOLONG, creat(name, 0600));
}

TEST_F(tree, rename)
{
	close(make_file("a", 1));
	close(make_file("b", 2));
	EXPECT_ERRNO(EEXIST, renameat2(AT_FDCWD, "a", AT_FDCWD, "b", RENAME_NOREPLACE));
	ASSERT_OK(renameat2(AT_FDCWD, "a", AT_FDCWD, "b", RENAME_EXCHANGE));
	EXPECT_EQ(2 * PAGE, stat_of("a").st_size);
	ASSERT_OK(rename("a", "b"));
	EXPECT_ERRNO(ENOENT, access("a", F_OK));
	EXPECT_EQ(2 * PAGE, stat_of("b").st_size);
	EXPECT_EQ(2, used_blocks());
}

TEST_F(tree, rename_whiteout)
{
	struct dirent **entries;

	close(make_file("a", 1));
	close(make_file("b", 2));
	ASSERT_OK(renameat2(AT_FDCWD, "a", AT_FDCWD, "b", RENAME_WHITEOUT));
	EXPECT_EQ(S_IFCHR, stat_of("a").st_mode);
	EXPECT_EQ(0, stat_of("a").st_rdev);
	EXPECT_EQ(PAGE, stat_of("b").st_size);
	EXPECT_EQ(4, scandir(".", &entries, NULL, NULL));
	ASSERT_OK(unlink("a"));
	EXPECT_ERRNO(ENOENT, access("a", F_OK));

	ASSERT_OK(mkdir("d", 0700) ?: mkdir("e", 0700));
	ASSERT_OK(renameat2(AT_FDCWD, "d", AT_FDCWD, "e/d", RENAME_WHITEOUT));
	EXPECT_EQ(S_IFCHR, stat_of("d").st_mode);
	EXPECT_EQ(3, stat_of(".").st_nlink);
}

TEST_F(tree, birth_time)
{
	struct timespec times[] = { { 1000, 1 }, { 2000, 2 } };
	struct statx born, later;

	ASSERT_OK(mkdir("d", 0700) ?: symlink("d", "l") ?: close(make_file("a", 0)));
	for (const char *name = "a\0d\0l\0"; *name; name += 2) {
		ASSERT_OK(statx(AT_FDCWD, name, AT_SYMLINK_NOFOLLOW, STATX_BTIME, &born));
		EXPECT_TRUE(born.stx_mask & STATX_BTIME);
		EXPECT_GE(1, llabs(stat_of(name).st_ctime - born.stx_btime.tv_sec));
		usleep(20000);
		ASSERT_OK(utimensat(AT_FDCWD, name, times, AT_SYMLINK_NOFOLLOW));
		ASSERT_OK(statx(AT_FDCWD, name, AT_SYMLINK_NOFOLLOW, STATX_BTIME, &later));
		EXPECT_EQ(born.stx_btime.tv_sec, later.stx_btime.tv_sec);
		EXPECT_EQ(born.stx_btime.tv_nsec, later.stx_btime.tv_nsec);
	}
}

TEST_F(tree, reading_a_directory_survives_unlinks)
{
	int dir = open(".", O_RDONLY), seen = 0;
	struct dirent64 entry;
	char name[8];

	for (int i = 0; i < 50; i++) {
		snprintf(name, sizeof(name), "%d", i);
		close(make_file(name, 0));
	}
	/* 24 bytes hold one entry. */
	while (getdents64(dir, &entry, 24) > 0)
		seen += !unlink(entry.d_name);
	EXPECT_EQ(50, seen);
}

TEST_F(tree, links)
{
	char target[300] = "", back[sizeof(target)] = "";

	close(make_file("a", 1));
	ASSERT_OK(link("a", "hard"));
	EXPECT_EQ(2, stat_of("a").st_nlink);
	ASSERT_OK(unlink("a"));
	ASSERT_OK(symlink("hard", "soft"));
	EXPECT_EQ(1, byte_at(open("soft", O_RDONLY), 0));

	memset(target, 't', sizeof(target) - 1);
	ASSERT_OK(symlink(target, "long"));
	EXPECT_EQ(strlen(target), stat_of("long").st_size);
	ASSERT_OK(readlink("long", back, sizeof(back)));
	EXPECT_STREQ(target, back);
}

TEST_F(tree, directories)
{
	ASSERT_OK(mkdir("d", 0750));
	ASSERT_OK(mkdir("d/e", 0700));
	EXPECT_EQ(S_IFDIR | 0750, stat_of("d").st_mode);
	EXPECT_EQ(3, stat_of("d").st_nlink);
	EXPECT_ERRNO(ENOTEMPTY, rmdir("d"));
	EXPECT_OK(fsync(open("d", O_RDONLY)));
	ASSERT_OK(rename("d/e", "e"));
	EXPECT_EQ(2, stat_of("d").st_nlink);
	EXPECT_EQ(4, stat_of(".").st_nlink);
	ASSERT_OK(rmdir("d"));
	EXPECT_EQ(3, stat_of(".").st_nlink);
}

TEST_F(tree, readdir)
{
	struct dirent **entries;

	close(make_file("a", 0));
	ASSERT_OK(mkdir("b", 0700));
	ASSERT_OK(mkfifo("c", 0600));
	ASSERT_EQ(5, scandir(".", &entries, NULL, alphasort));
	EXPECT_STREQ("a", entries[2]->d_name);
	EXPECT_EQ(stat_of("a").st_ino, entries[2]->d_ino);
	EXPECT_EQ(DT_REG, entries[2]->d_type);
	EXPECT_EQ(DT_DIR, entries[3]->d_type);
	EXPECT_EQ(DT_FIFO, entries[4]->d_type);
}

TEST_F(tree, o_tmpfile)
{
	int fd = open(".", O_TMPFILE | O_RDWR, 0640);

	ASSERT_OK(fd);
	number_pages(fd, 1);
	ASSERT_OK(linkat(fd, "", AT_FDCWD, "named", AT_EMPTY_PATH));
	ASSERT_OK(close(fd));
	EXPECT_EQ(S_IFREG | 0640, stat_of("named").st_mode);
	EXPECT_EQ(1, stat_of("named").st_nlink);
	EXPECT_EQ(1, byte_at(open("named", O_RDONLY), 0));
}

TEST_F(tree, permissions)
{
	close(make_file("secret", 1));
	close(make_file("setuid", 1));
	ASSERT_OK(chmod("setuid", 04777));
	ASSERT_OK(mkdir("team", 0777));
	ASSERT_OK(chown("team", 0, GROUP));
	ASSERT_OK(chmod("team", 02777));
	ASSERT_OK(become_user(USER, USER));

	EXPECT_ERRNO(EACCES, open("secret", O_RDONLY));
	EXPECT_ERRNO(EACCES, truncate("secret", 0));
	EXPECT_ERRNO(EPERM, chmod("secret", 0666));
	EXPECT_ERRNO(EPERM, unlink("secret"));
	close(make_file("team/mine", 0));
	EXPECT_EQ(USER, stat_of("team/mine").st_uid);
	EXPECT_EQ(GROUP, stat_of("team/mine").st_gid);
	EXPECT_EQ(1, write(open("setuid", O_WRONLY), "x", 1));
	EXPECT_EQ(S_IFREG | 0777, stat_of("setuid").st_mode);
}

TEST_F(tree, utimes)
{
	struct timespec times[] = { { 1000, 1 }, { 2000, 2 } };

	ASSERT_OK(futimens(make_file("a", 1), times));
	EXPECT_EQ(1000, stat_of("a").st_atim.tv_sec);
	EXPECT_EQ(2000, stat_of("a").st_mtim.tv_sec);
	EXPECT_EQ(2, stat_of("a").st_mtim.tv_nsec);
}

TEST_F(tree, exec)
{
	int program = open("/proc/self/exe", O_RDONLY), copy = creat("copy", 0700);

	ASSERT_EQ(size_of(program), sendfile(copy, program, NULL, size_of(program)));
	EXPECT_ERRNO(ETXTBSY, execl("copy", "copy", "-h", NULL));
	ASSERT_OK(close(copy));
	/* Asked for help, the harness ends with this status. */
	EXPECT_EQ(KSFT_SKIP, IN_CHILD(close(2) ?: execl("copy", "copy", "-h", NULL)));
}

TEST_F(tree, blocks_are_what_is_resident)
{
	int fd = make_file("sparse", 3);

	ASSERT_OK(ftruncate(fd, GiB));
	EXPECT_EQ(3 * PAGE, allocated_bytes(fd));
	map_range(fd, 0, 64 * PAGE, PROT_RW, MAP_SHARED)[40 * PAGE] = 9;
	EXPECT_EQ(4 * PAGE, allocated_bytes(fd));
	EXPECT_EQ(4, used_blocks());
}

TEST_F(tree, read_only)
{
	int fd = make_file("a", 1);

	EXPECT_ERRNO(EBUSY, mount(NULL, self->dir, NULL, MS_REMOUNT | MS_RDONLY, NULL));
	close(fd);
	ASSERT_OK(mount(NULL, self->dir, NULL, MS_REMOUNT | MS_RDONLY, NULL));
	EXPECT_ERRNO(EROFS, open("a", O_RDWR));
	EXPECT_EQ(1, byte_at(open("a", O_RDONLY), 0));
}

FIXTURE(options) {
	char dir[32];
};

FIXTURE_SETUP(options)
{
}

FIXTURE_TEARDOWN_PARENT(options)
{
	EXPECT_OK(max_memory_restore());
	if (self->dir[0])
		EXPECT_OK(mount_destroy(self->dir));
}

static int enter(char *dir, const char *options)
{
	return mount_create(dir, "altmmap", options) ?: chdir(dir);
}

static int set_size(const char *dir, long bytes)
{
	char option[32];

	snprintf(option, sizeof(option), "size=%ld", bytes);
	return mount(NULL, dir, NULL, MS_REMOUNT, option);
}

TEST_F(options, defaults)
{
	ASSERT_OK(enter(self->dir, NULL));
	EXPECT_EQ(S_IFDIR | 01777, stat_of(".").st_mode);
	EXPECT_EQ(0, stat_of(".").st_uid);
	EXPECT_EQ(0, ioc_info(make_file("a", 0)).flags);
}

TEST_F(options, all_of_them)
{
	const char *options = "size=2048k,huge,untracked,mode=750,uid=1001,gid=1002";
	FILE *mounts;
	struct mntent *entry;

	ASSERT_OK(enter(self->dir, options));
	EXPECT_EQ(S_IFDIR | 0750, stat_of(".").st_mode);
	EXPECT_EQ(USER, stat_of(".").st_uid);
	EXPECT_EQ(GROUP, stat_of(".").st_gid);
	EXPECT_EQ(ALTMMAP_HUGE | ALTMMAP_UNTRACKED, ioc_info(make_file("a", 0)).flags);

	mounts = setmntent("/proc/self/mounts", "r");
	do {
		entry = getmntent(mounts);
		ASSERT_NE(NULL, entry);
	} while (strcmp(entry->mnt_dir, self->dir));
	EXPECT_NE(NULL, strstr(entry->mnt_opts, options));
}

static int remount(const char *dir, const char *options)
{
	return mount(NULL, dir, NULL, MS_REMOUNT, options);
}

TEST_F(options, sizes)
{
	static const struct { const char *option; long long bytes; } sizes[] = {
		{ "size=1MiB", MiB }, { "size=1.5M", 1536 * KiB }, { "size=.5mb", 512 * KiB },
		{ "size=2 M", 2 * MiB }, { "size=0x10000", 64 * KiB }, { "size=065536B", 64 * KiB },
		{ "size=0.0009765625GiB", MiB },
	};
	struct sysinfo info;
	struct statfs fs;

	ASSERT_OK(enter(self->dir, "size=10%") ?: statfs(".", &fs) ?: sysinfo(&info));
	EXPECT_EQ(((long long)info.totalram * info.mem_unit / 10 + PAGE - 1) / PAGE, fs.f_blocks);
	for (int i = 0; i < ARRAY_SIZE(sizes); i++) {
		ASSERT_OK(remount(self->dir, sizes[i].option) ?: statfs(".", &fs));
		EXPECT_EQ(sizes[i].bytes / PAGE, fs.f_blocks);
	}
}

TEST_F(options, those_of_tmpfs)
{
	ASSERT_OK(enter(self->dir, "size=50%,nr_inodes=1k,noswap,inode64,huge=within_size"));
	EXPECT_EQ(ALTMMAP_HUGE, ioc_info(make_file("a", 0)).flags);
	EXPECT_EQ(huge_size(), stat_of("a").st_blksize);
	EXPECT_EQ(2, stat_of("a").st_ino);
	EXPECT_EQ(0, system("grep -q ,nr_inodes=1024,inode64,huge /proc/self/mounts"));
	EXPECT_OK(remount(self->dir, "huge=always,inode64,noswap"));
	EXPECT_ERRNO(EINVAL, remount(self->dir, "huge=never"));
	EXPECT_ERRNO(EINVAL, remount(self->dir, "inode32"));
}

TEST_F(options, huge_never)
{
	ASSERT_OK(enter(self->dir, "huge,huge=never"));
	EXPECT_EQ(0, ioc_info(make_file("a", 0)).flags);
	EXPECT_EQ(PAGE, stat_of("a").st_blksize);
}

TEST_F(options, nr_inodes)
{
	struct statfs fs;

	ASSERT_OK(enter(self->dir, "nr_inodes=2"));
	close(make_file("a", 0));
	EXPECT_ERRNO(ENOSPC, mkdir("d", 0700));
	EXPECT_ERRNO(ENOSPC, renameat2(AT_FDCWD, "a", AT_FDCWD, "b", RENAME_WHITEOUT));
	EXPECT_TRUE(S_ISREG(stat_of("a").st_mode));
	ASSERT_OK(statfs(".", &fs));
	EXPECT_EQ(2, fs.f_files);
	EXPECT_EQ(0, fs.f_ffree);
	EXPECT_ERRNO(EINVAL, remount(self->dir, "nr_inodes=1"));
	ASSERT_OK(remount(self->dir, "nr_inodes=0") ?: statfs(".", &fs));
	EXPECT_EQ(0, fs.f_files);
	EXPECT_OK(mkdir("d", 0700));
}

TEST_F(options, nr_inodes_counts_links)
{
	int unnamed;

	ASSERT_OK(enter(self->dir, "nr_inodes=3"));
	close(make_file("a", 0));
	ASSERT_OK(link("a", "b"));
	EXPECT_ERRNO(ENOSPC, link("a", "c"));
	ASSERT_OK(unlink("a") ?: link("b", "c"));
	ASSERT_OK(remount(self->dir, "nr_inodes=4"));

	/* The first name of a file costs nothing more, and a name that is replaced comes back. */
	unnamed = open(".", O_TMPFILE | O_RDWR, 0600);
	ASSERT_OK(linkat(unnamed, "", AT_FDCWD, "d", AT_EMPTY_PATH));
	ASSERT_OK(renameat2(AT_FDCWD, "d", AT_FDCWD, "c", RENAME_EXCHANGE));
	EXPECT_ERRNO(ENOSPC, mkdir("e", 0700));
	ASSERT_OK(rename("c", "d"));
	EXPECT_OK(mkdir("e", 0700));
	EXPECT_ERRNO(ENOSPC, mkdir("f", 0700));
}

TEST_F(options, a_file_takes_more_than_65000_names)
{
	char name[16];

	if (has_fail_nth())
		SKIP(return, "65,000 links take minutes on a debug kernel");
	ASSERT_OK(enter(self->dir, NULL));
	close(make_file("a", 0));
	for (int i = 0; i < 65000; i++) {
		snprintf(name, sizeof(name), "%d", i);
		ASSERT_OK(link("a", name));
	}
	EXPECT_EQ(65001, stat_of("a").st_nlink);
}

TEST_F(options, bad_ones_are_named)
{
	static const char * const bad[][2] = {
		{ "colour", "red" }, { "size", "12x" }, { "size", "2P" }, { "size", "-1" },
		{ "size", NULL }, { "huge", "often" }, { "mode", "9" }, { "mode", "17777" },
		{ "uid", "x" }, { "uid", "4294967295" }, { "gid", "4294967295" },
		{ "size", "%" }, { "size", "1.5%" }, { "size", "5%x" }, { "size", "99999999999%" },
		{ "size", "1.5" }, { "size", "1.G" }, { "size", "1iB" }, { "size", "0x" },
		{ "size", "1.1P" }, { "size", "18446744073709551617" }, { "nr_inodes", "-1" },
		{ "nr_inodes", "5%" }, { "noswap", "1" },
	};
	int fs = fsopen("altmmap", 0);

	for (int i = 0; i < ARRAY_SIZE(bad); i++) {
		char message[128] = "";

		EXPECT_ERRNO(EINVAL, fsconfig(fs, bad[i][1] ? FSCONFIG_SET_STRING : FSCONFIG_SET_FLAG,
					      bad[i][0], bad[i][1], 0));
		EXPECT_OK(read(fs, message, sizeof(message) - 1));
		EXPECT_NE(NULL, strstr(message, bad[i][0]));
	}
	EXPECT_ERRNO(EINVAL, mount_create(self->dir, "altmmap", "size=1M,colour=red"));
}

TEST_F(options, enospc_at_size)
{
	long long before = used_memory();
	int a, b;

	ASSERT_OK(enter(self->dir, NULL));
	ASSERT_OK(set_size(self->dir, 3 * PAGE + 1));
	a = make_file("a", 0);
	EXPECT_ERRNO(ENOSPC, fallocate(a, 0, 0, 5 * PAGE));
	EXPECT_EQ(0, size_of(a));
	EXPECT_EQ(before, used_memory());

	ASSERT_OK(fallocate(a, 0, 0, 3 * PAGE));
	b = make_file("b", 1);
	EXPECT_ERRNO(ENOSPC, pwrite(b, "x", 1, PAGE));
	EXPECT_EQ(PAGE, size_of(b));
	ASSERT_OK(ftruncate(b, 2 * PAGE));
	EXPECT_EQ(SIGBUS, try_store(map_range(b, PAGE, PAGE, PROT_RW, MAP_SHARED), 9).signo);
	ASSERT_OK(ftruncate(a, 0));
	EXPECT_EQ(1, pwrite(b, "x", 1, PAGE));
}

TEST_F(options, remount)
{
	int fd;

	ASSERT_OK(enter(self->dir, "size=1M"));
	fd = make_file("a", 2);
	EXPECT_ERRNO(EINVAL, set_size(self->dir, PAGE));
	EXPECT_ERRNO(EINVAL, mount(NULL, self->dir, NULL, MS_REMOUNT, "huge"));
	ASSERT_OK(set_size(self->dir, 2 * PAGE));
	ASSERT_OK(mount(NULL, self->dir, NULL, MS_REMOUNT, NULL));
	EXPECT_ERRNO(ENOSPC, pwrite(fd, "x", 1, 2 * PAGE));
	ASSERT_OK(set_size(self->dir, 0));
	EXPECT_EQ(1, pwrite(fd, "x", 1, 2 * PAGE));
}

TEST_F(options, statfs)
{
	struct statfs empty, fs;

	ASSERT_OK(enter(self->dir, "size=1M"));
	ASSERT_OK(statfs(".", &empty));
	make_file("a", 3);
	ASSERT_OK(statfs(".", &fs));
	EXPECT_EQ(ALTMMAP_SUPER_MAGIC, fs.f_type);
	EXPECT_EQ(PAGE, fs.f_bsize);
	EXPECT_EQ(MiB / PAGE, fs.f_blocks);
	EXPECT_EQ(MiB / PAGE - 3, fs.f_bavail);
	EXPECT_EQ(empty.f_ffree - 1, fs.f_ffree);

	ASSERT_OK(max_memory_leave(2 * PAGE));
	ASSERT_OK(statfs(".", &fs));
	EXPECT_EQ(2, fs.f_bavail);
	EXPECT_EQ(3, used_blocks());
}

TEST_F(options, unmounting_frees_everything)
{
	long long before = used_memory();
	int fd;

	ASSERT_OK(enter(self->dir, NULL));
	ASSERT_OK(mkdir("d", 0700));
	ASSERT_OK(symlink("d", "l"));
	fd = make_file("d/a", 2);
	ASSERT_OK(chdir("/"));
	EXPECT_ERRNO(EBUSY, umount(self->dir));
	close(fd);
	ASSERT_OK(mount_destroy(self->dir));
	self->dir[0] = '\0';
	EXPECT_EQ(before, used_memory());
}

TEST_HARNESS_MAIN
