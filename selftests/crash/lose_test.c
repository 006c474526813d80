// SPDX-License-Identifier: GPL-2.0
/* Syncs that fail as they do on Linux: once, and leaving their pages clean but unwritten. */

#include <fcntl.h>
#include <sys/uio.h>
#include <kselftest_harness.h>

#include "lib/feature.h"

#define USER 60001

/* The two ways to make the next sync fail. */
static int by_rule(int fd)
{
	return RULE(fd, SYNC, .error = EIO, .times = 1, .flags = ALTMMAP_RULE_LOSE);
}

static int by_cut(int fd)
{
	return CUT(fd, .at_sync = 1, .flags = ALTMMAP_CUT_FAIL);
}

#define for_each_way(fail) \
	for (int (*fail)(int) = by_rule; fail; fail = fail == by_rule ? by_cut : NULL)

/* Arms anew, with a 1 at the start of each of the first three units. */
#define ARM_WITH_ONES() do {						\
	ASSERT_OK(power_disarm(self->fd));				\
	for (int i_ = 0; i_ < 3; i_++)					\
		self->map[i_ * self->unit] = 1;				\
	ASSERT_OK(power_arm(self->fd));					\
} while (0)

FEATURE_FIXTURE(lose, TRACKED_AND_CLONE);

TEST_F(lose, a_second_fsync_succeeds_and_writes_nothing)
{
	for_each_way(fail) {
		for (int keep = 0; keep <= 100; keep += 100) {
			ARM_WITH_ONES();
			self->map[0] = 2;
			ASSERT_OK(put_byte(self->fd, self->unit, 2) ?: fail(self->fd));
			EXPECT_ERRNO(EIO, fsync(self->fd));
			EXPECT_EQ(ALTMMAP_POWER_ARMED, power_state(self->fd).state);
			EXPECT_EQ(0, power_state(self->fd).syncs);
			EXPECT_EQ(2, byte_at(self->fd, 0));
			EXPECT_EQ(2, self->map[self->unit]);

			self->map[2 * self->unit] = 3;
			EXPECT_OK(fsync(self->fd));
			EXPECT_EQ(1, power_state(self->fd).syncs);
			ASSERT_OK(CUT(self->fd, .keep_percent = keep));
			EXPECT_EQ(1, self->map[0]);
			EXPECT_EQ(1, self->map[self->unit]);
			EXPECT_EQ(3, self->map[2 * self->unit]);
		}
	}
}

TEST_F(lose, a_page_that_changes_again_is_written_whole)
{
	for_each_way(fail) {
		ARM_WITH_ONES();
		for (int i = 0; i < 3; i++)
			self->map[i * self->unit] = 2;
		ASSERT_OK(fail(self->fd));
		EXPECT_ERRNO(EIO, fdatasync(self->fd));

		self->map[1] = 3;
		ASSERT_OK(put_byte(self->fd, self->unit + 1, 3));
		ASSERT_OK(fsync(self->fd) ?: CUT(self->fd));
		EXPECT_EQ(0, memcmp(self->map, "\2\3", 2));
		EXPECT_EQ(0, memcmp(self->map + self->unit, "\2\3", 2));
		EXPECT_EQ(1, self->map[2 * self->unit]);
	}
}

TEST_F(lose, only_the_range_of_the_sync)
{
	for_each_way(fail) {
		ARM_WITH_ONES();
		self->map[0] = 2;
		self->map[self->unit] = 2;
		ASSERT_OK(fail(self->fd));
		EXPECT_ERRNO(EIO, msync(self->map, self->unit, MS_SYNC));
		ASSERT_OK(fsync(self->fd) ?: CUT(self->fd));
		EXPECT_EQ(1, self->map[0]);
		EXPECT_EQ(2, self->map[self->unit]);
	}
}

TEST_F(lose, a_synchronous_write)
{
	for_each_way(fail) {
		ARM_WITH_ONES();
		ASSERT_OK(fail(self->fd));
		EXPECT_ERRNO(EIO, pwritev2(self->fd, &(struct iovec) { "\2", 1 }, 1, 0, RWF_DSYNC));
		EXPECT_EQ(2, self->map[0]);
		ASSERT_OK(fsync(self->fd) ?: CUT(self->fd));
		EXPECT_EQ(1, self->map[0]);
	}
}

TEST_F(lose, nothing_without_the_flag)
{
	ARM_WITH_ONES();
	self->map[0] = 2;
	ASSERT_OK(RULE(self->fd, SYNC, .error = EIO, .times = 1));
	EXPECT_ERRNO(EIO, fsync(self->fd));
	ASSERT_OK(fsync(self->fd) ?: CUT(self->fd));
	EXPECT_EQ(2, self->map[0]);
}

TEST_F(lose, the_nth_sync_unless_a_cut_comes_first)
{
	ASSERT_OK(power_arm(self->fd) ?: CUT(self->fd, .at_sync = 2, .flags = ALTMMAP_CUT_FAIL));
	EXPECT_OK(fsync(self->fd));
	EXPECT_ERRNO(EIO, fsync(self->fd));
	EXPECT_OK(fsync(self->fd));

	ASSERT_OK(by_cut(self->fd) ?: CUT(self->fd));
	EXPECT_OK(fsync(self->fd));
}

TEST_F(lose, bad_requests)
{
	unsigned int fail = ALTMMAP_CUT_FAIL;

	EXPECT_ERRNO(ENODATA, by_cut(self->fd));
	ASSERT_OK(power_arm(self->fd));
	EXPECT_ERRNO(EINVAL, CUT(self->fd, .flags = fail));
	EXPECT_ERRNO(EINVAL, CUT(self->fd, .at_sync = 1, .flags = fail | ALTMMAP_CUT_HOLD));
	EXPECT_ERRNO(EINVAL, CUT(self->fd, .at_sync = 1, .flags = fail, .keep_percent = 1));
	EXPECT_ERRNO(EINVAL, CUT(self->fd, .at_sync = 1, .flags = fail, .seed = 1));
	EXPECT_ERRNO(EINVAL, RULE(self->fd, WRITE, .error = EIO, .flags = ALTMMAP_RULE_LOSE));
	EXPECT_ERRNO(EINVAL, RULE(self->fd, SYNC, .delay_ms = 1, .flags = ALTMMAP_RULE_LOSE));
	EXPECT_ERRNO(EOPNOTSUPP, by_rule(fd_create(PAGE, ALTMMAP_UNTRACKED)));
	EXPECT_OK(fsync(self->fd));
}

FEATURE_FIXTURE(owned, MOUNT_VARIANTS);

TEST_F(owned, a_file_armed_on_its_own_is_cut_whoever_owns_it)
{
	self->map[0] = 1;
	ASSERT_OK(fchown(self->fd, USER, USER) ?: power_arm(self->fd));
	self->map[0] = 2;
	ASSERT_OK(CUT(self->fd));
	EXPECT_EQ(1, self->map[0]);

	ASSERT_OK(power_disarm(self->fd));
	ASSERT_EQ(0, IN_CHILD(become_user(USER, USER) ?: ERRNO_OF(power_arm(self->fd))));
	self->map[0] = 3;
	ASSERT_EQ(0, IN_CHILD(become_user(USER, USER) ?: ERRNO_OF(CUT(self->fd))));
	EXPECT_EQ(1, self->map[0]);
}

TEST_HARNESS_MAIN
