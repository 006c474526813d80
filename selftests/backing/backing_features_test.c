// SPDX-License-Identifier: GPL-2.0
/* Trackers, snapshots and injection on backed objects, whose pages come and go. */
#include <fcntl.h>
#include <sys/ioctl.h>

#include "kselftest_harness.h"
#include "filesystem.h"
#include "lib/feature.h"
#include "lib/mapping.h"

#define PAGES	64
#define BOUND	(ALTMMAP_MIN_RESIDENT_PAGES * PAGE)

FS_FIXTURE(backed, PAGES);

/* One bit for each collected page. */
static uint64_t collected(int tracker)
{
	struct altmmap_range ranges[PAGES];
	struct altmmap_collect arg = { .ranges = (uintptr_t)ranges, .capacity = PAGES };
	uint64_t pages = 0;

	if (ioctl(tracker, ALTMMAP_IOC_COLLECT, &arg))
		die("ALTMMAP_IOC_COLLECT");
	while (arg.count--)
		for (uint64_t at = 0; at < ranges[arg.count].length; at += PAGE)
			pages |= 1ULL << (ranges[arg.count].offset + at) / PAGE;
	return pages;
}

TEST_F(backed, tracker_and_commits_are_independent)
{
	struct backed *b = &self->b;
	int tracker;

	ASSERT_OK(backed_start(b, 0, BOUND));
	tracker = ioc_flags(b->fd, ALTMMAP_IOC_TRACK, 0);
	b->map[PAGE] = 'a';
	ASSERT_OK(ioc_punch(b->fd, 5 * PAGE, PAGE));
	ASSERT_OK(fsync(b->fd));
	ASSERT_TRUE(loads_as_created(b->map, 6, PAGES - 6));
	EXPECT_EQ(1 << 1 | 1 << 5, collected(tracker));

	b->map[2 * PAGE] = 'b';
	EXPECT_EQ(1 << 2, collected(tracker));
	ASSERT_TRUE(loads_as_created(b->map, 6, PAGES - 6));
	ASSERT_OK(fsync(b->fd));
	EXPECT_EQ('b', byte_at(b->file, 2 * PAGE));
	EXPECT_EQ(0, collected(tracker));
}

TEST_F(backed, dropped_changes_are_tracked_and_stay_in_snapshots)
{
	struct backed *b = &self->b;
	int reader, tracker, snapshot;

	ASSERT_OK(backed_start(b, ALTMMAP_TRANSACTIONAL, 0));
	reader = node_open(b->node, O_RDONLY);
	b->map[PAGE] = 'a';
	ASSERT_OK(ioc_punch(b->fd, 5 * PAGE, PAGE));
	tracker = ioc_flags(reader, ALTMMAP_IOC_TRACK, 0);
	snapshot = ioc_flags(reader, ALTMMAP_IOC_SNAPSHOT, 0);
	backed_unmap(b);
	EXPECT_EQ(1 << 1 | 1 << 5, collected(tracker));
	EXPECT_TRUE(reads_as_created(reader, 0, PAGES));
	EXPECT_EQ('a', byte_at(snapshot, PAGE));
	EXPECT_TRUE(reads_as(snapshot, 5 * PAGE, PAGE, 0));
}

TEST_F(backed, a_dropped_punch_takes_its_page_out_of_a_snapshots_mapping)
{
	struct backed *b = &self->b;
	char *view;

	ASSERT_OK(backed_start(b, ALTMMAP_TRANSACTIONAL, 0));
	ASSERT_OK(ioc_punch(b->fd, 0, PAGE));
	ASSERT_EQ(0, b->map[0]);
	view = map_range(snapshot_take(b->fd), 0, PAGE, PROT_READ, MAP_SHARED);
	ASSERT_EQ(0, view[0]);
	backed_unmap(b);
	ASSERT_EQ(backed_byte(0), byte_at(node_open(b->node, O_RDONLY), 0));
	EXPECT_EQ(0, pages_present(view, PAGE));
	EXPECT_EQ(0, view[0]);
}

/* None of these pages has been loaded. */
static int change_and_commit(struct backed *b)
{
	b->map[0] = 'a';
	return write_bytes(b->fd, 3 * PAGE, PAGE, 'b') ?: ioc_punch(b->fd, 8 * PAGE, 20 * PAGE) ?:
	       ioc_resize(b->fd, 40 * PAGE + 1) ?: fsync(b->fd);
}

TEST_F(backed, snapshot_outlasts_commits_and_evictions)
{
	struct backed *b = &self->b;
	int snapshot;
	char *view;

	ASSERT_OK(backed_start(b, 0, BOUND));
	snapshot = ioc_flags(b->fd, ALTMMAP_IOC_SNAPSHOT, 0);
	view = mmap(NULL, b->size, PROT_READ, MAP_SHARED, snapshot, 0);
	ASSERT_OK(view);
	ASSERT_OK(change_and_commit(b));
	EXPECT_EQ('b', byte_at(b->file, 3 * PAGE));
	EXPECT_TRUE(loads_as_created(view, 0, PAGES));
	EXPECT_TRUE(reads_as_created(snapshot, 0, PAGES));
	EXPECT_GT(ioc_info(b->fd).evictions, 0);
}

TEST_F(backed, rollback_is_a_change_to_commit)
{
	struct altmmap_snapshot_fd snapshot = {};
	struct backed *b = &self->b;

	ASSERT_OK(backed_start(b, 0, 0));
	snapshot.fd = ioc_flags(b->fd, ALTMMAP_IOC_SNAPSHOT, 0);
	ASSERT_OK(change_and_commit(b));
	ASSERT_OK(ioctl(b->fd, ALTMMAP_IOC_ROLLBACK, &snapshot));
	EXPECT_TRUE(loads_as_created(b->map, 0, PAGES));
	EXPECT_EQ('a', byte_at(b->file, 0));
	ASSERT_OK(fsync(b->fd));
	EXPECT_EQ(b->size, size_of(b->file));
	EXPECT_TRUE(reads_as_created(b->file, 0, PAGES));
}

TEST_F(backed, rollback_beyond_max_resident_changes_nothing)
{
	struct altmmap_snapshot_fd snapshot = {};
	struct backed *b = &self->b;

	ASSERT_OK(backed_start(b, 0, BOUND));
	snapshot.fd = ioc_flags(b->fd, ALTMMAP_IOC_SNAPSHOT, 0);
	ASSERT_OK(change_and_commit(b));
	EXPECT_ERRNO(ENOSPC, ioctl(b->fd, ALTMMAP_IOC_ROLLBACK, &snapshot));
	EXPECT_EQ(40 * PAGE + 1, size_of(b->fd));
	EXPECT_EQ('a', try_load(b->map).value);
	EXPECT_TRUE(reads_as(b->fd, 8 * PAGE, 20 * PAGE, 0));
	EXPECT_TRUE(reads_as_created(b->fd, 28, 12));
}

TEST_F(backed, destroy_copies_what_snapshots_share)
{
	struct backed *b = &self->b;
	int snapshot;

	ASSERT_OK(backed_start(b, 0, BOUND));
	snapshot = ioc_flags(b->fd, ALTMMAP_IOC_SNAPSHOT, 0);
	ASSERT_OK(max_memory_leave(PAGES / 2 * PAGE));
	ASSERT_ERRNO(ENOSPC, backed_detach(b, 0));
	EXPECT_EQ(0, ioc_info(snapshot).resident_pages);
	ASSERT_OK(max_memory_restore());
	ASSERT_OK(backed_map(b));
	EXPECT_TRUE(loads_as_created(b->map, 0, PAGES));

	ASSERT_OK(backed_detach(b, 0));
	ASSERT_OK(write_bytes(b->file, 0, b->size, 'x'));
	EXPECT_TRUE(reads_as_created(snapshot, 0, PAGES));
}

TEST_F(backed, vast_dropped_truncation_leaves_the_snapshot_its_holes)
{
	struct backed *b = &self->b;
	int snapshot;

	ASSERT_OK(ftruncate(b->file, TiB));
	ASSERT_OK(backed_start(b, ALTMMAP_TRANSACTIONAL, 0));
	ASSERT_OK(ioc_resize(b->fd, 0) ?: ioc_resize(b->fd, TiB));
	snapshot = ioc_flags(b->fd, ALTMMAP_IOC_SNAPSHOT, 0);
	backed_unmap(b);
	ASSERT_OK(backed_map(b));
	EXPECT_TRUE(loads_as_created(b->map, 0, PAGES));
	EXPECT_TRUE(reads_as(snapshot, 0, PAGES * PAGE, 0));
}

static int fail_page(int fd, unsigned int on, int page, int error)
{
	struct altmmap_rule rule = {
		.offset = page * PAGE, .length = PAGE,
		.on = on, .probability = ALTMMAP_ALWAYS, .error = error,
	};

	return ioctl(fd, ALTMMAP_IOC_RULE_ADD, &rule);
}

TEST_F(backed, read_ahead_does_not_slip_past_a_rule)
{
	struct backed *b = &self->b;
	char byte;

	ASSERT_OK(backed_start(b, 0, 0));
	ASSERT_OK(fail_page(b->fd, ALTMMAP_ON_READ, 20, ESTALE));
	EXPECT_TRUE(loads_as_created(b->map, 0, 20));
	EXPECT_EQ(SIGBUS, try_load(b->map + 20 * PAGE).signo);
	EXPECT_ERRNO(ESTALE, pread(b->fd, &byte, 1, 20 * PAGE));
	ASSERT_OK(ioc_flags(b->fd, ALTMMAP_IOC_RULE_CLEAR, 0));
	EXPECT_TRUE(loads_as_created(b->map, 0, PAGES));
}

TEST_F(backed, refused_write_is_not_committed)
{
	struct backed *b = &self->b;

	ASSERT_OK(backed_start(b, 0, 0));
	ASSERT_OK(fail_page(b->fd, ALTMMAP_ON_WRITE, 2, EDQUOT));
	EXPECT_EQ(SIGBUS, try_store(b->map + 2 * PAGE, 'x').signo);
	EXPECT_ERRNO(EDQUOT, pwrite(b->fd, "x", 1, 2 * PAGE));
	b->map[0] = 'a';
	ASSERT_OK(fsync(b->fd));
	EXPECT_EQ('a', byte_at(b->file, 0));
	EXPECT_TRUE(reads_as_created(b->file, 1, PAGES - 1));
}

TEST_F(backed, refused_sync_commits_nothing_until_retried)
{
	struct backed *b = &self->b;

	ASSERT_OK(backed_start(b, 0, 0));
	ASSERT_OK(fail_page(b->fd, ALTMMAP_ON_SYNC, 0, EIO));
	b->map[0] = 'a';
	EXPECT_ERRNO(EIO, msync(b->map, PAGE, MS_SYNC));
	EXPECT_TRUE(reads_as_created(b->file, 0, PAGES));
	ASSERT_OK(ioc_flags(b->fd, ALTMMAP_IOC_RULE_CLEAR, 0));
	ASSERT_OK(msync(b->map, PAGE, MS_SYNC));
	EXPECT_EQ('a', byte_at(b->file, 0));
}

TEST_F(backed, no_power_cuts_reserving_or_holes)
{
	struct backed *b = &self->b;

	ASSERT_OK(backed_start(b, 0, 0));
	EXPECT_ERRNO(EOPNOTSUPP, ioc_flags(b->fd, ALTMMAP_IOC_ARM, 0));
	EXPECT_ERRNO(EOPNOTSUPP, ioc_reserve(b->fd, 0, PAGE));
	EXPECT_ERRNO(EOPNOTSUPP, fallocate(ioc_flags(b->fd, ALTMMAP_IOC_GET_FD, 0), 0, 0, PAGE));
	ASSERT_OK(ioc_punch(b->fd, 0, PAGE));
	EXPECT_EQ(0, lseek(b->fd, 0, SEEK_DATA));
	EXPECT_EQ(b->size, lseek(b->fd, 0, SEEK_HOLE));
}

BACKED_FIXTURE(sparse, NULL, 4);

/* One snapshot is from before the growth, and the other shares all the holes. */
TEST_F(sparse, shrinks_without_loading_its_holes)
{
	struct backed *b = &self->b;
	int early, late;

	ASSERT_OK(backed_start(b, 0, 0));
	early = snapshot_take(b->fd);
	ASSERT_OK(ioc_resize(b->fd, TiB) ?: write_bytes(b->fd, TiB / 2, PAGE, 'm') ?: fsync(b->fd));
	late = snapshot_take(b->fd);
	ASSERT_OK(write_text("2", "/proc/sys/vm/drop_caches"));
	ASSERT_OK(ioc_resize(b->fd, PAGE) ?: fsync(b->fd));
	EXPECT_TRUE(reads_as_created(early, 0, 4));
	EXPECT_TRUE(reads_as_created(late, 0, 4));
	EXPECT_TRUE(reads_as(late, TiB / 2, PAGE, 'm'));
	EXPECT_TRUE(reads_as(late, TiB / 2 + PAGE, PAGE, 0));
}

TEST_F(sparse, what_was_cut_off_from_outside_is_no_hole)
{
	struct backed *b = &self->b;
	int snapshot;

	ASSERT_OK(backed_start(b, 0, 0));
	snapshot = snapshot_take(b->fd);
	ASSERT_OK(ftruncate(b->file, 2 * PAGE));
	EXPECT_ERRNO(EIO, ioc_resize(b->fd, PAGE));
	EXPECT_ERRNO(EIO, byte_at(snapshot, 3 * PAGE));
	close(snapshot);
}

TEST_HARNESS_MAIN
