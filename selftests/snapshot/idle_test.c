// SPDX-License-Identifier: GPL-2.0
/* ALTMMAP_ROLLBACK_IDLE: the pages in use stay writable, and nobody else is the worse for it. */

#include <sched.h>
#include <signal.h>
#include <sys/resource.h>
#include <kselftest_harness.h>

#include "lib/feature.h"
#include "lib/mapping.h"
#include "lib/memory.h"
#include "lib/subject.h"

/* More rollbacks than a page stays writable for without being written. */
#define LONG_ENOUGH 20

FEATURE_FIXTURE(idle, TRACKED_AND_CLONE);

static int reset(int fd, int snapshot)
{
	return snapshot_roll_back_with(fd, snapshot, ALTMMAP_ROLLBACK_IDLE);
}

static bool store_faults(int fd, unsigned char *byte)
{
	uint64_t before = ioc_info(fd).write_faults;

	*(volatile unsigned char *)byte = 2;
	return ioc_info(fd).write_faults > before;
}

TEST_F(idle, the_next_round_takes_no_fault)
{
	unsigned char *data = self->map + PAGE - 1, *hole = self->map + 2 * huge_size();
	int snapshot;

	ASSERT_OK(put_byte(self->fd, PAGE - 1, 1));
	snapshot = snapshot_take(self->fd);
	for (int round = 0; round < 3 * LONG_ENOUGH; round++) {
		ASSERT_EQ(!round, store_faults(self->fd, data));
		ASSERT_EQ(!round, store_faults(self->fd, hole));
		ASSERT_OK(reset(self->fd, snapshot));
		ASSERT_EQ(1, *data);
		ASSERT_EQ(0, *hole);
	}
	EXPECT_EQ(1, byte_at(snapshot, PAGE - 1));
}

TEST_F(idle, a_page_that_goes_unwritten_is_protected_and_its_copy_freed)
{
	unsigned char *hot = self->map, *cold = self->map + 2 * huge_size();
	int snapshot;

	ASSERT_OK(put_byte(self->fd, 0, 1) ?: put_byte(self->fd, 2 * huge_size(), 1));
	snapshot = snapshot_take(self->fd);
	for (int round = 0; round < 4 + LONG_ENOUGH; round++) {
		*hot = 2;
		if (round < 4)
			*cold = 2;
		ASSERT_OK(reset(self->fd, snapshot));
		ASSERT_EQ(2, *hot + *cold);
	}
	EXPECT_EQ(1, ioc_info(snapshot).resident_pages);
	EXPECT_FALSE(store_faults(self->fd, hot));
	EXPECT_TRUE(store_faults(self->fd, cold));

	ASSERT_OK(snapshot_roll_back(self->fd, snapshot));
	EXPECT_EQ(0, ioc_info(snapshot).resident_pages);
	EXPECT_TRUE(store_faults(self->fd, hot));
}

TEST_F(idle, later_relatives_and_trackers_miss_no_store)
{
	int snapshot, later, clone, tracker;

	ASSERT_OK(put_byte(self->fd, 0, 1));
	snapshot = snapshot_take(self->fd);
	self->map[0] = 2;
	ASSERT_OK(reset(self->fd, snapshot));
	later = snapshot_take(self->fd);
	self->map[0] = 3;
	ASSERT_OK(reset(self->fd, snapshot));
	clone = clone_take(self->fd);
	self->map[0] = 4;
	ASSERT_OK(reset(self->fd, snapshot));
	tracker = tracker_open(self->fd);
	self->map[0] = 5;
	EXPECT_STREQ("0", tracker_spell(tracker, self->unit));
	ASSERT_OK(reset(self->fd, later));
	EXPECT_STREQ("0", tracker_spell(tracker, self->unit));
	ASSERT_OK(reset(self->fd, later));
	EXPECT_STREQ("", tracker_spell(tracker, self->unit));
	EXPECT_EQ(4, self->map[0] + byte_at(snapshot, 0) + byte_at(later, 0) + byte_at(clone, 0));
}

TEST_F(idle, a_broken_promise_harms_only_the_object)
{
	int snapshot, clone;
	pid_t writer;

	memset(self->map, 1, 8 * PAGE);
	snapshot = snapshot_take(self->fd);
	clone = clone_take(self->fd);
	writer = child_fork();
	for (unsigned int n = 0; !writer; n++)
		memset(self->map + n * 7 % 8 * PAGE, n % 2 + 2, PAGE);
	for (int round = 0; round < 200; round++) {
		ASSERT_OK(reset(self->fd, snapshot));
		usleep(round % 8 * 100);
	}
	kill(writer, SIGKILL);
	child_wait(writer);

	ASSERT_OK(reset(self->fd, snapshot));
	EXPECT_TRUE(all_bytes(self->map, 1, 8 * PAGE));
	EXPECT_TRUE(all_bytes(map_range(snapshot, 0, 8 * PAGE, PROT_READ, MAP_SHARED), 1, 8 * PAGE));
	EXPECT_TRUE(all_bytes(map_range(clone, 0, 8 * PAGE, PROT_READ, MAP_SHARED), 1, 8 * PAGE));
}

/* A migration may copy a folio first, and only then see whether anybody holds it. */
TEST_F(idle, a_migration_does_not_undo_a_rollback)
{
	int snapshot, lost = 0;
	cpu_set_t cpus;
	pid_t mover;

	REQUIRE(NEED_NUMA);
	ASSERT_OK(put_byte(self->fd, 0, 1));
	snapshot = snapshot_take(self->fd);
	CPU_ZERO(&cpus);
	CPU_SET(sched_getcpu(), &cpus);
	ASSERT_OK(sched_setaffinity(0, sizeof(cpus), &cpus));
	mover = child_fork();
	if (!mover)
		setpriority(PRIO_PROCESS, 0, 19);
	for (int node = 0; !mover; node = !node) {
		try_load(self->map);
		numa_move(self->map, PAGE, node);
	}
	for (int round = 0; round < 150 && !lost; round++) {
		ASSERT_OK(put_byte(self->fd, 0, 2));
		usleep(500 + round % 16 * 300);
		ASSERT_OK(reset(self->fd, snapshot));
		lost += self->map[0] != 1;
	}
	kill(mover, SIGKILL);
	child_wait(mover);
	EXPECT_EQ(0, lost);
}

TEST_HARNESS_MAIN
