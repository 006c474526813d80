// SPDX-License-Identifier: GPL-2.0
/* The calls that only regular files take: ftruncate, fallocate and their kin. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <sys/resource.h>

#include "lib/mapping.h"

#define PUNCH	(FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE)

#define WITH_CONTROL(fixture)	CONTROL_VARIANT(fixture); REGULAR_VARIANTS(fixture)

OBJECT_FIXTURE(regular, WITH_CONTROL);

TEST_F(regular, ftruncate)
{
	char *p = map_shared(&self->obj);
	int fd = self->obj.fd;

	number_pages(fd, 3);
	ASSERT_OK(ftruncate(fd, PAGE + 5));
	EXPECT_EQ(PAGE + 5, size_of(fd));
	EXPECT_LOAD_SIGBUS(p + 2 * PAGE);
	ASSERT_OK(ftruncate(fd, OBJECT_SIZE));
	EXPECT_TRUE(all_bytes(p + PAGE, 2, 5));
	EXPECT_TRUE(all_bytes(p + PAGE + 5, 0, 2 * PAGE));

	EXPECT_ERRNO(EINVAL, ftruncate(fd, -1));
	EXPECT_ERRNO(EINVAL, ftruncate(object_open(&self->obj, O_RDONLY), 0));
	ASSERT_OK(truncate(self->obj.path, 0));
	EXPECT_EQ(0, allocated_bytes(fd));
}

TEST_F(regular, fallocate_reserves_and_grows)
{
	int fd = self->obj.fd;

	number_pages(fd, 1);
	ASSERT_OK(fallocate(fd, 0, 0, FOLIO + 1));
	EXPECT_EQ(2 * FOLIO, allocated_bytes(fd));
	EXPECT_EQ(OBJECT_SIZE, size_of(fd));
	ASSERT_OK(fallocate(fd, 0, OBJECT_SIZE, 7));
	EXPECT_EQ(2 * FOLIO + PAGE, allocated_bytes(fd));
	EXPECT_EQ(OBJECT_SIZE + 7, size_of(fd));
	EXPECT_EQ(1, byte_at(fd, 0));
}

TEST_F(regular, fallocate_keep_size)
{
	char *p = map_range(self->obj.fd, OBJECT_SIZE, 2 * PAGE, PROT_RW, MAP_SHARED);
	int fd = self->obj.fd;

	ASSERT_OK(fallocate(fd, FALLOC_FL_KEEP_SIZE, OBJECT_SIZE, 2 * PAGE));
	EXPECT_EQ(OBJECT_SIZE, size_of(fd));
	EXPECT_EQ(2 * PAGE, allocated_bytes(fd));
	EXPECT_LOAD_SIGBUS(p);
	EXPECT_ERRNO(ENXIO, lseek(fd, 0, SEEK_DATA));

	ASSERT_OK(ftruncate(fd, OBJECT_SIZE + PAGE));
	EXPECT_EQ(2 * PAGE, allocated_bytes(fd));
	EXPECT_EQ(0, p[0]);
	EXPECT_LOAD_SIGBUS(p + PAGE);
	ASSERT_OK(ftruncate(fd, OBJECT_SIZE));
	EXPECT_EQ(0, allocated_bytes(fd));
}

TEST_F(regular, fallocate_punch_hole)
{
	char *p = map_shared(&self->obj);

	p[FOLIO - 1] = 1;
	p[FOLIO] = 2;
	p[FOLIO + 1] = 3;
	ASSERT_OK(fallocate(self->obj.fd, PUNCH, 0, FOLIO + 1));
	EXPECT_EQ(FOLIO, lseek(self->obj.fd, 0, SEEK_DATA));
	EXPECT_TRUE(all_bytes(p + FOLIO - 1, 0, 2));
	EXPECT_EQ(3, p[FOLIO + 1]);
}

TEST_F(regular, fallocate_zero_range)
{
	char *p = map_shared(&self->obj);
	int fd = self->obj.fd;

	memset(p, 1, 3 * PAGE);
	if (variant->way == WAY_TMPFS) {
		EXPECT_ERRNO(EOPNOTSUPP, fallocate(fd, FALLOC_FL_ZERO_RANGE, 0, PAGE));
		return;
	}
	ASSERT_OK(fallocate(fd, FALLOC_FL_ZERO_RANGE, 5, 2 * PAGE));
	EXPECT_GE(lseek(fd, 0, SEEK_HOLE), 3 * PAGE);
	EXPECT_TRUE(all_bytes(p, 1, 5));
	EXPECT_TRUE(all_bytes(p + 5, 0, 2 * PAGE));
	EXPECT_TRUE(all_bytes(p + 2 * PAGE + 5, 1, PAGE - 5));

	ASSERT_OK(fallocate(fd, FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE, OBJECT_SIZE, 9));
	EXPECT_EQ(OBJECT_SIZE, size_of(fd));
	ASSERT_OK(fallocate(fd, FALLOC_FL_ZERO_RANGE, OBJECT_SIZE, 9));
	EXPECT_EQ(OBJECT_SIZE + 9, size_of(fd));
	EXPECT_EQ(OBJECT_SIZE, lseek(fd, huge_size(), SEEK_DATA));
}

TEST_F(regular, fallocate_errors)
{
	int fd = self->obj.fd;

	EXPECT_ERRNO(EINVAL, fallocate(fd, 0, 0, 0));
	EXPECT_ERRNO(EFBIG, fallocate(fd, 0, INT64_MAX, PAGE));
	EXPECT_ERRNO(EOPNOTSUPP, fallocate(fd, FALLOC_FL_COLLAPSE_RANGE, 0, PAGE));
	EXPECT_ERRNO(EOPNOTSUPP, fallocate(fd, FALLOC_FL_INSERT_RANGE, 0, PAGE));
	EXPECT_ERRNO(EBADF, fallocate(object_open(&self->obj, O_RDONLY), 0, 0, PAGE));
	if (variant->way != WAY_TMPFS) {
		EXPECT_ERRNO(EFBIG, fallocate(fd, 0, ALTMMAP_MAX_SIZE, 1));
		EXPECT_ERRNO(EFBIG, ftruncate(fd, ALTMMAP_MAX_SIZE + 1));
	}
	EXPECT_EQ(OBJECT_SIZE, size_of(fd));
}

TEST_F(regular, madv_remove)
{
	char *p = map_shared(&self->obj), *other = map_shared(&self->obj);

	number_pages(self->obj.fd, 3);
	EXPECT_EQ(2, other[PAGE]);
	ASSERT_OK(madvise(p + PAGE, PAGE, MADV_REMOVE));
	EXPECT_EQ(1, other[PAGE - 1]);
	EXPECT_TRUE(all_bytes(other + PAGE, 0, PAGE));
	EXPECT_EQ(3, other[2 * PAGE]);
	EXPECT_ERRNO(EACCES, madvise(map_private(&self->obj), PAGE, MADV_REMOVE));
	ASSERT_OK(madvise(p, OBJECT_SIZE, MADV_REMOVE));
	EXPECT_EQ(0, allocated_bytes(self->obj.fd));
}

TEST_F(regular, copy_file_range)
{
	int fd = self->obj.fd, other = fd_create(0, 0);
	off64_t from = PAGE - 1, to = OBJECT_SIZE;

	number_pages(fd, 2);
	ASSERT_EQ(PAGE + 2, copy_file_range(fd, &from, fd, &to, PAGE + 2, 0));
	EXPECT_EQ(OBJECT_SIZE + PAGE + 2, size_of(fd));
	EXPECT_EQ(1, byte_at(fd, OBJECT_SIZE));
	EXPECT_EQ(2, byte_at(fd, OBJECT_SIZE + PAGE));
	EXPECT_EQ(0, byte_at(fd, OBJECT_SIZE + PAGE + 1));

	EXPECT_ERRNO(variant->way == WAY_TMPFS ? EXDEV : 0,
		     copy_file_range(fd, NULL, other, NULL, 2 * PAGE, 0));
	EXPECT_EQ(variant->way == WAY_TMPFS ? -1 : 2, byte_at(other, 2 * PAGE - 1));
}

TEST_F(regular, rlimit_fsize)
{
	struct rlimit limit = { 2 * OBJECT_SIZE, 2 * OBJECT_SIZE };
	off_t most = limit.rlim_cur;
	int fd = self->obj.fd;

	ASSERT_OK(setrlimit(RLIMIT_FSIZE, &limit));
	signal(SIGXFSZ, SIG_DFL);
	EXPECT_EQ(128 + SIGXFSZ, IN_CHILD(ftruncate(fd, most + 1)));
	signal(SIGXFSZ, SIG_IGN);
	EXPECT_ERRNO(EFBIG, object_resize(&self->obj, most + 1));
	EXPECT_ERRNO(EFBIG, fallocate(fd, 0, most, 1));
	EXPECT_ERRNO(EFBIG, pwrite(fd, "x", 1, most));
	EXPECT_ERRNO(EFBIG, fd_create(most + 1, 0));
	EXPECT_EQ(OBJECT_SIZE, size_of(fd));
	EXPECT_EQ(1, pwrite(fd, "xy", 2, most - 1));
	EXPECT_EQ(most, size_of(fd));
}

static int append_records(struct object *obj, int value)
{
	int fd = object_open(obj, O_WRONLY | O_APPEND);
	char record[1000];

	memset(record, value, sizeof(record));
	for (int i = 0; i < 50; i++) {
		if (write(fd, record, sizeof(record)) != sizeof(record))
			return 1;
	}
	return 0;
}

TEST_F(regular, racing_appends_stay_whole)
{
	char *p = map_range(self->obj.fd, OBJECT_SIZE, 100000, PROT_READ, MAP_SHARED);
	pid_t child = child_fork();

	if (!child)
		_exit(append_records(&self->obj, 1));
	EXPECT_EQ(0, append_records(&self->obj, 2));
	EXPECT_EQ(0, child_wait(child));
	ASSERT_EQ(OBJECT_SIZE + 100000, size_of(self->obj.fd));
	for (int at = 0; at < 100000; at += 1000)
		ASSERT_TRUE(p[at] && all_bytes(p + at, p[at], 1000));
}

TEST_HARNESS_MAIN
