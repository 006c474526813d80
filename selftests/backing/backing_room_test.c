// SPDX-License-Identifier: GPL-2.0
/* A commit that has no room, or is too large, changes nothing and can be withdrawn. */
#include <fcntl.h>
#include <sys/stat.h>

#include "kselftest_harness.h"
#include "filesystem.h"

#define PAGES	8
#define ADDED	(2 * MiB)
/* For the journal, and a little more. */
#define ROOM	(ADDED + 256 * KiB)
/* ext4 keeps the index block that an inode's extents once needed. */
#define EXPECT_BLOCKS_BACK(before, fd)	EXPECT_LE(blocks_of(fd), (before) + 4096 / 512)

FIXTURE(full) {
	struct backed b;
	long long blocks;	/* of the file, before the commit */
	int filler;
};

FS_VARIANTS(full);
FS_VARIANT(full, no_extents, ON_NO_EXTENTS);
FS_VARIANT(full, vfat, ON_VFAT);

FIXTURE_SETUP(full)
{
	FS_SETUP(PAGES * PAGE);
}

FIXTURE_TEARDOWN_PARENT(full)
{
	int dir = open(fs_dir(variant->fs), O_RDONLY);

	/* The next case needs the filler's blocks. */
	EXPECT_OK(backed_remove(&self->b) ?: syncfs(dir));
}

static long long blocks_of(int fd)
{
	struct stat st;

	return fsync(fd) || fstat(fd, &st) ? -1 : st.st_blocks;
}

/* Some filesystems free blocks only once that is on the disk. */
static int free_up(int fd)
{
	return ftruncate(fd, 0) ?: fsync(fd) ?: syncfs(fd);
}

/* Takes all but @room bytes of the disk, for as long as the returned file is open. */
static int fill_disk(struct backed *b, off_t room)
{
	int spare = backed_spare_file(b), filler = backed_spare_file(b);
	off_t filled = 0;

	if (syncfs(spare) || write_bytes(spare, 0, room, 's') || fsync(spare))
		return -1;
	for (off_t step = 16 * MiB; step >= PAGE; step /= 16)
		while (!fallocate(filler, 0, filled, step) ||
		       (errno == EOPNOTSUPP && !write_bytes(filler, filled, step, 'f')))
			filled += step;
	return fsync(filler) ?: free_up(spare) ?: close(spare) ?: filler;
}

static bool is_old(struct backed *b)
{
	return size_of(b->file) == b->size && reads_as_created(b->file, 0, PAGES);
}

/* The journal fits, but then the file's new blocks do not. */
static void fail_to_commit(struct __test_metadata *_metadata, FIXTURE_DATA(full) * self,
			   unsigned int flags)
{
	struct backed *b = &self->b;
	long long journal_blocks;

	ASSERT_OK(backed_start(b, flags, 0));
	self->blocks = blocks_of(b->file);
	journal_blocks = blocks_of(b->journal);
	self->filler = fill_disk(b, ROOM);
	ASSERT_OK(self->filler);

	b->map[0] = 'a';
	ASSERT_OK(ioc_punch(b->fd, PAGE, PAGE) ?: ioc_resize(b->fd, b->size + ADDED));
	ASSERT_OK(write_bytes(b->fd, b->size, ADDED, 'n'));
	ASSERT_ERRNO(ENOSPC, fsync(b->fd));
	EXPECT_TRUE(is_old(b));
	EXPECT_BLOCKS_BACK(self->blocks, b->file);
	EXPECT_BLOCKS_BACK(journal_blocks, b->journal);
}

TEST_F(full, making_room_lets_it_commit)
{
	struct backed *b = &self->b;

	fail_to_commit(_metadata, self, 0);
	EXPECT_ERRNO(ENOSPC, backed_detach(b, ALTMMAP_DESTROY_REPORT));
	EXPECT_TRUE(is_old(b));
	ASSERT_OK(free_up(self->filler));
	ASSERT_EQ(0, backed_detach(b, FORCE_AND_REPORT));
	EXPECT_EQ('a', byte_at(b->file, 0));
	EXPECT_TRUE(reads_as(b->file, PAGE, PAGE, 0));
	EXPECT_TRUE(reads_as(b->file, b->size, ADDED, 'n'));
}

TEST_F(full, punching_and_shrinking_let_it_commit)
{
	struct backed *b = &self->b;

	fail_to_commit(_metadata, self, 0);
	ASSERT_OK(ioc_resize(b->fd, b->size + ADDED / 2));
	ASSERT_OK(ioc_punch(b->fd, b->size + PAGE, ADDED));
	ASSERT_OK(fsync(b->fd));
	EXPECT_EQ(b->size + ADDED / 2, size_of(b->file));
	EXPECT_EQ('a', byte_at(b->file, 0));
	EXPECT_TRUE(reads_as(b->file, b->size, PAGE, 'n'));
	EXPECT_TRUE(reads_as(b->file, b->size + PAGE, ADDED / 2 - PAGE, 0));
}

TEST_F(full, forced_destroy_leaves_the_old_file)
{
	struct backed *b = &self->b;

	fail_to_commit(_metadata, self, 0);
	ASSERT_EQ(ALTMMAP_LEFT_DROPPED, backed_detach(b, FORCE_AND_REPORT));
	EXPECT_EQ(0, size_of(b->journal));
	EXPECT_BLOCKS_BACK(self->blocks, b->file);
	ASSERT_OK(backed_start(b, 0, 0));
	EXPECT_TRUE(is_old(b));
	EXPECT_TRUE(loads_as_created(b->map, 0, PAGES));
}

/* Where overwriting needs no new blocks. */
FIXTURE(in_place) {
	struct backed b;
};

FIXTURE_VARIANT(in_place) {
	enum fs fs;
};

FS_VARIANT(in_place, ext4, ON_EXT4);
FS_VARIANT(in_place, xfs, ON_XFS);
FS_VARIANT(in_place, overlay, ON_OVERLAY);

FIXTURE_SETUP(in_place)
{
	FS_SETUP(PAGES * PAGE);
}

FIXTURE_TEARDOWN_PARENT(in_place)
{
	EXPECT_OK(backed_remove(&self->b));
}

TEST_F(in_place, holes_that_were_filled_are_given_back)
{
	struct backed *b = &self->b;
	long long blocks;

	ASSERT_OK(ftruncate(b->file, b->size + ADDED));
	blocks = blocks_of(b->file);
	ASSERT_OK(backed_start(b, 0, 0));
	ASSERT_OK(fill_disk(b, ROOM));
	/* In two runs, so that the first gets its blocks. */
	ASSERT_OK(write_bytes(b->fd, b->size, 64 * KiB, 'n'));
	ASSERT_OK(write_bytes(b->fd, b->size + 128 * KiB, ADDED - 128 * KiB, 'n'));
	ASSERT_ERRNO(ENOSPC, fsync(b->fd));
	EXPECT_BLOCKS_BACK(blocks, b->file);
	EXPECT_TRUE(reads_as_created(b->file, 0, PAGES));
	EXPECT_TRUE(reads_as(b->file, b->size, ADDED, 0));
}

/* The first quarter is reserved, and so is some room past all that the commit writes. */
static void expect_reserved_room_stays(struct __test_metadata *_metadata, struct backed *b)
{
	long long blocks;

	ASSERT_OK(fallocate(b->file, FALLOC_FL_KEEP_SIZE, b->size, ADDED / 4));
	ASSERT_OK(fallocate(b->file, FALLOC_FL_KEEP_SIZE, 3 * ADDED, 64 * KiB));
	blocks = blocks_of(b->file);
	ASSERT_OK(backed_start(b, 0, 0) ?: ioc_resize(b->fd, b->size + ADDED));
	ASSERT_OK(fill_disk(b, ROOM));
	ASSERT_OK(write_bytes(b->fd, b->size, ADDED, 'n'));
	ASSERT_ERRNO(ENOSPC, fsync(b->fd));
	EXPECT_GE(blocks_of(b->file), blocks);
	EXPECT_BLOCKS_BACK(blocks, b->file);
}

TEST_F(in_place, reserved_room_stays)
{
	ASSERT_OK(ftruncate(self->b.file, self->b.size + ADDED));
	expect_reserved_room_stays(_metadata, &self->b);
}

TEST_F(in_place, room_reserved_past_the_end_stays)
{
	expect_reserved_room_stays(_metadata, &self->b);
}

TEST_F(in_place, shrinking_needs_no_room_at_all)
{
	struct backed *b = &self->b;

	ASSERT_OK(backed_start(b, 0, 0));
	ASSERT_OK(fill_disk(b, 0));
	ASSERT_OK(ioc_resize(b->fd, PAGE) ?: fsync(b->fd));
	EXPECT_EQ(PAGE, size_of(b->file));
}

FIXTURE(large) {
	struct backed b;
};

FIXTURE_VARIANT(large) {
	enum fs fs;
	off_t size;
};

/* xfs and btrfs hold a file of any object's size. */
FIXTURE_VARIANT_ADD(large, ext4) { ON_EXT4, 20 * TiB };
FIXTURE_VARIANT_ADD(large, overlay) { ON_OVERLAY, 20 * TiB };
FIXTURE_VARIANT_ADD(large, no_extents) { ON_NO_EXTENTS, 5 * TiB };
FIXTURE_VARIANT_ADD(large, vfat) { ON_VFAT, 4 * GiB };

FIXTURE_SETUP(large)
{
	FS_SETUP(PAGES * PAGE);
}

FIXTURE_TEARDOWN_PARENT(large)
{
	EXPECT_OK(backed_remove(&self->b));
}

TEST_F(large, changes_nothing_and_can_be_withdrawn)
{
	struct backed *b = &self->b;

	for (int force = 1; force >= 0; force--) {
		ASSERT_OK(backed_start(b, 0, 0));
		b->map[0] = 'a';
		ASSERT_OK(ioc_resize(b->fd, variant->size));
		EXPECT_ERRNO(EFBIG, fsync(b->fd));
		if (force)
			ASSERT_EQ(ALTMMAP_LEFT_DROPPED, backed_detach(b, FORCE_AND_REPORT));
		EXPECT_TRUE(is_old(b));
	}
	ASSERT_OK(ioc_resize(b->fd, b->size) ?: fsync(b->fd));
	EXPECT_EQ('a', byte_at(b->file, 0));
}

TEST_HARNESS_MAIN
