// SPDX-License-Identifier: GPL-2.0
/*
 * Half-written files and their sealed journals, as released modules left them.
 * They must stay recoverable for ever, so never write them anew.
 *
 * data/released-v1.* are from commit d569130, and data/released-v2.* from ef8d5aa, each
 * on Linux 6.12 for x86-64. That commit's altmmapctl attached a file of six blocks on ext4,
 * block N filled with N + 1, and the node got the changes in expect_new(). Device mapper
 * then failed block 4 of the file, so that fsync gave EIO. The node was destroyed by
 * force, and both files were copied from the mended disk after mounting it again.
 */
#include <fcntl.h>

#include "kselftest_harness.h"
#include "lib/backed.h"
#include "journal.h"

#define BLOCK		4096
#define OLD_BLOCKS	6
#define NEW_SIZE	(7 * BLOCK + 123)
#define FAILED_BLOCK	4

static struct journal j;
static char expected[NEW_SIZE];

FIXTURE(released) {
	struct backed b;
};

FIXTURE_VARIANT(released) {
	unsigned int version;
	/* Version 1 knows its file by the inode alone, and this is a copy. */
	unsigned int flags;
};

FIXTURE_VARIANT_ADD(released, v1) { 1, ALTMMAP_ATTACH_ADOPT };
FIXTURE_VARIANT_ADD(released, v2) { 2 };

static void expect_new(void)
{
	for (int i = 0; i < OLD_BLOCKS; i++)
		memset(expected + i * BLOCK, i + 1, BLOCK);
	memset(expected + 100, 'a', 10);
	memset(expected + BLOCK, 0, BLOCK);		/* punched */
	memset(expected + FAILED_BLOCK * BLOCK, 'b', BLOCK);
	memset(expected + NEW_SIZE - 3, 'z', 3);	/* after a resize */
}

static bool is_as_expected(int fd)
{
	static char seen[NEW_SIZE + 1];

	return pread(fd, seen, sizeof(seen), 0) == NEW_SIZE && !memcmp(seen, expected, NEW_SIZE);
}

/* Leaves the bytes in @j too. */
static void copy_sample(int to, unsigned int version, const char *kind)
{
	char path[64];
	int sample;

	snprintf(path, sizeof(path), "data/released-v%u.%s", version, kind);
	sample = open(path, O_RDONLY);
	if (sample < 0)
		die(path);
	journal_load(&j, sample);
	journal_store(&j, to);
	close(sample);
}

FIXTURE_SETUP(released)
{
	REQUIRE(NEED_DISK);
	ASSERT_OK(backed_create(&self->b, NULL, 0));
	copy_sample(self->b.file, variant->version, "file");
	copy_sample(self->b.journal, variant->version, "journal");
	expect_new();
}

FIXTURE_TEARDOWN_PARENT(released)
{
	EXPECT_OK(backed_remove(&self->b));
}

TEST_F(released, is_a_mix_with_a_sealed_journal)
{
	EXPECT_EQ(variant->version, le32toh(j.header.version));
	EXPECT_EQ(JOURNAL_COMMIT, le32toh(j.header.state));
	EXPECT_ERRNO(EROFS, backed_attach(&self->b, variant->flags | ALTMMAP_READONLY, 0));

	/* One block is old, and all else is new. */
	memset(expected + FAILED_BLOCK * BLOCK, FAILED_BLOCK + 1, BLOCK);
	EXPECT_TRUE(is_as_expected(self->b.file));
}

TEST_F(released, is_finished_by_attaching)
{
	struct backed *b = &self->b;

	ASSERT_FALSE(is_as_expected(b->file));
	b->size = NEW_SIZE;
	ASSERT_OK(backed_start(b, variant->flags, 0));
	EXPECT_TRUE(is_as_expected(b->file));
	EXPECT_TRUE(is_as_expected(b->fd));
	EXPECT_EQ(0, memcmp(b->map, expected, NEW_SIZE));

	/* The journal is this file's own from here on. */
	ASSERT_OK(backed_detach(b, 0));
	ASSERT_OK(backed_attach(b, 0, 0));
	EXPECT_TRUE(is_as_expected(b->file));
}

TEST_HARNESS_MAIN
