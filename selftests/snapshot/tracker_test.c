// SPDX-License-Identifier: GPL-2.0
/* Trackers: what counts as a change, and that no change is ever lost. */

#include <fcntl.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/sendfile.h>
#include <sys/syscall.h>
#include <kselftest_harness.h>

#include "lib/feature.h"
#include "lib/pin.h"
#include "lib/replica.h"
#include "lib/subject.h"

#define UNIT(n)			(self->map + (n) * self->unit)
#define EXPECT_UNITS(text, fd)	EXPECT_STREQ(text, tracker_spell(fd, self->unit))
#define EXPECT_PAGES(text, fd)	EXPECT_STREQ(text, tracker_spell(fd, PAGE))

#define MAX_RANGES	(1 << 20)
#define RACERS		3
#define RACE_ROUNDS	40

static int collect(int tracker, struct altmmap_collect *arg, void *ranges, unsigned int capacity)
{
	*arg = (struct altmmap_collect) { .ranges = (uintptr_t)ranges, .capacity = capacity };
	return ioctl(tracker, ALTMMAP_IOC_COLLECT, arg);
}

FEATURE_FIXTURE(tracker, TRACKED_VARIANTS);

TEST_F(tracker, sees_every_process)
{
	int tracker = tracker_open(self->fd);

	ASSERT_OK(tracker);
	ASSERT_EQ(0, IN_CHILD(try_store(UNIT(1), 1).signo));
	ASSERT_EQ(0, IN_CHILD(try_store(UNIT(5), 1).signo ?: try_load(UNIT(6)).signo));
	EXPECT_UNITS("1 5", tracker);
	EXPECT_UNITS("", tracker);
}

TEST_F(tracker, each_starts_empty_and_is_independent)
{
	int first, second;

	*UNIT(0) = 1;
	first = tracker_open(self->fd);
	*UNIT(2) = 1;
	second = tracker_open(self->fd);
	EXPECT_UNITS("", second);
	*UNIT(0) = 2;
	EXPECT_UNITS("0", second);
	*UNIT(3) = 1;
	EXPECT_UNITS("0 2-3", first);
	ASSERT_OK(close(first));
	EXPECT_UNITS("3", second);
}

TEST_F(tracker, reports_system_calls)
{
	int tracker = tracker_open(self->fd), zero = open("/dev/zero", O_RDONLY), snapshot;

	ASSERT_EQ(2, pwrite(self->fd, "ab", 2, 2 * self->unit - 1));
	EXPECT_UNITS("1-2", tracker);
	ASSERT_EQ(1, read(zero, UNIT(2), 1));
	EXPECT_UNITS("2", tracker);

	/* These report their range whether or not it held anything, and by the page. */
	ASSERT_OK(ioc_punch(self->fd, 9 * PAGE + 1, 2 * PAGE));
	EXPECT_PAGES("9-11", tracker);
	ASSERT_OK(ioc_resize(self->fd, 20 * PAGE));
	EXPECT_STRNE("", tracker_spell(tracker, PAGE));
	ASSERT_OK(ioc_punch(self->fd, 18 * PAGE, 9 * PAGE));
	EXPECT_PAGES("18-19", tracker);
	snapshot = snapshot_take(self->fd);
	ASSERT_OK(ioc_resize(self->fd, 16 * PAGE + 1));
	EXPECT_PAGES("16-19", tracker);

	/* Out and back between two collects is a change too. */
	ASSERT_OK(ioc_resize(self->fd, 15 * PAGE));
	ASSERT_OK(ioc_resize(self->fd, 20 * PAGE));
	EXPECT_PAGES("15-16", tracker);

	ASSERT_OK(close(snapshot));
	ASSERT_OK(ioc_resize(self->fd, self->obj.size));
	snapshot = snapshot_take(self->fd);
	*UNIT(4) = 1;
	EXPECT_UNITS("4", tracker);
	ASSERT_OK(snapshot_roll_back(self->fd, snapshot));
	EXPECT_UNITS("4", tracker);
}

TEST_F(tracker, reports_regular_file_calls)
{
	int fd = ioc_flags(self->fd, ALTMMAP_IOC_GET_FD, 0), tracker = tracker_open(self->fd);
	off_t from = 0, to = 3 * self->unit;

	ASSERT_OK(fallocate(fd, FALLOC_FL_ZERO_RANGE, PAGE, PAGE));
	ASSERT_OK(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 3 * PAGE, PAGE));
	ASSERT_OK(madvise(mmap(NULL, PAGE, PROT_RW, MAP_SHARED, fd, 5 * PAGE), PAGE, MADV_REMOVE));
	EXPECT_PAGES("1 3 5", tracker);

	ASSERT_EQ(1, copy_file_range(fd, &from, fd, &to, 1, 0));
	ASSERT_OK(lseek(fd, 5 * self->unit, SEEK_SET));
	ASSERT_EQ(1, sendfile(fd, fd, &from, 1));
	EXPECT_UNITS("3 5", tracker);
	ASSERT_OK(ftruncate(fd, self->obj.size - huge_size()));
	EXPECT_STREQ("7", tracker_spell(tracker, huge_size()));
}

TEST_F(tracker, ignores_what_changes_nothing)
{
	unsigned char *private = object_map(&self->obj, PROT_RW, MAP_PRIVATE);
	struct altmmap_collect arg;
	int tracker;

	*UNIT(0) = 1;
	tracker = tracker_open(self->fd);
	EXPECT_EQ(1, try_load(UNIT(0)).value);
	EXPECT_EQ(0, try_load(UNIT(1)).signo);
	EXPECT_EQ(1, byte_at(self->fd, 0));
	private[0] = 2;
	private[2 * self->unit] = 2;
	ASSERT_OK(ioc_reserve(self->fd, 0, 4 * self->unit));
	ASSERT_OK(mmap(NULL, 4 * self->unit, PROT_RW, MAP_SHARED | MAP_POPULATE, self->fd, 0));
	ASSERT_OK(msync(self->map, self->obj.size, MS_SYNC));
	ASSERT_OK(fsync(self->fd));
	ASSERT_OK(snapshot_take(self->fd));
	EXPECT_EQ(0, poll_now(tracker));

	ASSERT_OK(ioc_resize(self->fd, TiB + 1));
	EXPECT_EQ(POLLIN, poll_now(tracker));
	ASSERT_OK(collect(tracker, &arg, NULL, 0));
	EXPECT_EQ(0, arg.remaining);
	EXPECT_EQ(TiB + 1, arg.size);
	EXPECT_EQ(0, poll_now(tracker));
}

TEST_F(tracker, nothing_hides_a_store)
{
	unsigned char *second = object_map(&self->obj, PROT_READ, MAP_SHARED);
	int tracker = tracker_open(self->fd);

	*UNIT(0) = 1;
	ASSERT_OK(fsync(self->fd));
	*UNIT(2) = 1;
	ASSERT_OK(close(snapshot_take(self->fd)));
	*UNIT(4) = 1;
	ASSERT_OK(madvise(self->map, self->obj.size, MADV_DONTNEED));
	EXPECT_UNITS("0 2 4", tracker);

	/* A page that a load has mapped must not become writable unseen. */
	EXPECT_EQ(1, try_load(second + 2 * self->unit).value);
	ASSERT_OK(mprotect(second, self->obj.size, PROT_RW));
	second[2 * self->unit] = 2;
	EXPECT_UNITS("2", tracker);
	second[2 * self->unit] = 3;
	ASSERT_OK(munmap(second, self->obj.size));
	EXPECT_UNITS("2", tracker);
}

TEST_F(tracker, ranges_are_not_clipped_to_the_size)
{
	int tracker;

	ASSERT_OK(ioc_resize(self->fd, PAGE + 1));
	tracker = tracker_open(self->fd);
	self->map[PAGE] = 1;
	EXPECT_PAGES("1", tracker);
}

TEST_F(tracker, short_buffer_loses_nothing)
{
	int tracker = tracker_open(self->fd);
	struct altmmap_range ranges[2] = {};
	struct altmmap_collect arg;

	*UNIT(4) = *UNIT(0) = *UNIT(2) = 1;
	ASSERT_OK(collect(tracker, &arg, NULL, 0));
	EXPECT_EQ(0, arg.count);
	EXPECT_EQ(3, arg.remaining);

	ASSERT_OK(collect(tracker, &arg, ranges, 1));
	EXPECT_EQ(1, arg.count);
	EXPECT_EQ(2, arg.remaining);
	EXPECT_EQ(0, ranges[0].offset);
	EXPECT_EQ(self->unit, ranges[0].length);
	EXPECT_EQ(0, ranges[1].length);
	EXPECT_EQ(POLLIN, poll_now(tracker));

	*UNIT(3) = 1;
	EXPECT_UNITS("2-4", tracker);
}

TEST_F(tracker, bad_pointer_loses_nothing)
{
	char *edge = mmap(NULL, 2 * PAGE, PROT_RW, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) + PAGE;
	struct altmmap_collect arg, *frozen = (void *)edge;
	int tracker = tracker_open(self->fd);
	struct altmmap_range ranges[4];

	*frozen = (struct altmmap_collect) { .ranges = (uintptr_t)ranges, .capacity = 4 };
	ASSERT_OK(mprotect(edge, PAGE, PROT_READ));
	*UNIT(0) = *UNIT(2) = 1;

	EXPECT_ERRNO(EFAULT, collect(tracker, &arg, NULL, 4));
	EXPECT_ERRNO(EFAULT, collect(tracker, &arg, edge - sizeof(*ranges), 4));
	EXPECT_ERRNO(EFAULT, ioctl(tracker, ALTMMAP_IOC_COLLECT, frozen));
	EXPECT_EQ(POLLIN, poll_now(tracker));
	EXPECT_UNITS("0 2", tracker);
}

TEST_F(tracker, buffer_may_be_in_the_object)
{
	struct altmmap_range *ranges = (void *)UNIT(3);
	int tracker = tracker_open(self->fd);
	struct altmmap_collect arg;

	*UNIT(1) = 1;
	ASSERT_OK(collect(tracker, &arg, ranges, 4));
	EXPECT_EQ(1, arg.count);
	EXPECT_EQ(self->unit, ranges->offset);
	EXPECT_UNITS("3", tracker);
}

static int await_input(int fd)
{
	struct epoll_event event = { .events = EPOLLIN };
	int epoll = epoll_create1(0);

	return epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &event) ||
	       epoll_pwait(epoll, &event, 1, -1, NULL) != 1;
}

TEST_F(tracker, poll_wakes_on_the_first_change)
{
	int tracker = tracker_open(self->fd), change;

	for (change = 0; change < 5; change++) {
		pid_t sleeper = child_fork();

		if (!sleeper)
			_exit(await_input(tracker));
		wait_in_syscall(sleeper, SYS_epoll_pwait);
		ASSERT_EQ(0, change < 2 ? try_store(UNIT(0), 1).signo :
			     change == 2 ? put_byte(self->fd, 0, 1) :
			     change == 3 ? ioc_punch(self->fd, 0, 1) : ioc_resize(self->fd, GiB));
		EXPECT_EQ(0, child_wait(sleeper));

		EXPECT_EQ(POLLIN, poll_now(tracker));
		tracker_spell(tracker, PAGE);
		EXPECT_EQ(0, poll_now(tracker));
	}
}

TEST_F(tracker, does_not_keep_its_object)
{
	struct pollfd hangup = { .fd = tracker_open(self->fd) };
	long long used = used_memory();

	*UNIT(1) = 1;
	ASSERT_OK(munmap(self->map, self->obj.size));
	ASSERT_OK(object_destroy(&self->obj));
	ASSERT_EQ(1, poll(&hangup, 1, -1));
	EXPECT_EQ(used, used_memory_settled(used));
	EXPECT_EQ(POLLIN | POLLHUP, poll_now(hangup.fd));
	EXPECT_UNITS("1", hangup.fd);
	EXPECT_EQ(POLLHUP, poll_now(hangup.fd));
}

TEST_F(tracker, pinned_page_is_dirty_until_unpinned)
{
	int tracker = tracker_open(self->fd), late, i;
	struct pin pin;

	REQUIRE(NEED_PIN);
	pin_start(&pin, UNIT(1), 7);
	late = tracker_open(self->fd);
	for (i = 0; i < 3; i++)
		EXPECT_UNITS("1", tracker);
	EXPECT_UNITS("1", late);
	EXPECT_EQ(0, byte_at(self->fd, self->unit));

	ASSERT_EQ(0, pin_land(&pin));
	EXPECT_EQ(7, byte_at(self->fd, self->unit));
	EXPECT_UNITS("1", tracker);
	EXPECT_UNITS("1", late);
	/* The block layer may drop its pin a moment after the read has returned. */
	while (*tracker_spell(tracker, PAGE))
		usleep(1000);
}

static _Noreturn void race(const struct object *obj, unsigned char *map, uint64_t random,
			   unsigned int *progress)
{
	int direct = subject_scratch_file(O_DIRECT);
	unsigned char *noise = shared_zalloc(PAGE);

	prng_fill(&random, noise, PAGE);
	if (write(direct, noise, PAGE) != PAGE)
		die("an O_DIRECT write");

	for (;; __atomic_add_fetch(progress, 1, __ATOMIC_RELAXED)) {
		off_t at = huge_size() - 32 * PAGE + prng_below(&random, 64 * PAGE);
		unsigned int choice = prng_below(&random, 64);

		if (choice < 48)
			try_store(map + at, prng_next(&random));
		else if (choice < 56)
			put_byte(obj->fd, at, prng_next(&random));
		else if (choice < 59)
			pread(direct, map + at - at % PAGE, PAGE, 0);
		else if (choice < 63)
			ioc_punch(obj->fd, at, 2 * PAGE);
		else if (!ioc_resize(obj->fd, at))
			ioc_resize(obj->fd, huge_size() + 32 * PAGE);
	}
}

TEST_F(tracker, replica_survives_racing_writers)
{
	unsigned int *progress = shared_zalloc(sizeof(*progress));
	uint64_t seed = test_seed();
	struct replica replica;
	pid_t racers[RACERS];
	int i;

	REQUIRE(NEED_DISK);
	ASSERT_OK(ioc_resize(self->fd, huge_size() + 32 * PAGE));
	replica_start(&replica, self->fd, self->obj.size);
	for (i = 0; i < RACERS; i++) {
		racers[i] = child_fork();
		if (!racers[i])
			race(&self->obj, self->map, seed + i, progress);
	}

	for (i = 0; i < RACE_ROUNDS || __atomic_load_n(progress, __ATOMIC_RELAXED) < 500;)
		i += replica_update(&replica) > 0;
	for (i = 0; i < RACERS; i++) {
		ASSERT_OK(kill(racers[i], SIGKILL));
		EXPECT_EQ(128 + SIGKILL, child_wait(racers[i]));
	}
	replica_update(&replica);
	EXPECT_EQ(-1, replica_differs(&replica));
}

TEST_F(tracker, number_is_limited)
{
	int last = -1, i;

	for (i = 0; i < ALTMMAP_MAX_TRACKERS; i++) {
		last = tracker_open(self->fd);
		ASSERT_OK(last);
	}
	EXPECT_EQ(ALTMMAP_MAX_TRACKERS, ioc_info(self->fd).trackers);
	EXPECT_ERRNO(EMFILE, tracker_open(self->fd));
	ASSERT_OK(close(last));
	EXPECT_OK(tracker_open(self->fd));
}

#define ONE_VARIANT(fixture) WAY_VARIANT(fixture, fd, WAY_FD, 0)

FEATURE_FIXTURE(scattered, ONE_VARIANT);

TEST_F(scattered, too_many_ranges_report_more_not_less)
{
	struct altmmap_range *ranges = calloc(MAX_RANGES + 1, sizeof(*ranges));
	const off_t beyond = 2LL * MAX_RANGES * PAGE;
	struct altmmap_collect arg;
	int tracker;
	off_t at;

	if (has_fail_nth())
		SKIP(return, "a million ranges take minutes on a debug kernel");
	ASSERT_OK(ioc_resize(self->fd, 2 * beyond));
	tracker = tracker_open(self->fd);
	for (at = 0; at < beyond + 200 * PAGE; at += 2 * PAGE)
		ASSERT_OK(ioc_punch(self->fd, at, PAGE));

	ASSERT_OK(collect(tracker, &arg, ranges, MAX_RANGES + 1));
	ASSERT_EQ(0, arg.remaining);
	ASSERT_EQ(MAX_RANGES + 1, arg.count);
	EXPECT_EQ(PAGE, ranges[MAX_RANGES - 1].length);
	EXPECT_EQ(beyond, ranges[MAX_RANGES].offset);
	EXPECT_EQ(199 * PAGE, ranges[MAX_RANGES].length);
}

FEATURE_FIXTURE(untracked, UNTRACKED_VARIANTS);

TEST_F(untracked, refuses_what_needs_write_notification)
{
	int tracked = fd_create(PAGE, 0);

	*UNIT(0) = 1;
	EXPECT_ERRNO(EOPNOTSUPP, tracker_open(self->fd));
	EXPECT_ERRNO(EOPNOTSUPP, snapshot_take(self->fd));
	EXPECT_ERRNO(EOPNOTSUPP, snapshot_roll_back(self->fd, snapshot_take(tracked)));
	EXPECT_ERRNO(EOPNOTSUPP, RULE(self->fd, WRITE, .error = EIO));
	EXPECT_ERRNO(EOPNOTSUPP, power_arm(self->fd));
	EXPECT_ERRNO(EOPNOTSUPP, CUT(self->fd));
	if (variant->way == WAY_MOUNT) {
		int root = open_beside(&self->obj, ".", O_RDONLY);

		EXPECT_ERRNO(EOPNOTSUPP, RULE(root, WRITE, .error = EIO));
		EXPECT_ERRNO(EOPNOTSUPP, power_arm(root));
	}
	EXPECT_EQ(0, try_store(UNIT(1), 1).signo);
	EXPECT_EQ(1, byte_at(self->fd, 0));
}

TEST_HARNESS_MAIN
