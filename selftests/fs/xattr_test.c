// SPDX-License-Identifier: GPL-2.0
/* Extended attributes and POSIX ACLs on a mount, with tmpfs as the control. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <linux/capability.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/xattr.h>

#include "lib/cgroup.h"
#include "lib/mapping.h"

#define USER	1001
#define ACCESS	"system.posix_acl_access"
#define DEFAULT	"system.posix_acl_default"

#define AS_USER(call)	IN_CHILD(become_user(USER, USER) ?: ERRNO_OF(call))

static char large[64 * KiB];

/* Gives @users users, from USER on, the right to read. */
static int set_acl(const char *path, const char *name, int users)
{
	static struct {
		struct posix_acl_xattr_header header;
		struct posix_acl_xattr_entry entries[8000];
	} acl = { { POSIX_ACL_XATTR_VERSION } };
	struct posix_acl_xattr_entry *entry = acl.entries;

	*entry++ = (typeof(*entry)) { ACL_USER_OBJ, 7, -1 };
	for (int i = 0; i < users; i++)
		*entry++ = (typeof(*entry)) { ACL_USER, 4, USER + i };
	*entry++ = (typeof(*entry)) { ACL_GROUP_OBJ, 0, -1 };
	if (users)
		*entry++ = (typeof(*entry)) { ACL_MASK, 4, -1 };
	*entry++ = (typeof(*entry)) { ACL_OTHER, 0, -1 };
	return setxattr(path, name, &acl, (char *)entry - (char *)&acl, 0);
}

static int mode_of(const char *path)
{
	struct stat st;

	return stat(path, &st) ?: st.st_mode & 07777;
}

static int touch(const char *path, int mode)
{
	return mknod(path, S_IFREG | mode, 0);
}

FIXTURE(attrs) {
	char dir[32];
};

FIXTURE_VARIANT(attrs) {
	const char *type;
};

FIXTURE_VARIANT_ADD(attrs, tmpfs) { "tmpfs" };
FIXTURE_VARIANT_ADD(attrs, altmmap) { "altmmap" };

/* tmpfs has user attributes from Linux 6.6 on. */
#define NAME (!strcmp(variant->type, "tmpfs") && !kernel_at_least(6, 6) ? "security.k" : "user.k")

FIXTURE_SETUP(attrs)
{
	ASSERT_OK(mount_create(self->dir, variant->type, NULL));
	ASSERT_OK(chdir(self->dir));
	umask(022);
	ASSERT_OK(touch("a", 0600));
}

FIXTURE_TEARDOWN_PARENT(attrs)
{
	EXPECT_OK(mount_destroy(self->dir));
}

TEST_F(attrs, set_get_list_remove)
{
	char text[32] = "";

	EXPECT_ERRNO(ENODATA, getxattr("a", NAME, text, sizeof(text)));
	EXPECT_ERRNO(ENODATA, setxattr("a", NAME, "x", 1, XATTR_REPLACE));
	EXPECT_ERRNO(EOPNOTSUPP, setxattr("a", "other.k", "x", 1, 0));
	ASSERT_OK(setxattr("a", NAME, "", 0, XATTR_CREATE));
	EXPECT_EQ(0, getxattr("a", NAME, text, sizeof(text)));
	EXPECT_ERRNO(EEXIST, setxattr("a", NAME, "x", 1, XATTR_CREATE));
	ASSERT_OK(setxattr("a", NAME, large, sizeof(large), 0));
	EXPECT_EQ(sizeof(large), getxattr("a", NAME, NULL, 0));
	EXPECT_ERRNO(ERANGE, getxattr("a", NAME, text, sizeof(text)));
	ASSERT_OK(setxattr("a", NAME, "value", 5, XATTR_REPLACE));
	EXPECT_EQ(5, getxattr("a", NAME, text, 5));
	EXPECT_STREQ("value", text);

	EXPECT_EQ(strlen(NAME) + 1, listxattr("a", NULL, 0));
	EXPECT_ERRNO(ERANGE, listxattr("a", text, strlen(NAME)));
	EXPECT_OK(listxattr("a", text, strlen(NAME) + 1));
	EXPECT_STREQ(NAME, text);
	ASSERT_OK(removexattr("a", NAME));
	EXPECT_ERRNO(ENODATA, removexattr("a", NAME));
	EXPECT_EQ(0, listxattr("a", NULL, 0));
}

TEST_F(attrs, trusted_ones_on_every_kind_are_for_root)
{
	static const char * const paths[] = { ".", "a", "dir", "fifo", "link" };

	ASSERT_OK(mkdir("dir", 0755) ?: mkfifo("fifo", 0644) ?: symlink("nowhere", "link"));
	for (int i = 0; i < ARRAY_SIZE(paths); i++) {
		EXPECT_OK(lsetxattr(paths[i], "trusted.k", "v", 1, 0));
		EXPECT_EQ(sizeof("trusted.k"), llistxattr(paths[i], NULL, 0));
		EXPECT_EQ(0, IN_CHILD(become_user(USER, USER) ?: llistxattr(paths[i], NULL, 0)));
	}
}

TEST_F(attrs, a_write_drops_capabilities)
{
	struct vfs_cap_data caps = { VFS_CAP_REVISION_2, { { 1 << CAP_KILL } } };
	int fd = open("a", O_WRONLY);

	ASSERT_EQ(1, write(fd, "x", 1));
	ASSERT_OK(fsetxattr(fd, "security.capability", &caps, sizeof(caps), 0));
	ASSERT_EQ(1, write(fd, "x", 1));
	EXPECT_ERRNO(ENODATA, fgetxattr(fd, "security.capability", NULL, 0));
}

TEST_F(attrs, acl_and_mode_follow_each_other)
{
	EXPECT_EQ(EACCES, AS_USER(open("a", O_RDONLY)));
	ASSERT_OK(set_acl("a", ACCESS, 1));
	EXPECT_EQ(0740, mode_of("a"));
	EXPECT_EQ(sizeof(ACCESS), listxattr("a", NULL, 0));
	EXPECT_EQ(0, AS_USER(open("a", O_RDONLY)));
	EXPECT_EQ(EACCES, AS_USER(open("a", O_WRONLY)));
	EXPECT_EQ(EPERM, AS_USER(set_acl("a", ACCESS, 2)));
	ASSERT_OK(chmod("a", 0600));
	EXPECT_EQ(EACCES, AS_USER(open("a", O_RDONLY)));
	ASSERT_OK(removexattr("a", ACCESS));
	EXPECT_EQ(0600, mode_of("a"));

	/* One that the mode can express is not kept. */
	ASSERT_OK(set_acl("a", ACCESS, 0));
	EXPECT_EQ(0700, mode_of("a"));
	EXPECT_EQ(0, listxattr("a", NULL, 0));
}

TEST_F(attrs, default_acl_replaces_the_umask)
{
	struct stat st;

	ASSERT_OK(touch("b", 0666) ?: mkdir("d", 0777));
	ASSERT_OK(fstat(open(".", O_TMPFILE | O_RDWR, 0666), &st));
	EXPECT_EQ(0644, st.st_mode & 07777);
	EXPECT_EQ(0644, mode_of("b"));
	EXPECT_EQ(0755, mode_of("d"));
	EXPECT_ERRNO(EACCES, set_acl("a", DEFAULT, 1));

	ASSERT_OK(set_acl("d", DEFAULT, 1));
	umask(077);
	ASSERT_OK(touch("d/b", 0666) ?: mkdir("d/e", 0777) ?: symlink("b", "d/l"));
	EXPECT_EQ(0640, mode_of("d/b"));
	EXPECT_EQ(0, AS_USER(open("d/b", O_RDONLY)));
	EXPECT_EQ(sizeof(ACCESS) + sizeof(DEFAULT), listxattr("d/e", NULL, 0));
	EXPECT_EQ(0, llistxattr("d/l", NULL, 0));
}

static int make_tree(const char *name)
{
	return mkdir("from", 0755) ?: rename("a", "from/a") ?: symlink("a", "from/l") ?:
	       setxattr("from/a", name, "v", 1, 0) ?: set_acl("from/a", ACCESS, 1) ?:
	       set_acl("from", DEFAULT, 1);
}

static bool is_copied(const char *name)
{
	return getxattr("to/a", name, NULL, 0) == 1 && getxattr("to/a", ACCESS, NULL, 0) > 0 &&
	       getxattr("to", DEFAULT, NULL, 0) > 0;
}

TEST_F(attrs, cp_keeps_them)
{
	ASSERT_OK(make_tree(NAME));
	EXPECT_EQ(0, system("cp -a --preserve=xattr from to"));
	EXPECT_TRUE(is_copied(NAME));
}

TEST_F(attrs, rsync_keeps_them)
{
	if (system("command -v rsync >/dev/null"))
		SKIP(return, "needs the program rsync");
	ASSERT_OK(make_tree(NAME));
	EXPECT_EQ(0, system("rsync -aAX from/ to"));
	EXPECT_TRUE(is_copied(NAME));
}

FIXTURE(bounds) {
	char dir[32];
};

FIXTURE_SETUP(bounds)
{
	ASSERT_OK(mount_create(self->dir, "altmmap", NULL));
	ASSERT_OK(chdir(self->dir) ?: touch("a", 0600) ?: touch("b", 0600));
}

FIXTURE_TEARDOWN_PARENT(bounds)
{
	EXPECT_OK(mount_destroy(self->dir));
	EXPECT_OK(memcg_destroy());
}

TEST_F(bounds, a_kib_for_each_inode_allowed)
{
	ASSERT_OK(mount(NULL, self->dir, NULL, MS_REMOUNT, "nr_inodes=8"));
	ASSERT_OK(setxattr("a", "user.k", large, 7 * KiB, 0));
	EXPECT_OK(setxattr("a", "user.k", large, 7 * KiB, 0));
	EXPECT_ERRNO(ENOSPC, setxattr("b", "user.k", large, KiB, 0));
	EXPECT_ERRNO(ENOSPC, set_acl("b", ACCESS, 128));
	EXPECT_EQ(0600, mode_of("b"));
	EXPECT_ERRNO(EINVAL, mount(NULL, self->dir, NULL, MS_REMOUNT, "nr_inodes=7"));

	/* There is room for this ACL, but not for a file's copy of it. */
	ASSERT_OK(set_acl(".", DEFAULT, 80));
	EXPECT_ERRNO(ENOSPC, touch("c", 0600));
	ASSERT_OK(unlink("a"));
	ASSERT_OK(touch("c", 0600) ?: unlink("c") ?: removexattr(".", DEFAULT));
	EXPECT_OK(setxattr("b", "user.k", large, 8 * KiB - 24 - sizeof("user.k"), 0));
}

TEST_F(bounds, names_stay_listable)
{
	char name[256];
	int count = 0;

	ASSERT_OK(set_acl("a", ACCESS, 1));
	do
		snprintf(name, sizeof(name), "user.%0250d", count++);
	while (!setxattr("a", name, "", 0, 0) && count < 300);
	EXPECT_EQ(ENOSPC, errno);
	EXPECT_EQ(255 * sizeof(name) + sizeof(ACCESS), listxattr("a", large, sizeof(large)));
}

TEST_F(bounds, charged_to_the_cgroup)
{
	char name[32];

	REQUIRE(NEED_MEMCG);
	ASSERT_OK(memcg_create() ?: memcg_enter());
	for (int i = 0; i < 64; i++) {
		snprintf(name, sizeof(name), "user.%d", i);
		ASSERT_OK(setxattr("a", name, large, 60 * KiB, 0));
	}
	EXPECT_LT(3 * MiB, memcg_get("memory.stat", "kernel "));

	ASSERT_OK(set_acl(".", DEFAULT, 7900));
	for (int i = 0; i < 64; i++) {
		snprintf(name, sizeof(name), "%d", i);
		ASSERT_OK(touch(name, 0600));
	}
	EXPECT_LT(7 * MiB, memcg_get("memory.stat", "kernel "));
}

TEST_HARNESS_MAIN
