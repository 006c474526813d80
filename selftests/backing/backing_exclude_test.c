// SPDX-License-Identifier: GPL-2.0
/* ALTMMAP_IOC_EXCLUDE: being the only writer of a backed node. */
#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>

#include "kselftest_harness.h"
#include "lib/backed.h"
#include "lib/feature.h"

BACKED_FIXTURE(exclude, NULL, 4);

static int exclude(int fd)
{
	return ioc_flags(fd, ALTMMAP_IOC_EXCLUDE, 0);
}

TEST_F(exclude, bad_calls)
{
	struct backed *b = &self->b;

	ASSERT_OK(backed_start(b, 0, 0));
	EXPECT_ERRNO(EBADF, exclude(node_open(b->node, O_RDONLY)));
	EXPECT_ERRNO(EOPNOTSUPP, exclude(fd_create(PAGE, 0)));
	EXPECT_ERRNO(ENOTTY, exclude(open(ALTMMAP_CONTROL_PATH, O_RDWR)));
	EXPECT_ERRNO(EINVAL, ioc_flags(b->fd, ALTMMAP_IOC_EXCLUDE, 1));
	EXPECT_ERRNO(EINVAL, ioctl(b->fd, ALTMMAP_IOC_EXCLUDE, &(struct altmmap_flags) { .pad = 1 }));
	EXPECT_ERRNO(EFAULT, ioctl(b->fd, ALTMMAP_IOC_EXCLUDE, NULL));
	EXPECT_OK(node_open(b->node, O_RDWR));
}

TEST_F(exclude, any_other_writer_refuses_it)
{
	struct backed *b = &self->b;
	int fd, regular;

	ASSERT_OK(backed_start(b, ALTMMAP_TRANSACTIONAL, 0));
	fd = node_open(b->node, O_WRONLY);
	EXPECT_ERRNO(EBUSY, exclude(fd));
	ASSERT_OK(close(b->fd));
	EXPECT_ERRNO(EBUSY, exclude(fd));
	ASSERT_OK(munmap(b->map, b->size));
	regular = ioc_flags(fd, ALTMMAP_IOC_GET_FD, 0);
	EXPECT_ERRNO(EBUSY, exclude(fd));
	ASSERT_OK(close(regular));
	ASSERT_OK(node_open(b->node, O_RDONLY));
	EXPECT_OK(exclude(fd));
	EXPECT_OK(exclude(fd));
}

TEST_F(exclude, own_process_is_refused_until_it_closes)
{
	struct backed *b = &self->b;

	ASSERT_OK(backed_start(b, 0, 0) ?: exclude(b->fd));
	EXPECT_ERRNO(EBUSY, node_open(b->node, O_WRONLY));
	EXPECT_ERRNO(EBUSY, ioc_flags(b->fd, ALTMMAP_IOC_GET_FD, 0));
	EXPECT_OK(node_open(b->node, O_RDONLY));
	EXPECT_EQ(0, IN_CHILD(ERRNO_OF(node_open(b->node, O_RDONLY))));
	backed_unmap(b);
	EXPECT_OK(node_open(b->node, O_WRONLY));
}

/* It exits with the first byte that it finds. */
static pid_t start_writer(struct backed b)
{
	pid_t child = child_fork();

	if (!child) {
		backed_unmap(&b);
		_exit(byte_at(node_open(b.node, O_RDWR), 0));
	}
	wait_in_syscall(child, SYS_openat);
	return child;
}

TEST_F(exclude, others_wait_and_can_be_interrupted)
{
	struct backed *b = &self->b;
	pid_t patient, impatient;

	ASSERT_OK(backed_start(b, ALTMMAP_TRANSACTIONAL, 0) ?: exclude(b->fd));
	patient = start_writer(*b);
	impatient = start_writer(*b);
	ASSERT_OK(kill(impatient, SIGTERM));
	EXPECT_EQ(128 + SIGTERM, child_wait(impatient));

	b->map[0] = 'a';
	ASSERT_OK(fsync(b->fd));
	b->map[0] = 'x';
	backed_unmap(b);
	EXPECT_EQ('a', child_wait(patient));
}

TEST_HARNESS_MAIN
