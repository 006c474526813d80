// SPDX-License-Identifier: GPL-2.0
/* The errors of mmap(2). */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <sched.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <linux/fs.h>

#include "lib/mapping.h"

#define MAX_MAP_COUNT	"/proc/sys/vm/max_map_count"
#define NOBODY		65534

static int map_error(int fd, int prot, int flags)
{
	return ERRNO_OF(mmap(NULL, PAGE, prot, flags, fd, 0));
}

OBJECT_FIXTURE(errors, ALL_AND_CLONE);

TEST_F(errors, eacces_not_open_for_reading)
{
	int fd = object_open(&self->obj, O_WRONLY);

	EXPECT_EQ(EACCES, map_error(fd, PROT_READ, MAP_SHARED));
	EXPECT_EQ(EACCES, map_error(fd, PROT_WRITE, MAP_SHARED));
	EXPECT_EQ(EACCES, map_error(fd, PROT_NONE, MAP_PRIVATE));
}

TEST_F(errors, eacces_not_open_for_writing)
{
	int fd = object_open(&self->obj, O_RDONLY);
	char *p = map_range(fd, 0, OBJECT_SIZE, PROT_READ, MAP_SHARED);

	EXPECT_EQ(EACCES, map_error(fd, PROT_RW, MAP_SHARED));
	EXPECT_ERRNO(EACCES, mprotect(p, PAGE, PROT_RW));
	map_range(fd, 0, OBJECT_SIZE, PROT_RW, MAP_PRIVATE)[0] = 9;
	EXPECT_EQ(0, p[0]);
}

/* O_APPEND does not make a file append-only. The attribute does, where there is one. */
TEST_F(errors, eacces_append_only)
{
	int fd = object_open(&self->obj, O_RDWR | O_APPEND), attributes = FS_APPEND_FL;
	bool mounted = variant->way == WAY_TMPFS || variant->way == WAY_MOUNT;

	EXPECT_ERRNO(mounted ? 0 : ENOTTY, ioctl(fd, FS_IOC_SETFLAGS, &attributes));
	EXPECT_EQ(mounted ? EACCES : 0, map_error(fd, PROT_RW, MAP_SHARED));
}

TEST_F(errors, eagain_too_much_locked)
{
	struct rlimit limit = { PAGE, PAGE };

	ASSERT_OK(setrlimit(RLIMIT_MEMLOCK, &limit));
	ASSERT_OK(become_user(NOBODY, NOBODY));
	EXPECT_EQ(0, map_error(self->obj.fd, PROT_READ, MAP_SHARED | MAP_LOCKED));
	EXPECT_EQ(EAGAIN, map_error(self->obj.fd, PROT_READ, MAP_SHARED | MAP_LOCKED));
}

TEST_F(errors, file_locks_are_no_obstacle)
{
	struct flock lock = { .l_type = F_WRLCK };
	int other = object_open(&self->obj, O_RDWR);

	ASSERT_OK(fcntl(other, F_OFD_SETLK, &lock));
	ASSERT_OK(flock(other, LOCK_EX));
	EXPECT_ERRNO(EAGAIN, fcntl(self->obj.fd, F_OFD_SETLK, &lock));
	EXPECT_ERRNO(EAGAIN, flock(self->obj.fd, LOCK_SH | LOCK_NB));
	EXPECT_EQ(0, map_error(self->obj.fd, PROT_RW, MAP_SHARED));
}

TEST_F(errors, ebadf)
{
	int fd = object_open(&self->obj, O_PATH);

	ASSERT_OK(fd);
	EXPECT_EQ(EBADF, map_error(fd, PROT_READ, MAP_SHARED));
	ASSERT_OK(close(self->obj.fd));
	EXPECT_EQ(EBADF, map_error(self->obj.fd, PROT_READ, MAP_SHARED));
}

TEST_F(errors, einval_address_length_offset)
{
	char *p = map_anonymous(2 * PAGE);
	int fd = self->obj.fd;

	EXPECT_ERRNO(EINVAL, mmap(NULL, 0, PROT_READ, MAP_SHARED, fd, 0));
	EXPECT_ERRNO(EINVAL, mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, 1));
	EXPECT_ERRNO(EINVAL, mmap(p + 1, PAGE, PROT_READ, MAP_SHARED | MAP_FIXED, fd, 0));
}

TEST_F(errors, einval_flags)
{
	EXPECT_EQ(EINVAL, map_error(self->obj.fd, PROT_READ, 0));
	EXPECT_EQ(EINVAL, map_error(self->obj.fd, PROT_READ, MAP_PRIVATE | MAP_GROWSDOWN));
	EXPECT_EQ(EINVAL, map_error(self->obj.fd, PROT_READ, MAP_SHARED | MAP_HUGETLB));
}

TEST_F(errors, shared_with_private_means_validate)
{
	int both = MAP_SHARED | MAP_PRIVATE;

	map_range(self->obj.fd, 0, PAGE, PROT_RW, both)[0] = 9;
	EXPECT_EQ(9, byte_at(self->obj.fd, 0));
	EXPECT_EQ(EOPNOTSUPP, map_error(self->obj.fd, PROT_RW, both | MAP_SYNC));
}

TEST_F(errors, enomem_address_space)
{
	struct rlimit limit = { 256 * MiB, 256 * MiB };
	int fd = self->obj.fd;

	EXPECT_ERRNO(ENOMEM, mmap(NULL, -PAGE, PROT_READ, MAP_SHARED, fd, 0));
	EXPECT_ERRNO(ENOMEM, mmap((void *)-PAGE, PAGE, PROT_READ, MAP_SHARED | MAP_FIXED, fd, 0));
	ASSERT_OK(setrlimit(RLIMIT_AS, &limit));
	EXPECT_ERRNO(ENOMEM, mmap(NULL, limit.rlim_cur, PROT_READ, MAP_SHARED, fd, 0));
}

#ifdef SYS_mmap2
/* The kernel's page numbers have 64 bits, so only the old stat can overflow. */
TEST_F(errors, eoverflow)
{
	char old_stat[256], *p;

	ASSERT_OK(object_resize(&self->obj, 32 * TiB));
	p = (char *)syscall(SYS_mmap2, NULL, 2 * PAGE, PROT_RW, MAP_SHARED, self->obj.fd, ~0UL);
	ASSERT_OK(p);
	p[PAGE] = 9;
	EXPECT_EQ(9, byte_at(self->obj.fd, 16 * TiB));
	EXPECT_EQ(0, byte_at(self->obj.fd, 0));
	EXPECT_ERRNO(EOVERFLOW, syscall(SYS_fstat, self->obj.fd, old_stat));
}
#else
TEST_F(errors, eoverflow)
{
	char *p = map_range(self->obj.fd, INT64_MAX - 2 * PAGE + 1, PAGE, PROT_RW, MAP_SHARED);

	EXPECT_LOAD_SIGBUS(p);
	EXPECT_STORE_SIGBUS(p);
	EXPECT_ERRNO(EOVERFLOW, mmap(NULL, 2 * PAGE, PROT_READ, MAP_SHARED, self->obj.fd, -PAGE));
}
#endif

#define NAMED_VARIANTS(fixture)				\
	CONTROL_VARIANT(fixture);			\
	WAY_VARIANT(fixture, node, WAY_NODE, 0);	\
	WAY_VARIANT(fixture, mount, WAY_MOUNT, 0)

OBJECT_FIXTURE(named, NAMED_VARIANTS);

TEST_F(named, eperm_on_a_noexec_mount)
{
	const char *path = self->obj.path;
	char *p;
	int fd;

	ASSERT_OK(unshare(CLONE_NEWNS));
	ASSERT_OK(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
	ASSERT_OK(mount(path, path, NULL, MS_BIND, NULL));
	ASSERT_OK(mount(NULL, path, NULL, MS_REMOUNT | MS_BIND, NULL));
	fd = object_open(&self->obj, O_RDWR);
	EXPECT_EQ(0, map_error(fd, PROT_READ | PROT_EXEC, MAP_PRIVATE));

	ASSERT_OK(mount(NULL, path, NULL, MS_REMOUNT | MS_BIND | MS_NOEXEC, NULL));
	EXPECT_EQ(EPERM, map_error(fd, PROT_READ | PROT_EXEC, MAP_PRIVATE));
	EXPECT_EQ(EPERM, map_error(fd, PROT_READ | PROT_EXEC, MAP_SHARED));
	p = map_range(fd, 0, PAGE, PROT_READ, MAP_SHARED);
	EXPECT_ERRNO(EACCES, mprotect(p, PAGE, PROT_READ | PROT_EXEC));
	if (variant->way == WAY_NODE)
		EXPECT_EQ(0, map_error(ioc_flags(fd, ALTMMAP_IOC_GET_FD, 0), PROT_EXEC, MAP_SHARED));
}

TEST_F(named, enodev)
{
	int fd = open(variant->way == WAY_NODE ? ALTMMAP_CONTROL_PATH : self->obj.dir, O_RDONLY);

	EXPECT_EQ(ENODEV, map_error(fd, PROT_READ, MAP_SHARED));
}

FIXTURE(map_count) {
	struct object obj;
	long long limit;
};

OBJECT_VARIANTS(map_count, ALL_VARIANTS);

FIXTURE_SETUP(map_count)
{
	REQUIRE_MODE(variant->mode);
	self->limit = read_number(MAX_MAP_COUNT);
	ASSERT_OK(object_create(&self->obj, variant->way, variant->mode, OBJECT_SIZE));
}

FIXTURE_TEARDOWN_PARENT(map_count)
{
	EXPECT_OK(write_number(self->limit, MAX_MAP_COUNT));
	EXPECT_OK(object_destroy(&self->obj));
}

TEST_F(map_count, enomem_too_many_mappings)
{
	char *p = map_shared(&self->obj);

	p[PAGE] = 9;
	ASSERT_OK(write_number(1, MAX_MAP_COUNT));
	EXPECT_EQ(ENOMEM, map_error(self->obj.fd, PROT_READ, MAP_SHARED));
	EXPECT_ERRNO(ENOMEM, munmap(p + PAGE, PAGE));
	EXPECT_EQ(9, p[PAGE]);
}

TEST_HARNESS_MAIN
