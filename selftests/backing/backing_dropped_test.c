// SPDX-License-Identifier: GPL-2.0
/*
 * What was dropped stays dropped, even if it reached the journal. The disk here
 * is an altmmap object, where a rule can fail a flush and leave the writes be.
 */
#include <fcntl.h>
#include <sys/mount.h>

#include "kselftest_harness.h"
#include "lib/feature.h"
#include "filesystem.h"

#define PAGES	4

FIXTURE(failed_flush) {
	struct backed b;
	char dir[32];
	int image;
};

FIXTURE_SETUP(failed_flush)
{
	REQUIRE(NEED_EXT4);
	self->image = fd_create(0, 0);
	ASSERT_NE(NULL, mkdtemp(strcpy(self->dir, "/tmp/altmmap-flush.XXXXXX")));
	ASSERT_OK(fs_format(ON_EXT4, self->image) ?: fs_mount(ON_EXT4, self->image, self->dir));
	ASSERT_OK(backed_create(&self->b, self->dir, PAGES * PAGE));
}

FIXTURE_TEARDOWN_PARENT(failed_flush)
{
	EXPECT_OK(backed_remove(&self->b));
	EXPECT_OK(umount2(self->dir, MNT_DETACH) ?: rmdir(self->dir));
}

/*
 * The first commit gives the journal its blocks, so the flush that fails is not ext4's own.
 * The two before it are: they put the mark on the disk.
 */
static void fail_to_commit(struct __test_metadata *_metadata, FIXTURE_DATA(failed_flush) * self,
			   unsigned int flags)
{
	struct backed *b = &self->b;

	ASSERT_OK(backed_start(b, flags, 0));
	b->map[0] = 'a';
	ASSERT_OK(fsync(b->fd) ?: syncfs(b->file));
	b->map[0] = 'x';
	ASSERT_OK(RULE(self->image, SYNC, .skip = 2, .times = 1, .error = EIO));
	ASSERT_ERRNO(EIO, fsync(b->fd));
	EXPECT_EQ(1, rule_info(self->image, 0).fired);
	EXPECT_EQ('a', byte_at(b->file, 0));
}

/* Starts again from what the disk holds now. */
static void cut_power(struct __test_metadata *_metadata, FIXTURE_DATA(failed_flush) * self)
{
	int snapshot = snapshot_take(self->image), copy = memfd_create("disk", 0);
	char *block = malloc(64 * KiB);
	struct backed *b = &self->b;

	ASSERT_OK(ftruncate(copy, size_of(snapshot)));
	for (off_t at = 0; pread(snapshot, block, 64 * KiB, at) > 0; at += 64 * KiB)
		if (!all_bytes(block, 0, 64 * KiB))
			ASSERT_EQ(64 * KiB, pwrite(copy, block, 64 * KiB, at));
	ASSERT_OK(backed_detach(b, 0));
	backed_close_files(b);
	ASSERT_OK(umount(self->dir) ?: fs_mount(ON_EXT4, copy, self->dir));
	ASSERT_OK(backed_open_files(b) ?: backed_start(b, 0, 0));
}

TEST_F(failed_flush, dropped_transaction_does_not_return)
{
	struct backed *b = &self->b;

	fail_to_commit(_metadata, self, ALTMMAP_TRANSACTIONAL);
	backed_unmap(b);
	ASSERT_OK(backed_map(b));
	EXPECT_EQ('a', b->map[0]);
	ASSERT_OK(fsync(b->fd));
	cut_power(_metadata, self);
	EXPECT_EQ('a', b->map[0]);
}

TEST_F(failed_flush, retry_commits)
{
	fail_to_commit(_metadata, self, 0);
	ASSERT_OK(fsync(self->b.fd));
	cut_power(_metadata, self);
	EXPECT_EQ('x', self->b.map[0]);
}

TEST_HARNESS_MAIN
