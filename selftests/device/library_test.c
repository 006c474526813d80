// SPDX-License-Identifier: GPL-2.0
/* libaltmmap: each function reaches its ioctl with its arguments. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <libaltmmap.h>
#include <limits.h>

#include "lib/fixture.h"

FIXTURE(library) {
	int control;
	int fd;
};

FIXTURE_SETUP(library)
{
	self->control = altmmap_open_control();
	ASSERT_OK(self->control);
	self->fd = altmmap_create_fd(self->control, 8 * PAGE, 0);
	ASSERT_OK(self->fd);
}

FIXTURE_TEARDOWN(library)
{
	close(self->fd);
	close(self->control);
}

TEST_F(library, nodes)
{
	int node = altmmap_create_node(self->control, 123, ALTMMAP_UNTRACKED);
	int fd = node_open(node, O_RDWR), regular = altmmap_get_fd(fd, ALTMMAP_READONLY);
	struct altmmap_info info = {};

	EXPECT_EQ(FD_CLOEXEC, fcntl(self->control, F_GETFD));
	EXPECT_EQ(O_RDONLY, fcntl(regular, F_GETFL) & O_ACCMODE);
	EXPECT_OK(altmmap_get_info(regular, &info, sizeof(info)));
	EXPECT_EQ(123, info.size);
	EXPECT_EQ(ALTMMAP_UNTRACKED, info.flags);
	EXPECT_ERRNO(EOPNOTSUPP, altmmap_track(fd));
	EXPECT_ERRNO(EOPNOTSUPP, altmmap_exclude(fd));
	EXPECT_ERRNO(EBUSY, altmmap_destroy_node(self->control, node, 0));
	close(regular);
	close(fd);
	EXPECT_ERRNO(EINVAL, altmmap_destroy_node(self->control, node, 1U << 30));
	EXPECT_OK(altmmap_destroy_node(self->control, node, 0));
}

TEST_F(library, attach)
{
	struct altmmap_attach attach = { .journal_fd = -1, .flags = ALTMMAP_READONLY };
	char path[PATH_MAX];
	int node, fd;

	REQUIRE(NEED_DISK);
	snprintf(path, sizeof(path), "%s/library.XXXXXX", scratch_dir());
	attach.file_fd = mkstemp(path);
	ASSERT_EQ(1, write(attach.file_fd, "x", 1));
	node = altmmap_attach_file(self->control, &attach, sizeof(attach));
	fd = node_open(node, O_RDONLY);
	EXPECT_EQ('x', byte_at(fd, 0));
	close(fd);
	EXPECT_OK(altmmap_destroy_node(self->control, node, 0));
	unlink(path);
}

TEST_F(library, size_and_pages)
{
	ASSERT_OK(altmmap_set_size(self->fd, 8 * GiB));
	EXPECT_EQ(8 * GiB, size_of(self->fd));
	ASSERT_OK(altmmap_reserve(self->fd, 5 * GiB, 3 * PAGE));
	EXPECT_EQ(3, ioc_info(self->fd).resident_pages);
	ASSERT_OK(altmmap_punch(self->fd, 5 * GiB, PAGE));
	EXPECT_EQ(2, ioc_info(self->fd).resident_pages);
}

TEST_F(library, track_snapshot_and_rollback)
{
	int tracker = altmmap_track(self->fd), clean = altmmap_snapshot(self->fd), node;
	struct altmmap_range ranges[2];
	__u32 remaining;
	__u64 size;

	ASSERT_EQ(1, pwrite(self->fd, "a", 1, 2 * PAGE));
	ASSERT_EQ(1, pwrite(self->fd, "b", 1, 5 * PAGE));
	ASSERT_EQ(1, altmmap_collect_ranges(tracker, ranges, 1, &remaining, &size));
	EXPECT_EQ(2 * PAGE, ranges[0].offset);
	EXPECT_EQ(PAGE, ranges[0].length);
	EXPECT_EQ(1, remaining);
	EXPECT_EQ(8 * PAGE, size);
	EXPECT_EQ(1, altmmap_collect_ranges(tracker, ranges, 2, NULL, NULL));
	EXPECT_ERRNO(ENOTTY, altmmap_collect_ranges(self->fd, ranges, 2, NULL, NULL));

	ASSERT_OK(altmmap_rollback(self->fd, clean));
	EXPECT_OK(altmmap_rollback_flags(self->fd, clean, ALTMMAP_ROLLBACK_IDLE));
	EXPECT_ERRNO(EINVAL, altmmap_rollback_flags(self->fd, clean, 2));
	EXPECT_EQ(0, byte_at(self->fd, 2 * PAGE));
	node = altmmap_publish(self->control, clean);
	ASSERT_OK(node);
	EXPECT_ERRNO(EROFS, node_open(node, O_RDWR));
	EXPECT_OK(altmmap_destroy_node(self->control, node, 0));
}

TEST_F(library, clones)
{
	int clone, node, fd;

	ASSERT_EQ(1, pwrite(self->fd, "a", 1, 0));
	clone = altmmap_clone(self->fd);
	ASSERT_EQ(1, pwrite(clone, "b", 1, 1));
	node = altmmap_create_clone(self->control, clone);
	fd = node_open(node, O_RDWR);
	EXPECT_EQ('a', byte_at(fd, 0));
	EXPECT_EQ('b', byte_at(fd, 1));
	EXPECT_EQ(0, byte_at(self->fd, 1));
	close(fd);
	EXPECT_OK(altmmap_destroy_node(self->control, node, 0));
}

TEST_F(library, rules)
{
	struct altmmap_rule rule = {
		.on = ALTMMAP_ON_SYNC, .probability = ALTMMAP_ALWAYS, .error = EDQUOT,
	};
	struct altmmap_rule_info info = {};

	ASSERT_OK(altmmap_add_rule(self->fd, &rule, sizeof(rule)));
	EXPECT_ERRNO(EDQUOT, fsync(self->fd));
	ASSERT_OK(altmmap_get_rule(self->fd, &info, sizeof(info)));
	EXPECT_EQ(1, info.fired);
	ASSERT_OK(altmmap_clear_rules(self->fd));
	EXPECT_OK(fsync(self->fd));
}

TEST_F(library, power)
{
	struct altmmap_power power;
	struct altmmap_log log = {};
	struct altmmap_cut cut = {};

	ASSERT_OK(altmmap_arm(self->fd, 0));
	ASSERT_EQ(1, pwrite(self->fd, "a", 1, 0));
	ASSERT_OK(altmmap_cut_power(self->fd, &cut, sizeof(cut)));
	EXPECT_EQ(0, byte_at(self->fd, 0));
	ASSERT_OK(altmmap_disarm(self->fd));
	ASSERT_OK(altmmap_get_power(self->fd, &power, sizeof(power)));
	EXPECT_EQ(ALTMMAP_POWER_DISARMED, power.state);

	ASSERT_OK(altmmap_arm(self->fd, ALTMMAP_ARM_RECORD));
	ASSERT_OK(altmmap_read_log(self->fd, &log, sizeof(log)));
	EXPECT_GE(log.size, sizeof(struct altmmap_event));
	EXPECT_OK(altmmap_follow_output(self->fd, memfd_create("output", 0), ALTMMAP_FOLLOW_ALL));
	EXPECT_ERRNO(EINVAL, altmmap_follow_output(self->fd, self->fd, 0));
	/* This one would keep its mount, and any that are locked beneath it. */
	EXPECT_ERRNO(EINVAL, altmmap_follow_output(self->fd, open("/dev/shm", O_TMPFILE | O_RDWR, 0600), 0));
}

/* As a program that was built with a later header. */
TEST_F(library, the_callers_size_counts)
{
	struct {
		struct altmmap_info info;
		__u64 later;
	} grown = { .later = 7 };

	ASSERT_OK(altmmap_get_info(self->fd, &grown.info, sizeof(grown.info)));
	EXPECT_EQ(7, grown.later);
	ASSERT_OK(altmmap_get_info(self->fd, &grown.info, sizeof(grown)));
	EXPECT_EQ(0, grown.later);
	EXPECT_ERRNO(EINVAL, altmmap_get_info(self->fd, &grown.info, 8));
	EXPECT_ERRNO(E2BIG, altmmap_get_info(self->fd, &grown.info, MiB + sizeof(grown)));
}

TEST_HARNESS_MAIN
