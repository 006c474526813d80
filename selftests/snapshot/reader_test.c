// SPDX-License-Identifier: GPL-2.0
/* Those who only read a page hold references to it too, and are no writers for that. */

#include <fcntl.h>
#include <kselftest_harness.h>
#include <linux/userfaultfd.h>
#include <pthread.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <sys/uio.h>

#include "lib/feature.h"
#include "lib/mapping.h"

/* Newer than some headers. */
#define FEATURES_WP_ASYNC (1 << 13 | 1 << 15)

FEATURE_FIXTURE(reader, TRACKED_AND_CLONE);

static void expect_reported_once(struct __test_metadata *_metadata, int fd, int tracker, long unit)
{
	int snapshot;

	EXPECT_STREQ("0", tracker_spell(tracker, unit));
	EXPECT_STREQ("", tracker_spell(tracker, unit));
	snapshot = snapshot_take(fd);
	EXPECT_EQ(0, ioc_info(snapshot).resident_pages);
	close(snapshot);
}

struct slow_read {
	int fd;
	char *buffer;
	ssize_t result;
};

static void *read_slowly(void *arg)
{
	struct slow_read *job = arg;

	job->result = pread(job->fd, job->buffer, PAGE, 0);
	return NULL;
}

TEST_F(reader, stuck_in_read_is_no_writer)
{
	struct slow_read job = { self->fd, map_anonymous(PAGE) };
	int uffd = syscall(SYS_userfaultfd, O_CLOEXEC), tracker = tracker_open(self->fd);
	struct uffdio_register range = {
		.range = { (uintptr_t)job.buffer, PAGE }, .mode = UFFDIO_REGISTER_MODE_MISSING,
	};
	struct uffd_msg message;
	pthread_t thread;

	REQUIRE(NEED_USERFAULTFD);
	ASSERT_OK(ioctl(uffd, UFFDIO_API, &(struct uffdio_api) { UFFD_API }));
	ASSERT_OK(ioctl(uffd, UFFDIO_REGISTER, &range));
	self->map[0] = 1;
	ASSERT_EQ(0, pthread_create(&thread, NULL, read_slowly, &job));
	ASSERT_EQ(sizeof(message), read(uffd, &message, sizeof(message)));

	expect_reported_once(_metadata, self->fd, tracker, self->unit);
	close(uffd);
	pthread_join(thread, NULL);
	EXPECT_EQ(PAGE, job.result);
	EXPECT_EQ(1, job.buffer[0]);
}

static int read_for_ever(int fd, size_t length)
{
	char *buffer = malloc(length);

	while (pread(fd, buffer, length, 0) == length)
		;
	return 1;
}

TEST_F(reader, busy_in_read_is_no_writer)
{
	int tracker = tracker_open(self->fd);
	pid_t child = child_fork();

	if (!child)
		_exit(read_for_ever(self->fd, self->unit));
	for (int i = 0; i < 50; i++) {
		self->map[0] = i;
		usleep(1000);
		expect_reported_once(_metadata, self->fd, tracker, self->unit);
	}
	ASSERT_OK(kill(child, SIGKILL));
	EXPECT_EQ(128 + SIGKILL, child_wait(child));
}

/* No mapping has had leave to write, so nobody can hold the page for that. */
TEST_F(reader, pipe_holds_a_page_that_write_changed)
{
	int tracker = tracker_open(self->fd), pipes[2];

	ASSERT_OK(put_byte(self->fd, 0, 1));
	ASSERT_OK(pipe(pipes));
	ASSERT_EQ(PAGE, vmsplice(pipes[1], &(struct iovec) { self->map, PAGE }, 1, 0));
	expect_reported_once(_metadata, self->fd, tracker, self->unit);
}

TEST_F(reader, under_userfaultfd_write_protection_gets_its_page)
{
	struct uffdio_api api = { UFFD_API, FEATURES_WP_ASYNC };
	int uffd = syscall(SYS_userfaultfd, O_CLOEXEC), snapshot;
	struct uffdio_range range = { .len = huge_size() };
	char *view;

	if (uffd < 0 || ioctl(uffd, UFFDIO_API, &api))
		SKIP(return, "needs UFFD_FEATURE_WP_ASYNC, of Linux 6.7");
	self->map[0] = self->map[PAGE] = 1;
	snapshot = snapshot_take(self->fd);
	view = map_range(snapshot, 0, range.len, PROT_RW, MAP_PRIVATE);
	range.start = (uintptr_t)view;
	ASSERT_OK(ioctl(uffd, UFFDIO_REGISTER,
			&(struct uffdio_register) { range, UFFDIO_REGISTER_MODE_WP }));
	ASSERT_OK(ioctl(uffd, UFFDIO_WRITEPROTECT,
			&(struct uffdio_writeprotect) { range, UFFDIO_WRITEPROTECT_MODE_WP }));

	EXPECT_EQ(1, view[0]);
	EXPECT_EQ(1, ioc_info(snapshot).faults);
	self->map[PAGE] = 2;
	EXPECT_EQ(1, view[PAGE]);
}

TEST_F(reader, of_a_hole_into_a_buffer_that_has_yet_to_fault)
{
	char *buffer = map_anonymous(2 * PAGE);

	buffer[PAGE - 3] = 1;
	EXPECT_EQ(16, pread(self->fd, buffer + PAGE - 3, 16, 0));
	EXPECT_EQ(0, buffer[PAGE - 3]);
}

static int shrink_and_roll_back(int fd, int snapshot)
{
	while (!ioc_resize(fd, 0) && !snapshot_roll_back(fd, snapshot))
		;
	return 1;
}

TEST_F(reader, that_waited_for_a_shrink_finds_no_zeroes)
{
	char buffer[4 * PAGE];
	pid_t child;

	ASSERT_OK(ioc_resize(self->fd, sizeof(buffer)));
	memset(self->map, 1, sizeof(buffer));
	child = child_fork();
	if (!child)
		_exit(shrink_and_roll_back(self->fd, snapshot_take(self->fd)));
	for (int whole = 0; whole < 2000;) {
		ssize_t got = pread(self->fd, buffer, sizeof(buffer), 0);

		ASSERT_TRUE(got >= 0 && all_bytes(buffer, 1, got));
		whole += got == sizeof(buffer);
	}
	ASSERT_OK(kill(child, SIGKILL));
	EXPECT_EQ(128 + SIGKILL, child_wait(child));
}

TEST_HARNESS_MAIN
