// SPDX-License-Identifier: GPL-2.0
/* Rollback: in place, repeatable, and whole or not at all. */

#include <linux/futex.h>
#include <sys/syscall.h>
#include <kselftest_harness.h>

#include "lib/feature.h"
#include "lib/pin.h"
#include "lib/subject.h"

#define RACE_PAGES 16

FEATURE_FIXTURE(rollback, TRACKED_AND_CLONE);

TEST_F(rollback, restores_contents_and_size_again_and_again)
{
	unsigned char *private = object_map(&self->obj, PROT_RW, MAP_PRIVATE);
	int snapshot, round;

	memset(self->map, 1, 4 * PAGE);
	ASSERT_OK(ioc_resize(self->fd, 6 * PAGE + 1));
	private[0] = 9;
	snapshot = snapshot_take(self->fd);

	for (round = 0; round < 4; round++) {
		self->map[0] = self->map[5 * PAGE] = 2;
		ASSERT_OK(put_byte(self->fd, PAGE, 2));
		ASSERT_OK(ioc_punch(self->fd, 2 * PAGE, PAGE));
		ASSERT_OK(ioc_resize(self->fd, round % 2 ? 3 * PAGE + 1 : 9 * PAGE));
		if (!(round % 2))
			memset(self->map + 6 * PAGE, 2, 3 * PAGE);

		ASSERT_OK(snapshot_roll_back(self->fd, snapshot));
		EXPECT_EQ(6 * PAGE + 1, size_of(self->fd));
		EXPECT_TRUE(all_bytes(self->map, 1, 4 * PAGE));
		EXPECT_TRUE(all_bytes(self->map + 4 * PAGE, 0, 3 * PAGE));
		EXPECT_EQ(SIGBUS, try_load(self->map + 7 * PAGE).signo);
		EXPECT_EQ(9, private[0]);
		EXPECT_EQ(1, private[PAGE]);
	}
}

TEST_F(rollback, refills_a_hole_made_after_an_earlier_rollback)
{
	int snapshot, round;

	memset(self->map, 1, self->unit);
	snapshot = snapshot_take(self->fd);

	for (round = 0; round < 4; round++) {
		self->map[0] = 2;
		if (round % 2)
			ASSERT_OK(ioc_punch(self->fd, 0, self->unit));
		ASSERT_OK(snapshot_roll_back(self->fd, snapshot));
		EXPECT_TRUE(all_bytes(self->map, 1, self->unit));
	}
}

TEST_F(rollback, leaves_every_snapshot_unharmed)
{
	static const int order[] = { 0, 2, 1, 1, 0, 2 };
	int snapshots[3], i, j;

	for (i = 0; i < 3; i++) {
		self->map[0] = self->map[(i + 1) * PAGE] = i + 1;
		snapshots[i] = snapshot_take(self->fd);
	}
	for (i = 0; i < ARRAY_SIZE(order); i++) {
		ASSERT_OK(snapshot_roll_back(self->fd, snapshots[order[i]]));
		EXPECT_EQ(order[i] + 1, self->map[0]);
		for (j = 0; j < 3; j++) {
			EXPECT_EQ(j <= order[i] ? j + 1 : 0, self->map[(j + 1) * PAGE]);
			EXPECT_EQ(j + 1, byte_at(snapshots[j], 0));
			EXPECT_EQ(j == 2 ? 3 : 0, byte_at(snapshots[j], 3 * PAGE));
		}
	}
}

TEST_F(rollback, zeroes_what_was_a_hole_and_keeps_it)
{
	int snapshot = snapshot_take(self->fd);

	self->map[0] = 1;
	ASSERT_OK(snapshot_roll_back(self->fd, snapshot));
	EXPECT_EQ(self->unit / PAGE, ioc_info(self->fd).resident_pages);
	EXPECT_EQ(0, self->map[0]);
}

TEST_F(rollback, takes_only_its_own_snapshots)
{
	self->map[0] = 1;
	EXPECT_ERRNO(EINVAL, snapshot_roll_back(self->fd, self->fd));
	EXPECT_ERRNO(EXDEV, snapshot_roll_back(self->fd, snapshot_take(fd_create(PAGE, 0))));
	EXPECT_EQ(1, self->map[0]);
}

TEST_F(rollback, keeps_futex_waiters)
{
	uint32_t *word = (uint32_t *)self->map;
	pid_t waiter;
	int snapshot;

	*word = 1;
	snapshot = snapshot_take(self->fd);
	*word = 2;
	waiter = child_fork();
	if (!waiter)
		_exit(syscall(SYS_futex, word, FUTEX_WAIT, 2, NULL) ? 0 : *word);
	wait_in_syscall(waiter, SYS_futex);

	ASSERT_OK(snapshot_roll_back(self->fd, snapshot));
	while (!syscall(SYS_futex, word, FUTEX_WAKE, 1))
		usleep(1000);
	EXPECT_EQ(1, child_wait(waiter));
}

TEST_F(rollback, keeps_pinned_pages)
{
	struct pin pin;
	int snapshot;

	REQUIRE(NEED_PIN);
	self->map[0] = 1;
	snapshot = snapshot_take(self->fd);
	self->map[0] = 2;
	pin_start(&pin, self->map, 7);
	ASSERT_OK(snapshot_roll_back(self->fd, snapshot));
	EXPECT_EQ(1, self->map[0]);

	ASSERT_EQ(0, pin_land(&pin));
	EXPECT_EQ(7, byte_at(self->fd, 0));
	EXPECT_EQ(1, byte_at(snapshot, 0));
	ASSERT_OK(snapshot_roll_back(self->fd, snapshot));
	EXPECT_EQ(1, self->map[0]);
}

TEST_F(rollback, is_whole_or_not_at_all)
{
	int older, newer, tracker, room, i;
	long long used;

	for (i = 0; i < 4; i++)
		self->map[i * self->unit] = 1;
	older = snapshot_take(self->fd);
	self->map[0] = self->map[self->unit] = 2;
	ASSERT_OK(ioc_resize(self->fd, 2 * self->unit));
	newer = snapshot_take(self->fd);
	tracker = tracker_open(self->fd);

	/* It needs two pages to grow into, and two copies for the newer snapshot. */
	used = used_memory();
	for (room = 0; room < 4; room++) {
		ASSERT_OK(write_number(used + room * PAGE, MAX_MEMORY_PATH));
		ASSERT_ERRNO(ENOSPC, snapshot_roll_back(self->fd, older));
		EXPECT_EQ(used, used_memory());
		EXPECT_EQ(2 * self->unit, size_of(self->fd));
		EXPECT_EQ(2 * self->unit / PAGE, ioc_info(self->fd).resident_pages);
		EXPECT_EQ(2, self->map[0]);
		EXPECT_EQ(2, self->map[self->unit]);
		EXPECT_STREQ("", tracker_spell(tracker, PAGE));
	}
	ASSERT_OK(write_number(used + 4 * PAGE, MAX_MEMORY_PATH));
	ASSERT_OK(snapshot_roll_back(self->fd, older));
	for (i = 0; i < 4; i++)
		EXPECT_EQ(1, byte_at(self->fd, i * self->unit));
	EXPECT_EQ(2, byte_at(newer, 0));
}

/* The writer adds one to page after page. A rollback must not let it in half way. */
TEST_F(rollback, holds_writers_off)
{
	int snapshot, round, i;
	pid_t writer;

	ASSERT_OK(ioc_resize(self->fd, RACE_PAGES * PAGE));
	snapshot = snapshot_take(self->fd);
	writer = child_fork();
	if (!writer)
		for (i = 0;; i = (i + 1) % RACE_PAGES)
			__atomic_add_fetch((uint32_t *)(self->map + i * PAGE), 1, __ATOMIC_SEQ_CST);

	for (round = 0; round < 40; round++) {
		uint32_t seen[RACE_PAGES];
		int cut, steps = 0;

		ASSERT_OK(snapshot_roll_back(self->fd, snapshot));
		while (!__atomic_load_n((uint32_t *)self->map, __ATOMIC_RELAXED))
			usleep(100);
		cut = snapshot_take(self->fd);
		for (i = 0; i < RACE_PAGES; i++)
			ASSERT_EQ(4, pread(cut, &seen[i], 4, i * PAGE));
		ASSERT_OK(close(cut));

		/* From all zeroes, going round leaves one step up and one down at most. */
		for (i = 0; i < RACE_PAGES; i++)
			steps += abs((int)(seen[i] - seen[(i + 1) % RACE_PAGES]));
		ASSERT_LE(steps, 2);
	}
	ASSERT_OK(kill(writer, SIGKILL));
	EXPECT_EQ(128 + SIGKILL, child_wait(writer));
}

SUBJECT_FIXTURE(backed, BACKED_SUBJECTS);

TEST_F(backed, refusal_costs_other_snapshots_nothing)
{
	const int pages = 2 * SUBJECT_RESIDENT_PAGES;
	int file, older, newer, fd, i;

	ASSERT_OK(subject_create(&self->obj, variant->way, variant->mode, pages * PAGE, &file));
	fd = self->obj.fd;
	older = snapshot_take(fd);
	for (i = 0; i < pages; i++)
		ASSERT_OK(put_byte(fd, i * PAGE, 1) ?: i % 16 == 15 ? fsync(fd) : 0);
	newer = snapshot_take(fd);

	ASSERT_ERRNO(ENOSPC, snapshot_roll_back(fd, older));
	EXPECT_EQ(0, ioc_info(newer).resident_pages);
	ASSERT_OK(put_byte(fd, (pages - 1) * PAGE, 2));
	EXPECT_OK(snapshot_roll_back(fd, newer));
	EXPECT_EQ(1, byte_at(fd, (pages - 1) * PAGE));
}

TEST_HARNESS_MAIN
