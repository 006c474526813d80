// SPDX-License-Identifier: GPL-2.0
/*
 * The journal reader, against journals of version 1 that are built here from the
 * format in docs/backing.md, and against a sample. journal_v2_test.c has version 2.
 */
#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <time.h>

#include "kselftest_harness.h"
#include "lib/backed.h"
#include "journal.h"

#define OLD_SIZE	(4 * 4096)
#define OLD_BYTE	'o'
#define NEW_SIZE	(OLD_SIZE + 5000)

static struct journal j;

static void file_reset(struct backed *b)
{
	if (ftruncate(b->file, 0) || write_bytes(b->file, 0, OLD_SIZE, OLD_BYTE))
		die("writing the file");
}

static bool file_is_old(struct backed *b)
{
	return size_of(b->file) == OLD_SIZE && reads_as(b->file, 0, OLD_SIZE, OLD_BYTE);
}

/* Stores the journal, attaches and detaches. Returns the errno, or 0. */
static int recover(struct backed *b, unsigned int flags)
{
	journal_store(&j, b->journal);
	return ERRNO_OF(backed_attach(b, flags, 0)) ?: ERRNO_OF(backed_detach(b, 0));
}

FIXTURE(journal) {
	struct backed b;
	uint64_t inode;
	uint32_t generation;
};

/* Later records cover parts of earlier ones, and nothing is aligned. */
static void build(const FIXTURE_DATA(journal) * self)
{
	journal_begin(&j, self->inode, self->generation, NEW_SIZE);
	journal_add(&j, RECORD_DATA, 10, 5000, 'a');
	journal_add(&j, RECORD_ZEROES, 4000, 9000, 0);
	journal_add(&j, RECORD_DATA, 12000, 1, 'b');
	journal_add(&j, RECORD_DATA, NEW_SIZE - 100, 100, 'c');
	journal_seal(&j);
}

static bool file_is_new(int fd)
{
	return size_of(fd) == NEW_SIZE &&
	       reads_as(fd, 0, 10, OLD_BYTE) && reads_as(fd, 10, 3990, 'a') &&
	       reads_as(fd, 4000, 8000, 0) && reads_as(fd, 12000, 1, 'b') &&
	       reads_as(fd, 12001, 999, 0) && reads_as(fd, 13000, OLD_SIZE - 13000, OLD_BYTE) &&
	       reads_as(fd, OLD_SIZE, 4900, 0) && reads_as(fd, NEW_SIZE - 100, 100, 'c');
}

FIXTURE_SETUP(journal)
{
	long generation = 0;
	struct stat st;

	REQUIRE(NEED_DISK);
	ASSERT_OK(backed_create(&self->b, NULL, 0));
	file_reset(&self->b);
	ASSERT_OK(fstat(self->b.file, &st));
	ASSERT_OK(ioctl(self->b.file, FS_IOC_GETVERSION, &generation));
	self->inode = st.st_ino;
	self->generation = generation;
	build(self);
}

FIXTURE_TEARDOWN_PARENT(journal)
{
	EXPECT_OK(backed_remove(&self->b));
}

#define EXPECT_IGNORED() do {						\
	EXPECT_EQ(0, recover(&self->b, 0));				\
	ASSERT_TRUE(file_is_old(&self->b));				\
} while (0)

#define EXPECT_REFUSED(error, flags) do {				\
	EXPECT_EQ(error, recover(&self->b, flags));			\
	EXPECT_TRUE(file_is_old(&self->b));				\
	EXPECT_TRUE(journal_is_stored(&j, self->b.journal));			\
} while (0)

TEST(checksums_are_the_published_ones)
{
	EXPECT_EQ(0xde4d69c6d88d0609,
		  journal_hash("Long enough for one stripe, and then some bytes", 47));
	EXPECT_EQ(0xcbf43926, journal_crc("123456789", 9));
}

TEST_F(journal, complete_is_replayed)
{
	struct backed *b = &self->b;

	/* The second time it finds its own result. */
	for (int i = 0; i < 2; i++) {
		journal_store(&j, b->journal);
		ASSERT_OK(backed_start(b, 0, 0));
		EXPECT_TRUE(file_is_new(b->file));
		EXPECT_TRUE(file_is_new(b->fd));
		ASSERT_OK(backed_detach(b, 0));
		EXPECT_EQ(0, size_of(b->journal));
	}
}

TEST_F(journal, bytes_after_the_body_are_ignored)
{
	j.length += 100;
	memset(j.bytes + j.length - 100, 0xff, 100);
	EXPECT_EQ(0, recover(&self->b, 0));
	EXPECT_TRUE(file_is_new(self->b.file));
}

TEST_F(journal, size_alone)
{
	static const off_t sizes[] = { OLD_SIZE + 1, 1, 0 };

	for (int i = 0; i < ARRAY_SIZE(sizes); i++) {
		journal_begin(&j, self->inode, self->generation, sizes[i]);
		journal_seal(&j);
		EXPECT_EQ(0, recover(&self->b, 0));
		EXPECT_EQ(sizes[i], size_of(self->b.file));
	}
}

/* Short records, so that their heads lie across any boundary that a reader may have. */
TEST_F(journal, many_records)
{
	const int count = 4000, length = 13;

	journal_begin(&j, self->inode, self->generation, count * length);
	for (int i = 0; i < count; i++)
		journal_add(&j, RECORD_DATA, i * length, length, 'm');
	journal_seal(&j);
	EXPECT_EQ(0, recover(&self->b, 0));
	EXPECT_TRUE(reads_as(self->b.file, 0, count * length, 'm'));
}

TEST_F(journal, new_or_idle_is_ignored)
{
	j.header.state = htole32(JOURNAL_IDLE);
	journal_seal(&j);
	EXPECT_IGNORED();
	EXPECT_EQ(0, recover(&self->b, ALTMMAP_READONLY));
	EXPECT_TRUE(journal_is_stored(&j, self->b.journal));

	j.length = sizeof(j.header);
	memset(j.bytes, 0, j.length);
	EXPECT_IGNORED();
}

/* Databases and disk images begin like this, and may be passed as the journal by mistake. */
TEST_F(journal, data_that_begins_with_zeroes_is_refused)
{
	memset(j.bytes, 0, JOURNAL_BODY);
	EXPECT_REFUSED(EBADMSG, ALTMMAP_ATTACH_ADOPT);
}

static void write_checked_record(unsigned char *at, uint32_t value)
{
	uint32_t record[] = { value, htole32(journal_crc(&value, sizeof(value))) };

	memcpy(at, record, sizeof(record));
}

/* Such a tear leaves a CRC-32 of the whole body as it was. */
TEST_F(journal, tear_between_records_with_their_own_crc_is_ignored)
{
	unsigned char *data = j.bytes + JOURNAL_BODY + sizeof(struct journal_record);
	uint32_t crc;

	journal_begin(&j, self->inode, self->generation, NEW_SIZE);
	journal_add(&j, RECORD_DATA, 0, 16, 0);
	write_checked_record(data, 1);
	write_checked_record(data + 8, 1);
	journal_seal(&j);
	crc = journal_crc(data, 16);

	write_checked_record(data, 2);
	ASSERT_EQ(crc, journal_crc(data, 16));
	EXPECT_IGNORED();
}

TEST_F(journal, cut_short_is_ignored)
{
	const size_t lengths[] = { 1, 8, 11, 63, 64, 4096, 4100, 4096 + 24 + 5000, j.length - 1 };

	for (int i = 0; i < ARRAY_SIZE(lengths); i++) {
		j.length = lengths[i];
		EXPECT_IGNORED();
	}
}

TEST_F(journal, bad_checksum_is_ignored)
{
	const size_t places[] = { 16, 28, 40, 48, 63, 4096 + 8, 4096 + 24, j.length - 1 };

	for (int i = 0; i < ARRAY_SIZE(places); i++) {
		j.bytes[places[i]] ^= 1;
		EXPECT_IGNORED();
		j.bytes[places[i]] ^= 1;
	}
}

/* The good records before it must not be applied either. */
TEST_F(journal, bad_last_record_is_ignored)
{
	static const struct journal_record bad[] = {
		{ .type = 0, .length = 1 },
		{ .type = 3, .length = 1 },
		{ .type = RECORD_ZEROES, .zero = 1, .length = 1 },
		{ .type = RECORD_ZEROES, .length = 0 },
		{ .type = RECORD_ZEROES, .offset = NEW_SIZE, .length = 1 },
		{ .type = RECORD_ZEROES, .offset = UINT64_MAX, .length = 2 },
		{ .type = RECORD_ZEROES, .offset = 2, .length = UINT64_MAX },
		/* Its data is missing. */
		{ .type = RECORD_DATA, .length = 1 },
	};

	for (int i = 0; i < ARRAY_SIZE(bad); i++) {
		build(self);
		journal_add_head(&j, bad[i]);
		journal_seal(&j);
		EXPECT_IGNORED();
	}
	build(self);
	journal_add(&j, RECORD_ZEROES, 0, 1, 0);
	j.length--;
	journal_seal(&j);
	EXPECT_IGNORED();
}

TEST_F(journal, impossible_sizes_are_ignored)
{
	j.header.size = htole64(ALTMMAP_MAX_SIZE + 1);
	journal_seal(&j);
	EXPECT_IGNORED();

	build(self);
	j.header.body_length = UINT64_MAX;
	journal_seal_header(&j);
	EXPECT_IGNORED();
}

TEST_F(journal, something_else_is_refused)
{
	j.header.magic[7] = 'X';
	journal_seal(&j);
	EXPECT_REFUSED(EBADMSG, 0);
	j.length = sprintf((char *)j.bytes, "a note\n");
	EXPECT_REFUSED(EBADMSG, ALTMMAP_ATTACH_ADOPT);
}

TEST_F(journal, newer_version_is_refused)
{
	/* A later version need not keep its checksum where this one does. */
	j.header.version = htole32(3);
	EXPECT_REFUSED(EPROTONOSUPPORT, 0);
	journal_seal(&j);
	EXPECT_REFUSED(EPROTONOSUPPORT, ALTMMAP_ATTACH_ADOPT);
}

TEST_F(journal, another_files_is_refused_unless_adopted)
{
	j.header.inode ^= htole64(1ULL << 40);
	journal_seal(&j);
	EXPECT_REFUSED(EXDEV, 0);

	build(self);
	j.header.generation ^= htole32(1);
	journal_seal(&j);
	EXPECT_REFUSED(EXDEV, 0);
	EXPECT_EQ(0, recover(&self->b, ALTMMAP_ATTACH_ADOPT));
	EXPECT_TRUE(file_is_new(self->b.file));
}

TEST_F(journal, read_only_cannot_finish_a_commit)
{
	EXPECT_REFUSED(EROFS, ALTMMAP_READONLY);
	j.length--;
	EXPECT_REFUSED(0, ALTMMAP_READONLY);
}

/* Part of it would be applied, and the rest never could be. */
TEST_F(journal, size_that_the_filesystem_cannot_hold_is_refused)
{
	if (!ftruncate(self->b.journal, ALTMMAP_MAX_SIZE))
		SKIP(return, "the scratch filesystem can hold a file of any object's size");
	j.header.size = htole64(ALTMMAP_MAX_SIZE);
	journal_seal(&j);
	EXPECT_REFUSED(EFBIG, 0);
}

static int write_later_than_the_journal(struct backed *b)
{
	const struct timespec later[] = { { .tv_nsec = UTIME_OMIT }, { time(NULL) + 100 } };

	return futimens(b->file, later);
}

TEST_F(journal, half_applied_is_finished)
{
	struct backed *b = &self->b;

	journal_store(&j, b->journal);
	ASSERT_OK(ftruncate(b->file, NEW_SIZE) ?: write_bytes(b->file, 10, 5000, 'a'));
	ASSERT_OK(write_later_than_the_journal(b));
	EXPECT_ERRNO(EROFS, backed_attach(b, ALTMMAP_READONLY, 0));
	ASSERT_OK(backed_attach(b, 0, 0));
	EXPECT_TRUE(file_is_new(b->file));
}

TEST_F(journal, file_written_since_is_refused_unless_adopted)
{
	struct backed *b = &self->b;

	ASSERT_OK(write_later_than_the_journal(b));
	EXPECT_REFUSED(ESTALE, 0);
	EXPECT_EQ(0, recover(b, ALTMMAP_ATTACH_ADOPT));
	EXPECT_TRUE(file_is_new(b->file));
}

TEST_F(journal, another_files_is_ignored_if_idle_or_torn)
{
	j.header.generation ^= htole32(1);
	journal_seal(&j);
	j.length--;
	EXPECT_IGNORED();
	j.length++;
	j.header.state = htole32(JOURNAL_IDLE);
	journal_seal(&j);
	EXPECT_IGNORED();
}

/* Written by the module for a file like this one. It must stay readable for ever. */
TEST_F(journal, version_1_sample)
{
	struct backed *b = &self->b;
	int sample = open("data/journal-v1", O_RDONLY);

	ASSERT_OK(sample);
	journal_load(&j, sample);
	EXPECT_REFUSED(EXDEV, 0);
	ASSERT_EQ(0, recover(b, ALTMMAP_ATTACH_ADOPT));

	EXPECT_EQ(5 * 4096 + 123, size_of(b->file));
	EXPECT_TRUE(reads_as(b->file, 0, 100, OLD_BYTE));
	EXPECT_TRUE(reads_as(b->file, 100, 10, 'a'));
	EXPECT_TRUE(reads_as(b->file, 110, 2 * 4096 - 110, OLD_BYTE));
	EXPECT_TRUE(reads_as(b->file, 2 * 4096, 4096, 0));
	EXPECT_TRUE(reads_as(b->file, 3 * 4096, 4096, OLD_BYTE));
	EXPECT_TRUE(reads_as(b->file, 4 * 4096, 4096 + 120, 0));
	EXPECT_TRUE(reads_as(b->file, 5 * 4096 + 120, 3, 'z'));
}

TEST_HARNESS_MAIN
