// SPDX-License-Identifier: GPL-2.0
/* An altmmap mount as a layer of an overlay, whose files it then sees under another's path. */
#include <fcntl.h>
#include <sys/stat.h>

#include "kselftest_harness.h"
#include "lib/backed.h"

FIXTURE(layer) {
	char lower[32], upper[32], merged[32];
	int lower_dir, upper_dir, dir;
};

FIXTURE_VARIANT(layer) {
	const char *lower, *upper;
};

FIXTURE_VARIANT_ADD(layer, lower) { "altmmap", "tmpfs" };
FIXTURE_VARIANT_ADD(layer, upper) { "tmpfs", "altmmap" };

FIXTURE_SETUP(layer)
{
	char options[160];
	int fd;

	REQUIRE(NEED_OVERLAY);
	ASSERT_OK(mount_create(self->lower, variant->lower, ""));
	ASSERT_OK(mount_create(self->upper, variant->upper, ""));
	self->lower_dir = open(self->lower, O_PATH);
	self->upper_dir = open(self->upper, O_PATH);
	ASSERT_OK(mkdirat(self->upper_dir, "u", 0755) ?: mkdirat(self->upper_dir, "w", 0755));
	fd = openat(self->lower_dir, "old", O_WRONLY | O_CREAT, 0600);
	ASSERT_OK(write_bytes(fd, 0, 2 * PAGE, 'o') ?: close(fd));
	ASSERT_OK(mkdirat(self->lower_dir, "tree", 0755));
	ASSERT_OK(mkdirat(self->lower_dir, "tree/sub", 0755));
	ASSERT_OK(mknodat(self->lower_dir, "tree/file", S_IFREG | 0600, 0));

	snprintf(options, sizeof(options), "lowerdir=%s,upperdir=%s/u,workdir=%s/w",
		 self->lower, self->upper, self->upper);
	ASSERT_OK(mount_create(self->merged, "overlay", options));
	self->dir = open(self->merged, O_PATH);
}

FIXTURE_TEARDOWN_PARENT(layer)
{
	EXPECT_OK(mount_destroy(self->merged));
	EXPECT_OK(mount_destroy(self->upper));
	EXPECT_OK(mount_destroy(self->lower));
}

TEST_F(layer, file_can_be_read_and_mapped)
{
	int fd = openat(self->dir, "old", O_RDONLY);
	char *map;

	ASSERT_OK(fd);
	EXPECT_TRUE(reads_as(fd, 0, 2 * PAGE, 'o'));
	map = mmap(NULL, 2 * PAGE, PROT_READ, MAP_SHARED, fd, 0);
	ASSERT_OK(map);
	EXPECT_TRUE(all_bytes(map, 'o', 2 * PAGE));
}

TEST_F(layer, new_file_reaches_the_upper_layer)
{
	int fd = openat(self->dir, "new", O_RDWR | O_CREAT, 0600), real;
	char *map;

	ASSERT_OK(fd);
	ASSERT_OK(write_bytes(fd, 0, PAGE, 'w') ?: ftruncate(fd, 2 * PAGE));
	map = mmap(NULL, 2 * PAGE, PROT_RW, MAP_SHARED, fd, 0);
	ASSERT_OK(map);
	memset(map + PAGE, 's', PAGE);
	ASSERT_OK(msync(map, 2 * PAGE, MS_SYNC) ?: fsync(fd));
	real = openat(self->upper_dir, "u/new", O_RDONLY);
	EXPECT_TRUE(reads_as(real, 0, PAGE, 'w'));
	EXPECT_TRUE(reads_as(real, PAGE, PAGE, 's'));
}

TEST_F(layer, writing_copies_up)
{
	int fd = openat(self->dir, "old", O_RDWR);

	ASSERT_OK(fd);
	ASSERT_OK(write_bytes(fd, 0, PAGE, 'w'));
	EXPECT_TRUE(reads_as(fd, 0, PAGE, 'w'));
	EXPECT_TRUE(reads_as(fd, PAGE, PAGE, 'o'));
	EXPECT_TRUE(reads_as(openat(self->lower_dir, "old", O_RDONLY), 0, 2 * PAGE, 'o'));
}

TEST_F(layer, lower_names_can_be_removed_and_renamed)
{
	ASSERT_OK(fchdir(self->dir));
	EXPECT_EQ(0, system("rm -r tree"));
	EXPECT_ERRNO(ENOENT, access("tree", F_OK));
	ASSERT_OK(mkdir("tree", 0755));
	EXPECT_ERRNO(ENOENT, access("tree/sub", F_OK));

	ASSERT_OK(rename("old", "new"));
	EXPECT_ERRNO(ENOENT, access("old", F_OK));
	EXPECT_TRUE(reads_as(open("new", O_RDONLY), 0, 2 * PAGE, 'o'));
}

TEST_HARNESS_MAIN
