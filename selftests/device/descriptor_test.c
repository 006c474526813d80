// SPDX-License-Identifier: GPL-2.0
/* The regular-file descriptors that CREATE_FD and GET_FD return. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include "lib/mapping.h"

static int get_fd(int fd, unsigned int flags)
{
	return ioc_flags(fd, ALTMMAP_IOC_GET_FD, flags);
}

static int access_of(int fd)
{
	return fcntl(fd, F_GETFL) & O_ACCMODE;
}

TEST(unnamed_is_a_regular_file)
{
	int fd = fd_create(123, 0);
	struct statfs fs;
	struct stat st;

	ASSERT_OK(fstat(fd, &st));
	EXPECT_TRUE(S_ISREG(st.st_mode));
	EXPECT_EQ(123, st.st_size);
	EXPECT_EQ(0, st.st_nlink);
	EXPECT_EQ(O_RDWR, access_of(fd));
	EXPECT_EQ(FD_CLOEXEC, fcntl(fd, F_GETFD));
	ASSERT_OK(fstatfs(fd, &fs));
	EXPECT_EQ(ALTMMAP_SUPER_MAGIC, fs.f_type);
}

TEST(unnamed_goes_with_its_last_user)
{
	long long before = used_memory();
	int fd = fd_create(0, 0), again = fd_reopen(fd, O_RDONLY);
	char *p = map_range(again, 0, PAGE, PROT_READ, MAP_SHARED);

	number_pages(fd, 2);
	ASSERT_OK(close(fd));
	EXPECT_EQ(2, byte_at(again, PAGE));
	ASSERT_OK(close(again));
	EXPECT_EQ(1, p[0]);
	EXPECT_EQ(before + 2 * PAGE, used_memory());
	ASSERT_OK(munmap(p, PAGE));
	EXPECT_EQ(before, used_memory());
}

OBJECT_FIXTURE(get_fd, DEFAULT_VARIANTS);

TEST_F(get_fd, is_the_same_object)
{
	char *p = map_shared(&self->obj);
	int fd = get_fd(self->obj.fd, 0);

	EXPECT_EQ(FD_CLOEXEC, fcntl(fd, F_GETFD));
	map_range(fd, 0, PAGE, PROT_RW, MAP_SHARED)[0] = 9;
	EXPECT_EQ(9, p[0]);
	ASSERT_OK(ftruncate(fd, 0));
	EXPECT_LOAD_SIGBUS(p);
	ASSERT_EQ(3, write(fd, "abc", 3));
	EXPECT_EQ(3, size_of(self->obj.fd));
	EXPECT_EQ(0, lseek(self->obj.fd, 0, SEEK_CUR));
}

TEST_F(get_fd, has_the_callers_access)
{
	static const int modes[] = { O_RDONLY, O_WRONLY, O_RDWR };

	for (int i = 0; i < ARRAY_SIZE(modes); i++)
		ASSERT_EQ(modes[i], access_of(get_fd(object_open(&self->obj, modes[i]), 0)));
	EXPECT_EQ(O_RDONLY, access_of(get_fd(self->obj.fd, ALTMMAP_READONLY)));
	EXPECT_ERRNO(EBADF, get_fd(object_open(&self->obj, O_WRONLY), ALTMMAP_READONLY));
}

union rights {
	struct cmsghdr header;
	char room[CMSG_SPACE(sizeof(int))];
};

/* Sends @fd, or receives a descriptor if it is -1. */
static int transfer(int sock, int fd)
{
	union rights rights = { .header = {
		.cmsg_len = CMSG_LEN(sizeof(fd)), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS,
	} };
	struct msghdr message = { .msg_control = &rights, .msg_controllen = sizeof(rights) };

	memcpy(CMSG_DATA(&rights.header), &fd, sizeof(fd));
	if (fd < 0 ? recvmsg(sock, &message, 0) : sendmsg(sock, &message, 0))
		return -1;
	memcpy(&fd, CMSG_DATA(&rights.header), sizeof(fd));
	return fd;
}

TEST_F(get_fd, passes_over_a_socket)
{
	int pair[2];

	ASSERT_OK(socketpair(AF_UNIX, SOCK_DGRAM, 0, pair));
	number_pages(self->obj.fd, 2);
	ASSERT_EQ(0, IN_CHILD(ERRNO_OF(transfer(pair[0], get_fd(self->obj.fd, 0)))));
	/* For now the message is the only user. */
	ASSERT_OK(close(self->obj.fd));
	EXPECT_EQ(2, map_range(transfer(pair[1], -1), PAGE, PAGE, PROT_RW, MAP_SHARED)[0]);
}

/* A file on a mount has a name, and its permissions decide. */
#define ANONYMOUS_VARIANTS(fixture) \
	WAY_VARIANT(fixture, node, WAY_NODE, 0); WAY_VARIANT(fixture, fd, WAY_FD, 0)

OBJECT_FIXTURE(reopen, ANONYMOUS_VARIANTS);

TEST_F(reopen, with_the_same_access_or_less)
{
	int fd = get_fd(self->obj.fd, 0);

	ASSERT_EQ(1, write(fd_reopen(fd, O_WRONLY), "x", 1));
	EXPECT_EQ('x', byte_at(fd_reopen(fd, O_RDWR), 0));
	EXPECT_EQ('x', byte_at(fd_reopen(get_fd(fd, ALTMMAP_READONLY), O_RDONLY), 0));
}

TEST_F(reopen, never_with_more)
{
	int reader = get_fd(self->obj.fd, ALTMMAP_READONLY);
	int writer = get_fd(object_open(&self->obj, O_WRONLY), 0);
	char path[32];

	EXPECT_ERRNO(EACCES, fd_reopen(reader, O_RDWR));
	EXPECT_ERRNO(EACCES, fd_reopen(reader, O_WRONLY));
	EXPECT_ERRNO(EACCES, fd_reopen(reader, O_RDONLY | O_TRUNC));
	EXPECT_ERRNO(EACCES, fd_reopen(fd_reopen(reader, O_PATH), O_RDWR));
	EXPECT_ERRNO(EACCES, fd_reopen(get_fd(reader, 0), O_RDWR));
	EXPECT_ERRNO(EACCES, fd_reopen(writer, O_RDONLY));
	snprintf(path, sizeof(path), "/proc/self/fd/%d", reader);
	EXPECT_ERRNO(EACCES, truncate(path, 0));
	EXPECT_EQ(OBJECT_SIZE, size_of(reader));
}

TEST_HARNESS_MAIN
