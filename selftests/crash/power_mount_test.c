// SPDX-License-Identifier: GPL-2.0
/* Power cuts on a directory: which files they reach, and what happens to names. */

#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <kselftest_harness.h>

#include "lib/feature.h"

#define USER 60001
#define DIRECTORY(name)	open_beside(&self->obj, name, O_RDONLY | O_DIRECTORY)
#define NEW_FILE(name)	new_file(&self->obj, name)

/* It holds one unsynced byte, a 1. */
static int new_file(const struct object *obj, const char *name)
{
	int fd = open_beside(obj, name, O_RDWR | O_CREAT | O_EXCL);

	return fd < 0 || put_byte(fd, 0, 1) ? -1 : fd;
}

FEATURE_FIXTURE(directory, MOUNT_VARIANTS);

TEST_F(directory, a_cut_removes_the_privileges_of_the_files_that_it_changes)
{
	static const uint32_t capability[5] = { 0x2000001, 1 << 13 };
	int root = DIRECTORY("."), files[] = { NEW_FILE("changed"), NEW_FILE("kept") };
	struct stat st;

	ASSERT_OK(power_arm(root) ?: put_byte(files[0], 0, 2));
	for (int i = 0; i < 2; i++)
		ASSERT_OK(fchmod(files[i], 06755) ?:
			  fsetxattr(files[i], "security.capability", capability, sizeof(capability), 0));
	ASSERT_OK(CUT(root));
	for (int i = 0; i < 2; i++) {
		ASSERT_OK(fstat(files[i], &st));
		EXPECT_EQ(i ? 06755 : 0755, st.st_mode & 07777);
		EXPECT_ERRNO(i ? 0 : ENODATA, fgetxattr(files[i], "security.capability", NULL, 0));
	}
}

TEST_F(directory, arms_all_beneath_it_and_nothing_else)
{
	int root = DIRECTORY("."), dir, present, future;

	ASSERT_OK(mkdirat(root, "a", 0777) ?: mkdirat(root, "a/b", 0777));
	dir = DIRECTORY("a");
	present = NEW_FILE("a/b/present");
	ASSERT_OK(power_arm(dir));
	future = NEW_FILE("a/future");
	ASSERT_OK(put_byte(present, 0, 2));
	self->map[0] = 2;
	EXPECT_EQ(ALTMMAP_POWER_ARMED, power_state(future).state);
	EXPECT_EQ(ALTMMAP_POWER_DISARMED, power_state(self->fd).state);
	EXPECT_ERRNO(ENODATA, CUT(root));

	/* An armed file that nobody has open keeps its image all the same. */
	ASSERT_OK(close(present));
	ASSERT_OK(CUT(dir));
	EXPECT_EQ(1, byte_at(open_beside(&self->obj, "a/b/present", O_RDONLY), 0));
	EXPECT_EQ(0, size_of(future));
	EXPECT_EQ(2, self->map[0]);
}

TEST_F(directory, fsync_syncs_one_file_and_syncfs_all)
{
	int root = DIRECTORY("."), one, other;

	ASSERT_OK(power_arm(root));
	one = NEW_FILE("one");
	other = NEW_FILE("other");
	ASSERT_OK(fsync(one));
	ASSERT_OK(fsync(root));
	EXPECT_EQ(1, power_state(root).syncs);
	ASSERT_OK(CUT(root));
	EXPECT_EQ(1, byte_at(one, 0));
	EXPECT_EQ(0, size_of(other));

	self->map[0] = 2;
	ASSERT_OK(put_byte(other, 0, 2));
	ASSERT_OK(syncfs(one));
	EXPECT_EQ(2, power_state(root).syncs);
	self->map[1] = 3;
	sync();
	self->map[2] = 4;
	ASSERT_OK(CUT(root));
	EXPECT_EQ(0, memcmp(self->map, "\2\3", 3));
	EXPECT_EQ(2, byte_at(other, 0));
}

TEST_F(directory, names_and_attributes_are_durable_at_once)
{
	int root = DIRECTORY("."), gone = NEW_FILE("gone");
	struct stat st;

	ASSERT_OK(power_arm(root));
	ASSERT_OK(close(gone) ?: unlinkat(root, "gone", 0));
	ASSERT_OK(mkdirat(root, "dir", 0777));
	ASSERT_OK(renameat(root, "file", root, "dir/moved"));
	ASSERT_OK(linkat(root, "dir/moved", root, "link", 0));
	ASSERT_OK(fchmod(self->fd, 0640));
	ASSERT_OK(CUT(root));

	EXPECT_ERRNO(ENOENT, faccessat(root, "gone", F_OK, 0));
	EXPECT_ERRNO(ENOENT, faccessat(root, "file", F_OK, 0));
	ASSERT_OK(fstatat(root, "dir/moved", &st, 0));
	EXPECT_EQ(2, st.st_nlink);
	EXPECT_EQ(S_IFREG | 0640, st.st_mode);
}

TEST_F(directory, renaming_neither_arms_nor_disarms)
{
	int root = DIRECTORY("."), dir, leaver;

	ASSERT_OK(mkdirat(root, "dir", 0777));
	dir = DIRECTORY("dir");
	ASSERT_OK(power_arm(dir));
	leaver = NEW_FILE("dir/leaver");
	ASSERT_OK(renameat(dir, "leaver", root, "left") ?: renameat(root, "file", dir, "came"));
	self->map[0] = 1;
	ASSERT_OK(CUT(dir));
	EXPECT_EQ(0, size_of(leaver));
	EXPECT_EQ(1, self->map[0]);
}

TEST_F(directory, is_controlled_where_it_was_armed)
{
	int root = DIRECTORY("."), dir, inner, one, other;

	ASSERT_OK(mkdirat(root, "a", 0777) ?: mkdirat(root, "a/b", 0777));
	dir = DIRECTORY("a");
	inner = DIRECTORY("a/b");
	ASSERT_OK(power_arm(self->fd));
	EXPECT_ERRNO(EBUSY, power_arm(root));
	EXPECT_EQ(ALTMMAP_POWER_DISARMED, power_state(root).state);
	ASSERT_OK(power_disarm(self->fd));

	ASSERT_OK(power_arm(dir));
	one = NEW_FILE("a/one");
	other = NEW_FILE("a/other");
	EXPECT_ERRNO(EBUSY, power_arm(root));
	EXPECT_ERRNO(EBUSY, power_arm(inner));
	EXPECT_ERRNO(EBUSY, power_arm(one));
	EXPECT_ERRNO(EBUSY, power_disarm(inner));
	EXPECT_ERRNO(EBUSY, power_disarm(one));
	EXPECT_ERRNO(EBUSY, CUT(inner, .at_sync = 1));
	EXPECT_ERRNO(EBUSY, CUT(one, .at_sync = 1));

	ASSERT_OK(CUT(one));
	EXPECT_EQ(0, size_of(one));
	EXPECT_EQ(1, size_of(other));
	ASSERT_OK(power_disarm(dir));
	EXPECT_ERRNO(ENODATA, CUT(other));
	EXPECT_OK(power_arm(root));
}

TEST_F(directory, nothing_changes_while_the_power_is_off)
{
	int root = DIRECTORY("."), dir, one, other;

	ASSERT_OK(mkdirat(root, "a", 0777) ?: mkdirat(root, "a/empty", 0777));
	dir = DIRECTORY("a");
	ASSERT_OK(power_arm(dir));
	ASSERT_OK(CUT(dir, .at_sync = 2));
	one = NEW_FILE("a/one");
	other = NEW_FILE("a/other");
	ASSERT_OK(fsync(one));
	ASSERT_OK(fsync(self->fd));
	ASSERT_ERRNO(EIO, fsync(other));

	EXPECT_ERRNO(EIO, fsync(one));
	EXPECT_ERRNO(EIO, syncfs(one));
	EXPECT_ERRNO(EIO, NEW_FILE("a/new"));
	EXPECT_ERRNO(EIO, mkdirat(dir, "new", 0777));
	EXPECT_ERRNO(EIO, linkat(dir, "one", dir, "new", 0));
	EXPECT_ERRNO(EIO, renameat(dir, "one", root, "new"));
	EXPECT_ERRNO(EIO, renameat(root, "file", dir, "one"));
	EXPECT_ERRNO(EIO, unlinkat(dir, "one", 0));
	EXPECT_ERRNO(EIO, unlinkat(dir, "empty", AT_REMOVEDIR));
	EXPECT_OK(ftruncate(one, 0));
	EXPECT_OK(fsync(NEW_FILE("outside")));

	ASSERT_OK(CUT(dir));
	EXPECT_EQ(1, byte_at(one, 0));
	EXPECT_EQ(0, size_of(other));
	EXPECT_OK(unlinkat(dir, "one", 0));
}

/* Which of 32 new files keep their byte. */
static uint32_t lucky_files(const struct object *obj, const char *name)
{
	int root = open_beside(obj, ".", O_RDONLY), dir, fds[32], i;
	struct altmmap_cut half = { .keep_percent = 50, .seed = 3 };
	uint32_t kept = 0;
	char path[32];

	if (mkdirat(root, name, 0777))
		die("mkdir");
	dir = open_beside(obj, name, O_RDONLY);
	if (power_arm(dir))
		die("ALTMMAP_IOC_ARM");
	for (i = 0; i < 32; i++) {
		sprintf(path, "%s/%s%d", name, name, i);
		fds[i] = new_file(obj, path);
	}
	if (power_cut(dir, half))
		die("ALTMMAP_IOC_CUT");
	for (i = 0; i < 32; i++)
		kept |= (uint32_t)(byte_at(fds[i], 0) == 1) << i;
	return kept;
}

TEST_F(directory, luck_follows_the_order_of_creation)
{
	uint32_t kept = lucky_files(&self->obj, "first");

	EXPECT_GE(__builtin_popcount(kept), 6);
	EXPECT_LE(__builtin_popcount(kept), 26);
	EXPECT_EQ(kept, lucky_files(&self->obj, "second"));
}

TEST_F(directory, user_arms_only_own_files)
{
	int root = DIRECTORY("."), dir, own, foreign;

	ASSERT_OK(mkdirat(root, "dir", 0777));
	dir = DIRECTORY("dir");
	own = NEW_FILE("dir/own");
	foreign = NEW_FILE("dir/foreign");
	ASSERT_OK(fchown(dir, USER, USER) ?: fchown(own, USER, USER));
	EXPECT_EQ(EPERM, IN_CHILD(become_user(USER, USER) ?: ERRNO_OF(power_arm(root))));
	ASSERT_EQ(0, IN_CHILD(become_user(USER, USER) ?: ERRNO_OF(power_arm(dir))));

	ASSERT_OK(put_byte(own, 0, 2) ?: put_byte(foreign, 0, 2));
	ASSERT_EQ(0, IN_CHILD(become_user(USER, USER) ?: ERRNO_OF(CUT(dir))));
	EXPECT_EQ(1, byte_at(own, 0));
	EXPECT_EQ(2, byte_at(foreign, 0));

	/* Nor one that has changed hands since. */
	ASSERT_OK(put_byte(own, 0, 3) ?: fchown(own, 0, 0));
	ASSERT_EQ(0, IN_CHILD(become_user(USER, USER) ?: ERRNO_OF(CUT(dir))));
	EXPECT_EQ(3, byte_at(own, 0));

	/* Nor may the directory's owner work what root has armed. */
	ASSERT_OK(power_disarm(dir) ?: power_arm(dir));
	EXPECT_EQ(EPERM, IN_CHILD(become_user(USER, USER) ?: ERRNO_OF(CUT(dir))));
	EXPECT_EQ(EPERM, IN_CHILD(become_user(USER, USER) ?: ERRNO_OF(power_arm(dir))));
	EXPECT_EQ(EPERM, IN_CHILD(become_user(USER, USER) ?: ERRNO_OF(power_disarm(dir))));
}

TEST_F(directory, arms_a_file_by_any_of_its_names)
{
	int root = DIRECTORY("."), dir, file;

	ASSERT_OK(mkdirat(root, "dir", 0777));
	dir = DIRECTORY("dir");
	file = NEW_FILE("dir/file");
	ASSERT_OK(linkat(dir, "file", root, "link", 0));
	ASSERT_OK(power_arm(dir));
	EXPECT_EQ(ALTMMAP_POWER_ARMED, power_state(file).state);
}

TEST_F(directory, no_cut_through_a_read_only_mount)
{
	int root = DIRECTORY(".");

	ASSERT_OK(power_arm(root));
	self->map[0] = 1;
	ASSERT_OK(unshare(CLONE_NEWNS));
	ASSERT_OK(mount(NULL, self->obj.dir, NULL, MS_REMOUNT | MS_BIND | MS_RDONLY, NULL));
	EXPECT_ERRNO(EROFS, CUT(DIRECTORY(".")));
	EXPECT_EQ(1, self->map[0]);
}

TEST_F(directory, limit_on_armed_directories)
{
	int root = DIRECTORY("."), dir;
	char name[16];

	for (int i = 0; i <= ALTMMAP_MAX_ARMED_DIRS; i++) {
		sprintf(name, "%d", i);
		ASSERT_OK(mkdirat(root, name, 0777));
		dir = DIRECTORY(name);
		ASSERT_ERRNO(i < ALTMMAP_MAX_ARMED_DIRS ? 0 : ENOSPC, power_arm(dir));
	}
	ASSERT_OK(unlinkat(root, "0", AT_REMOVEDIR));
	EXPECT_OK(power_arm(dir));
}

TEST_HARNESS_MAIN
