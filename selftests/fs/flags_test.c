// SPDX-License-Identifier: GPL-2.0
/* chattr +i and +a bind every way of changing a file, also for those who have it open. */
#include <fcntl.h>
#include <linux/fs.h>
#include <linux/io_uring.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/xattr.h>
#include <kselftest_harness.h>

#include "lib/feature.h"
#include "lib/mapping.h"
#include "lib/memory.h"

#define PAGES 64

static int set_flags(int fd, int flags)
{
	return ioctl(fd, FS_IOC_SETFLAGS, &flags);
}

static int flags_of(int fd)
{
	int flags;

	return ioctl(fd, FS_IOC_GETFLAGS, &flags) ?: flags;
}

FEATURE_FIXTURE(flags, MOUNT_VARIANTS);

TEST_F(flags, are_shown_and_two_are_inherited)
{
	int dir = open_beside(&self->obj, ".", O_RDONLY), all = FS_APPEND_FL | FS_NODUMP_FL | FS_NOATIME_FL;
	struct statx stx;

	EXPECT_ERRNO(EOPNOTSUPP, set_flags(dir, FS_SYNC_FL));
	ASSERT_OK(set_flags(dir, all) ?: statx(dir, "", AT_EMPTY_PATH, 0, &stx));
	EXPECT_EQ(all, flags_of(dir));
	EXPECT_EQ(STATX_ATTR_APPEND | STATX_ATTR_NODUMP, stx.stx_attributes & ~STATX_ATTR_MOUNT_ROOT);
	EXPECT_EQ(all & ~FS_APPEND_FL, flags_of(openat(dir, "new", O_CREAT | O_RDWR, 0600)));
	EXPECT_ERRNO(EPERM, unlinkat(dir, "new", 0));
}

TEST_F(flags, bind_what_is_open_already)
{
	int appender = object_open(&self->obj, O_WRONLY | O_APPEND), fd = self->fd, snapshot;
	int other = open_beside(&self->obj, "other", O_CREAT | O_RDWR);
	static const int sealing[] = { FS_IMMUTABLE_FL, FS_APPEND_FL };

	ASSERT_OK(ftruncate(other, self->obj.size) ?: power_arm(fd));
	snapshot = snapshot_take(fd);
	for (int i = 0; i < ARRAY_SIZE(sealing); i++) {
		mark_pages((char *)self->map, 0, PAGES);
		ASSERT_OK(set_flags(fd, sealing[i]));
		EXPECT_STORE_SIGBUS(self->map + PAGE);
		EXPECT_STORE_SIGBUS(self->map + 3 * huge_size());
		EXPECT_ERRNO(EPERM, put_byte(fd, 0, 0));
		EXPECT_ERRNO(EPERM, ftruncate(fd, 0));
		EXPECT_ERRNO(EPERM, ioc_resize(fd, 0));
		EXPECT_ERRNO(EPERM, ioc_punch(fd, 0, PAGE));
		EXPECT_ERRNO(EPERM, reflink(fd, other));
		EXPECT_ERRNO(EPERM, snapshot_roll_back(fd, snapshot));
		EXPECT_ERRNO(EPERM, CUT(fd));
		EXPECT_ERRNO(sealing[i] == FS_APPEND_FL ? 0 : EPERM, write(appender, "x", 1));
		EXPECT_EQ(PAGES, marks_mapped((char *)self->map, 0, PAGES));
		ASSERT_OK(set_flags(fd, 0));
	}
	EXPECT_OK(CUT(fd));
}

TEST_F(flags, bind_a_copy_and_a_file_that_nobody_observes)
{
	int copy = open_beside(&self->obj, "copy", O_CREAT | O_RDWR);

	mark_pages((char *)self->map, 0, PAGES);
	ASSERT_OK(set_flags(self->fd, FS_IMMUTABLE_FL));
	EXPECT_EQ(SIGBUS, try_store(map_shared(&self->obj) + PAGE, 1).signo);
	ASSERT_OK(reflink(copy, self->fd) ?: set_flags(copy, FS_IMMUTABLE_FL));
	EXPECT_EQ(SIGBUS, try_store(map_range(copy, 0, PAGE, PROT_RW, MAP_SHARED), 1).signo);
}

TEST_F(flags, a_refused_change_leaves_the_privileges)
{
	static const uint32_t capability[5] = { 0x2000001, 1 << 13 };
	static const int sealing[] = { FS_IMMUTABLE_FL, FS_APPEND_FL };
	int fd = self->fd;
	struct stat st;

	for (int i = 0; i < ARRAY_SIZE(sealing); i++) {
		ASSERT_OK(fchmod(fd, 04755) ?:
			  fsetxattr(fd, "security.capability", capability, sizeof(capability), 0));
		ASSERT_OK(set_flags(fd, sealing[i]));
		EXPECT_ERRNO(EPERM, ftruncate(fd, 0));
		EXPECT_OK(fgetxattr(fd, "security.capability", NULL, 0));
		if (sealing[i] == FS_IMMUTABLE_FL)
			EXPECT_ERRNO(EPERM, fchown(fd, -1, -1));
		ASSERT_OK(fstat(fd, &st) ?: set_flags(fd, 0));
		EXPECT_EQ(04755, st.st_mode & 07777);
	}
}

TEST_F(flags, exclude_untracked_mappings)
{
	char *p;

	ASSERT_OK(object_create(&self->other, WAY_MOUNT, ALTMMAP_UNTRACKED, PAGE));
	p = map_shared(&self->other);
	EXPECT_ERRNO(EBUSY, set_flags(self->other.fd, FS_IMMUTABLE_FL));
	ASSERT_OK(munmap(p, PAGE) ?: set_flags(self->other.fd, FS_IMMUTABLE_FL));
	EXPECT_ERRNO(EPERM, object_map(&self->other, PROT_RW, MAP_SHARED));
	ASSERT_OK(set_flags(self->other.fd, 0));
	EXPECT_OK(object_map(&self->other, PROT_RW, MAP_SHARED));
}

/* A fixed buffer outlasts its mapping, and takes reads for as long as it is registered. */
TEST_F(flags, exclude_pins_of_an_untracked_file)
{
	struct iovec buffer = { .iov_len = PAGE };
	struct io_uring_params params = {};
	int ring, ret;

	REQUIRE(NEED_IO_URING);
	ASSERT_OK(object_create(&self->other, WAY_MOUNT, ALTMMAP_UNTRACKED, PAGE));
	ring = syscall(SYS_io_uring_setup, 1, &params);
	buffer.iov_base = map_shared(&self->other);
	ret = ERRNO_OF(syscall(SYS_io_uring_register, ring, IORING_REGISTER_BUFFERS, &buffer, 1));
	ASSERT_EQ(kernel_at_least(6, 5) ? 0 : EOPNOTSUPP, ret);
	if (ret)
		return;

	ASSERT_OK(munmap(buffer.iov_base, PAGE));
	EXPECT_ERRNO(EBUSY, set_flags(self->other.fd, FS_IMMUTABLE_FL));
	ASSERT_OK(munmap(map_shared(&self->other), PAGE));
	ASSERT_OK(syscall(SYS_io_uring_register, ring, IORING_UNREGISTER_BUFFERS, NULL, 0));
	EXPECT_OK(set_flags(self->other.fd, FS_IMMUTABLE_FL));
}

TEST_HARNESS_MAIN
