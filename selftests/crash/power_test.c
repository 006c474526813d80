// SPDX-License-Identifier: GPL-2.0
/* Power cuts on one object: what syncs, what survives, and when the cut strikes. */

#include <fcntl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <kselftest_harness.h>

#include "lib/feature.h"
#include "lib/pin.h"
#include "lib/subject.h"

#define AT(page)	(self->map + (page) * PAGE)
#define EXPECT_POWER(fd, state_, syncs_, cut_in_) do {		\
	struct altmmap_power power = power_state(fd);		\
								\
	EXPECT_EQ(ALTMMAP_POWER_##state_, power.state);		\
	EXPECT_EQ(syncs_, power.syncs);				\
	EXPECT_EQ(cut_in_, power.cut_in);			\
} while (0)

/* One bit for each of the first 64 pages that is all @new. Any other has to be all @old. */
static uint64_t pages_holding(const unsigned char *map, int new, int old)
{
	uint64_t found = 0;
	int i;

	for (i = 0; i < 64; i++) {
		if (all_bytes(map + i * PAGE, new, PAGE))
			found |= 1ULL << i;
		else if (!all_bytes(map + i * PAGE, old, PAGE))
			die("a page is torn");
	}
	return found;
}

FEATURE_FIXTURE(power, TRACKED_AND_CLONE);

TEST_F(power, arming_syncs_and_disarming_keeps)
{
	long long used;

	EXPECT_POWER(self->fd, DISARMED, 0, 0);
	EXPECT_ERRNO(ENODATA, CUT(self->fd));
	EXPECT_OK(power_disarm(self->fd));

	*AT(0) = 1;
	used = used_memory();
	ASSERT_OK(power_arm(self->fd));
	EXPECT_EQ(used, used_memory());
	*AT(0) = 2;
	EXPECT_EQ(used + PAGE, used_memory());
	ASSERT_OK(CUT(self->fd));
	EXPECT_EQ(1, *AT(0));

	ASSERT_OK(fsync(self->fd));
	ASSERT_OK(CUT(self->fd, .at_sync = 5));
	EXPECT_POWER(self->fd, ARMED, 1, 5);
	*AT(0) = 3;
	ASSERT_OK(power_arm(self->fd));
	EXPECT_POWER(self->fd, ARMED, 0, 0);
	*AT(0) = 4;
	ASSERT_OK(CUT(self->fd));
	EXPECT_EQ(3, *AT(0));

	*AT(0) = 5;
	ASSERT_OK(power_disarm(self->fd));
	EXPECT_EQ(used, used_memory());
	EXPECT_ERRNO(ENODATA, CUT(self->fd));
	EXPECT_EQ(5, *AT(0));
}

TEST_F(power, cut_drops_every_kind_of_change)
{
	int snapshot, tracker;

	memset(self->map, 1, 4 * PAGE);
	ASSERT_OK(ioc_resize(self->fd, 4 * PAGE));
	ASSERT_OK(power_arm(self->fd));

	*AT(0) = 2;
	ASSERT_OK(put_byte(self->fd, PAGE, 2));
	ASSERT_OK(ioc_punch(self->fd, 2 * PAGE, PAGE));
	ASSERT_OK(ioc_resize(self->fd, 3 * PAGE + 1));
	snapshot = snapshot_take(self->fd);
	tracker = tracker_open(self->fd);
	ASSERT_OK(CUT(self->fd));
	EXPECT_EQ(4 * PAGE, size_of(self->fd));
	EXPECT_TRUE(all_bytes(self->map, 1, 4 * PAGE));
	EXPECT_STREQ("0-3", tracker_spell(tracker, PAGE));
	EXPECT_EQ(2, byte_at(snapshot, 0));

	ASSERT_OK(snapshot_roll_back(self->fd, snapshot));
	ASSERT_OK(ioc_resize(self->fd, 8 * PAGE));
	*AT(5) = 2;
	ASSERT_OK(CUT(self->fd));
	EXPECT_TRUE(all_bytes(self->map, 1, 4 * PAGE));
	EXPECT_EQ(SIGBUS, try_load(AT(5)).signo);
}

TEST_F(power, ranged_syncs_sync_their_pages)
{
	ASSERT_OK(power_arm(self->fd));
	memset(self->map, 1, 64 * PAGE);
	ASSERT_OK(msync(AT(1), 2 * PAGE, MS_SYNC));
	ASSERT_OK(put_byte(object_open(&self->obj, O_RDWR | O_SYNC), 4 * PAGE + 7, 1));
	ASSERT_OK(put_byte(object_open(&self->obj, O_RDWR | O_DSYNC), 6 * PAGE, 1));
	EXPECT_POWER(self->fd, ARMED, 3, 0);
	*AT(2) = 2;
	ASSERT_OK(CUT(self->fd));
	EXPECT_EQ(0x56, pages_holding(self->map, 1, 0));
}

TEST_F(power, size_is_synced_as_far_as_needed)
{
	ASSERT_OK(ioc_resize(self->fd, PAGE));
	ASSERT_OK(power_arm(self->fd));
	ASSERT_OK(ioc_resize(self->fd, 8 * PAGE));
	memset(self->map, 1, 8 * PAGE);
	ASSERT_OK(msync(AT(3), PAGE, MS_SYNC));
	ASSERT_OK(CUT(self->fd));
	EXPECT_EQ(4 * PAGE, size_of(self->fd));
	EXPECT_TRUE(all_bytes(self->map, 0, 3 * PAGE) && all_bytes(AT(3), 1, PAGE));

	ASSERT_OK(ioc_resize(self->fd, PAGE));
	ASSERT_OK(msync(self->map, 8 * PAGE, MS_SYNC));
	ASSERT_OK(CUT(self->fd));
	EXPECT_EQ(4 * PAGE, size_of(self->fd));
	EXPECT_EQ(1, *AT(3));

	*AT(0) = 2;
	ASSERT_OK(ioc_resize(self->fd, 100));
	ASSERT_OK(fdatasync(self->fd) ?: CUT(self->fd));
	EXPECT_EQ(100, size_of(self->fd));
	EXPECT_EQ(2, *AT(0));
	ASSERT_OK(ioc_resize(self->fd, 9 * PAGE));
	*AT(1) = 3;
	ASSERT_OK(fsync(self->fd) ?: CUT(self->fd));
	EXPECT_EQ(9 * PAGE, size_of(self->fd));
	EXPECT_EQ(3, *AT(1));
	EXPECT_EQ(0, *AT(3));
}

TEST_F(power, other_calls_sync_nothing)
{
	int fd = ioc_flags(self->fd, ALTMMAP_IOC_GET_FD, 0);

	/* As on tmpfs, the first syncfs after a memory failure in any object reports that. */
	syncfs(fd);
	ASSERT_OK(power_arm(self->fd));
	*AT(0) = 1;
	ASSERT_OK(msync(self->map, PAGE, MS_ASYNC));
	ASSERT_OK(sync_file_range(fd, 0, PAGE, SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER));
	ASSERT_OK(munmap(self->map, self->obj.size));
	if (variant->way != WAY_MOUNT)
		ASSERT_OK(syncfs(fd));
	ASSERT_OK(close(fd));
	EXPECT_POWER(self->fd, ARMED, 0, 0);
	ASSERT_OK(CUT(self->fd));
	EXPECT_EQ(0, byte_at(self->fd, 0));
}

TEST_F(power, failed_sync_leaves_its_pages_to_the_retry)
{
	ASSERT_OK(power_arm(self->fd));
	ASSERT_OK(RULE(self->fd, SYNC, .times = 2, .error = EIO));
	*AT(0) = 1;
	ASSERT_ERRNO(EIO, msync(self->map, PAGE, MS_SYNC));
	ASSERT_OK(CUT(self->fd));
	EXPECT_EQ(0, *AT(0));

	*AT(0) = 2;
	ASSERT_ERRNO(EIO, fsync(self->fd));
	ASSERT_OK(fsync(self->fd));
	EXPECT_POWER(self->fd, ARMED, 1, 0);
	ASSERT_OK(CUT(self->fd));
	EXPECT_EQ(2, *AT(0));
}

TEST_F(power, keeps_a_reproducible_subset)
{
	static const struct altmmap_cut cuts[] = {
		{ .keep_percent = 50, .seed = 1 },
		{ .keep_percent = 50, .seed = 1, .at_sync = 1 },
		{ .keep_percent = 50, .seed = 2 },
		{ .keep_percent = 100 },
	};
	uint64_t kept[ARRAY_SIZE(cuts)];
	int i;

	for (i = 0; i < ARRAY_SIZE(cuts); i++) {
		memset(self->map, 1, 64 * PAGE);
		ASSERT_OK(power_arm(self->fd));
		memset(self->map, 2, 64 * PAGE);
		ASSERT_OK(power_cut(self->fd, cuts[i]));
		if (cuts[i].at_sync) {
			ASSERT_ERRNO(EIO, fsync(self->fd));
			memset(self->map, 3, 64 * PAGE);
			ASSERT_OK(CUT(self->fd, .keep_percent = 100));
		}
		kept[i] = pages_holding(self->map, 2, 1);
		/* What survived is on the disk now. */
		ASSERT_OK(CUT(self->fd));
		EXPECT_EQ(kept[i], pages_holding(self->map, 2, 1));
	}
	EXPECT_GE(__builtin_popcountll(kept[0]), 16);
	EXPECT_LE(__builtin_popcountll(kept[0]), 48);
	EXPECT_EQ(kept[0], kept[1]);
	EXPECT_NE(kept[0], kept[2]);
	EXPECT_EQ(~0ULL, kept[3]);
}

TEST_F(power, size_survives_by_chance)
{
	int survived = 0, seed;

	ASSERT_OK(power_arm(self->fd));
	for (seed = 0; seed < 32; seed++) {
		off_t size = size_of(self->fd);

		ASSERT_OK(ioc_resize(self->fd, size - 1));
		ASSERT_OK(CUT(self->fd, .keep_percent = 50, .seed = seed));
		survived += size_of(self->fd) != size;
	}
	EXPECT_GE(survived, 6);
	EXPECT_LE(survived, 26);
}

TEST_F(power, scheduled_cut_strikes_before_its_sync)
{
	ASSERT_OK(power_arm(self->fd));
	ASSERT_OK(fsync(self->fd));
	ASSERT_OK(CUT(self->fd, .at_sync = 2));
	*AT(0) = 1;
	ASSERT_OK(msync(self->map, PAGE, MS_SYNC));
	EXPECT_POWER(self->fd, ARMED, 2, 1);
	*AT(0) = 2;
	ASSERT_ERRNO(EIO, msync(self->map, PAGE, MS_SYNC));
	EXPECT_POWER(self->fd, OFF, 2, 0);

	EXPECT_EQ(0, try_store(AT(1), 3).signo);
	EXPECT_OK(put_byte(self->fd, 2 * PAGE, 3));
	EXPECT_OK(ioc_resize(self->fd, GiB));
	EXPECT_ERRNO(EIO, fsync(self->fd));
	EXPECT_ERRNO(EBUSY, power_arm(self->fd));
	EXPECT_ERRNO(EBUSY, CUT(self->fd, .at_sync = 1));

	ASSERT_OK(CUT(self->fd, .keep_percent = 100));
	EXPECT_POWER(self->fd, ARMED, 2, 0);
	EXPECT_EQ(self->obj.size, size_of(self->fd));
	EXPECT_EQ(1, *AT(0));
	EXPECT_TRUE(all_bytes(AT(1), 0, 2 * PAGE));
	EXPECT_OK(fsync(self->fd));
}

TEST_F(power, hold_waits_killably_for_the_power)
{
	pid_t killed, released;

	ASSERT_OK(power_arm(self->fd));
	ASSERT_OK(CUT(self->fd, .at_sync = 1, .flags = ALTMMAP_CUT_HOLD));
	*AT(0) = 1;
	killed = child_fork();
	if (!killed)
		_exit(ERRNO_OF(fsync(self->fd)));
	while (power_state(self->fd).state != ALTMMAP_POWER_OFF)
		usleep(1000);
	released = child_fork();
	if (!released)
		_exit(ERRNO_OF(msync(self->map, PAGE, MS_SYNC)));
	wait_in_syscall(released, SYS_msync);

	ASSERT_OK(kill(killed, SIGKILL));
	EXPECT_EQ(128 + SIGKILL, child_wait(killed));
	EXPECT_EQ(0, waitpid(released, NULL, WNOHANG));
	ASSERT_OK(CUT(self->fd));
	EXPECT_EQ(EIO, child_wait(released));
	EXPECT_EQ(0, *AT(0));
}

TEST_F(power, direct_read_that_lands_after_a_sync_is_not_synced)
{
	struct pin pin;

	REQUIRE(NEED_PIN);
	ASSERT_OK(power_arm(self->fd));
	*AT(0) = 1;
	pin_start(&pin, self->map, 7);
	ASSERT_OK(fsync(self->fd));
	ASSERT_EQ(0, pin_land(&pin));
	ASSERT_OK(CUT(self->fd));
	EXPECT_EQ(1, *AT(0));
}

TEST_F(power, cut_without_room_can_be_repeated)
{
	self->map[0] = self->map[self->unit] = 1;
	ASSERT_OK(power_arm(self->fd));
	ASSERT_OK(max_memory_leave(0));
	EXPECT_EQ(SIGBUS, try_store(self->map, 2).signo);
	ASSERT_OK(max_memory_restore());

	ASSERT_OK(ioc_resize(self->fd, 0));
	ASSERT_OK(max_memory_leave(PAGE));
	EXPECT_ERRNO(ENOSPC, CUT(self->fd));
	ASSERT_OK(max_memory_leave(2 * PAGE));
	ASSERT_OK(CUT(self->fd));
	EXPECT_EQ(1, byte_at(self->fd, 0));
	EXPECT_EQ(1, byte_at(self->fd, self->unit));
}

SUBJECT_FIXTURE(backed, BACKED_SUBJECTS);

TEST_F(backed, cannot_be_armed)
{
	int file;

	ASSERT_OK(subject_create(&self->obj, variant->way, variant->mode, PAGE, &file));
	EXPECT_ERRNO(EOPNOTSUPP, power_arm(self->obj.fd));
	EXPECT_ERRNO(EOPNOTSUPP, CUT(self->obj.fd));
}

TEST_HARNESS_MAIN
