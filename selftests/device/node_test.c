// SPDX-License-Identifier: GPL-2.0
/* The life of a node, from CREATE to DESTROY. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include "lib/mapping.h"

#define NODE_VARIANT(fixture) WAY_VARIANT(fixture, plain, WAY_NODE, 0)

OBJECT_FIXTURE(node, NODE_VARIANT);

TEST(made_at_load)
{
	struct stat st;

	ASSERT_OK(stat(ALTMMAP_CONTROL_PATH, &st));
	EXPECT_TRUE(S_ISCHR(st.st_mode));
	ASSERT_OK(stat(ALTMMAP_NODE_PREFIX "0", &st));
	EXPECT_TRUE(S_ISCHR(st.st_mode));
	EXPECT_EQ(read_number("/sys/class/altmmap/altmmap0/size"), st.st_size);
}

TEST(stat_gives_the_size_before_any_open)
{
	int node = node_create(5 * GiB + 1, 0);
	struct stat st = { 0 };
	char path[32];

	ASSERT_OK(node);
	snprintf(path, sizeof(path), ALTMMAP_NODE_PREFIX "%d", node);
	EXPECT_OK(stat(path, &st));
	EXPECT_OK(node_destroy(node));
	EXPECT_EQ(5 * GiB + 1, st.st_size);
	EXPECT_EQ(S_IFCHR | 0600, st.st_mode);
}

TEST(takes_the_lowest_free_number)
{
	int first = node_create(0, 0), second = node_create(0, 0);

	EXPECT_LT(first, second);
	EXPECT_OK(node_destroy(first));
	EXPECT_EQ(first, node_create(0, 0));
	EXPECT_OK(node_destroy(first));
	EXPECT_OK(node_destroy(second));
}

TEST_F(node, refuses_the_calls_of_regular_files)
{
	EXPECT_ERRNO(EINVAL, ftruncate(self->obj.fd, 0));
	EXPECT_ERRNO(ENODEV, fallocate(self->obj.fd, 0, 0, PAGE));
	EXPECT_ERRNO(ENODEV, madvise(map_shared(&self->obj), PAGE, MADV_REMOVE));
	EXPECT_ERRNO(EINVAL, copy_file_range(self->obj.fd, NULL, fd_create(0, 0), NULL, 1, 0));
	EXPECT_EQ(OBJECT_SIZE, size_of(self->obj.fd));
}

TEST_F(node, destroy_is_refused_while_in_use)
{
	int node = self->obj.node, regular = ioc_flags(self->obj.fd, ALTMMAP_IOC_GET_FD, 0);
	char *p;

	number_pages(regular, 1);
	ASSERT_OK(close(self->obj.fd));
	EXPECT_ERRNO(EBUSY, node_destroy(node));
	ASSERT_OK(close(regular));

	self->obj.fd = object_open(&self->obj, O_RDONLY);
	EXPECT_ERRNO(EBUSY, node_destroy(node));
	p = map_range(self->obj.fd, 0, PAGE, PROT_READ, MAP_PRIVATE);
	ASSERT_OK(close(self->obj.fd));
	EXPECT_ERRNO(EBUSY, node_destroy(node));
	EXPECT_ERRNO(EBUSY, control_ioctl(ALTMMAP_IOC_DESTROY,
					  &(struct altmmap_destroy){ node, ALTMMAP_DESTROY_FORCE }));
	EXPECT_EQ(1, p[0]);
}

TEST_F(node, destroy_frees_the_pages_and_the_name)
{
	long long before = used_memory();
	int node = self->obj.node;

	number_pages(self->obj.fd, 3);
	ASSERT_OK(close(self->obj.fd));
	EXPECT_EQ(before + 3 * PAGE, used_memory());
	ASSERT_OK(node_destroy(node));
	self->obj.node = -1;

	EXPECT_EQ(before, used_memory());
	EXPECT_ERRNO(ENOENT, access(self->obj.path, F_OK));
	EXPECT_EQ(-1, read_number("/sys/class/altmmap/altmmap%d/size", node));
	EXPECT_ERRNO(ENOENT, node_destroy(node));
}

TEST_F(node, old_name_does_not_reach_its_successor)
{
	int stale = object_open(&self->obj, O_PATH);

	number_pages(self->obj.fd, 1);
	ASSERT_OK(close(self->obj.fd));
	ASSERT_OK(node_destroy(self->obj.node));
	ASSERT_EQ(self->obj.node, node_create(PAGE, 0));
	EXPECT_ERRNO(ENXIO, fd_reopen(stale, O_RDONLY));
	EXPECT_EQ(0, byte_at(object_open(&self->obj, O_RDONLY), 0));
}

TEST_F(node, made_with_mknod)
{
	char dir[32], path[64], *p = map_shared(&self->obj), *q;
	struct stat st;
	int fd;

	ASSERT_OK(fstat(self->obj.fd, &st));
	ASSERT_OK(mount_create(dir, "tmpfs", NULL));
	snprintf(path, sizeof(path), "%s/node", dir);
	EXPECT_OK(mknod(path, S_IFCHR | 0600, st.st_rdev));
	fd = open(path, O_RDWR);
	q = mmap(NULL, PAGE, PROT_RW, MAP_SHARED, fd, 0);

	p[0] = 9;
	EXPECT_EQ(9, try_load(q).value);
	EXPECT_OK(ioc_resize(fd, PAGE));
	EXPECT_EQ(0, size_of(fd));
	EXPECT_EQ(PAGE, size_of(self->obj.fd));
	EXPECT_OK(ioc_resize(self->obj.fd, 0));
	EXPECT_LOAD_SIGBUS(q);

	munmap(q, PAGE);
	close(fd);
	EXPECT_OK(mount_destroy(dir));
}

TEST_HARNESS_MAIN
