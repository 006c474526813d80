// SPDX-License-Identifier: GPL-2.0
/*
 * Version 2 of the journal's format, as docs/backing.md has it: what the module
 * writes, and what it takes for torn. backing_recovery_test.c has the file's states.
 */
#include <fcntl.h>

#include "kselftest_harness.h"
#include "lib/backed.h"
#include "journal.h"

#define OLD_SIZE	(4 * 4096)
#define NEW_SIZE	(3 * RECORD_MAX + 100)

static struct journal j;

BACKED_FIXTURE(v2, NULL, 0);

static void begin(struct backed *b, uint64_t old_size, uint64_t size)
{
	journal_begin_v2(&j, journal_name_of(b->file), journal_name_of(b->journal), old_size, size);
}

/* The file has the new size already, so a journal that is whole gets applied. */
static void begin_interrupted(struct backed *b)
{
	if (ftruncate(b->file, 0) || write_bytes(b->file, 0, OLD_SIZE, 'o') ||
	    ftruncate(b->file, NEW_SIZE))
		die("writing the file");
	begin(b, OLD_SIZE, NEW_SIZE);
	journal_add_v2(&j, b->file, RECORD_DATA, 512, 1024, 'a');
}

static bool is_applied(struct backed *b)
{
	journal_store(&j, b->journal);
	if (backed_attach(b, 0, 0) < 0 || backed_detach(b, 0))
		die("attaching");
	return !reads_as(b->file, 0, OLD_SIZE, 'o');
}

/* The good record before it must not be applied either. */
TEST_F(v2, rules_for_records)
{
	static const struct {
		uint64_t offset, length;
		bool good;
	} records[] = {
		{ 1536, 512, true },
		{ 1024, 512 },			/* overlaps */
		{ 0, 512 },			/* descends */
		{ 2049, 511 },
		{ 2048, 511 },
		{ 2048, 0 },
		{ 2048, RECORD_MAX, true },
		{ 2048, RECORD_MAX + 512 },
		{ NEW_SIZE - 100, 100, true },
		{ NEW_SIZE - 100, 99 },
		{ NEW_SIZE - 100, 512 },
	};
	struct backed *b = &self->b;

	for (int type = RECORD_DATA; type <= RECORD_ZEROES; type++) {
		for (int i = 0; i < ARRAY_SIZE(records); i++) {
			begin_interrupted(b);
			journal_add_v2(&j, b->file, type, records[i].offset, records[i].length, 'b');
			journal_seal(&j);
			EXPECT_EQ(records[i].good, is_applied(b))
				TH_LOG("record %d, of type %d", i, type);
		}
	}
}

TEST_F(v2, body_that_ends_early_is_ignored)
{
	/* In the preface, the head, the fingerprints and the data. */
	static const size_t lengths[] = { 0, 23, 47, 48, 63, 64, 64 + 1023 };

	for (int i = 0; i < ARRAY_SIZE(lengths); i++) {
		begin_interrupted(&self->b);
		j.length = JOURNAL_BODY + lengths[i];
		journal_seal(&j);
		EXPECT_FALSE(is_applied(&self->b));
	}
}

TEST_F(v2, preface)
{
	begin_interrupted(&self->b);
	journal_seal(&j);
	j.preface.tail = 1;
	EXPECT_FALSE(is_applied(&self->b));

	j.preface.old_size = htole64(ALTMMAP_MAX_SIZE + 1);
	journal_seal(&j);
	EXPECT_FALSE(is_applied(&self->b));

	j.preface.old_size = htole64(OLD_SIZE);
	j.header.id = 1;
	j.header.zero = 1;
	journal_seal(&j);
	EXPECT_TRUE(is_applied(&self->b));
}

/* The body stays behind an idle header, so the writer can be held to the format too. */
TEST_F(v2, module_writes_the_format)
{
	const off_t old_size = 3 * PAGE + 700, size = 3 * PAGE + RECORD_MAX + 3;
	static struct journal written;
	struct backed *b = &self->b;
	uint64_t state = 1;
	char *old = malloc(old_size);

	prng_fill(&state, old, old_size);
	ASSERT_EQ(old_size, pwrite(b->file, old, old_size, 0));
	begin(b, old_size, 0);
	journal_add_v2(&j, b->file, RECORD_DATA, 0, PAGE, 'a');
	journal_add_v2(&j, b->file, RECORD_ZEROES, PAGE, PAGE, 0);
	journal_add_v2(&j, b->file, RECORD_DATA, 3 * PAGE, RECORD_MAX, 'b');
	journal_add_v2(&j, b->file, RECORD_DATA, size - 3, 3, 'b');

	ASSERT_OK(backed_start(b, 0, 0) ?: ioc_resize(b->fd, size));
	ASSERT_OK(write_bytes(b->fd, 0, PAGE, 'a') ?: ioc_punch(b->fd, PAGE, PAGE));
	ASSERT_OK(write_bytes(b->fd, 3 * PAGE, RECORD_MAX + 3, 'b') ?: fsync(b->fd));
	journal_load(&written, b->journal);
	EXPECT_NE(0, written.header.id);
	j.header.id = written.header.id;
	j.header.state = htole32(JOURNAL_IDLE);
	journal_seal_header(&j);
	EXPECT_EQ(j.length, written.length);
	EXPECT_EQ(0, memcmp(written.bytes, j.bytes, j.length));
}

/* Left by the module when a file like this one failed it. It must stay readable for ever. */
TEST_F(v2, sample)
{
	const off_t size = 5 * 4096 + 123;
	int sample = open("data/journal-v2", O_RDONLY);
	struct backed *b = &self->b;

	ASSERT_OK(sample);
	journal_load(&j, sample);
	ASSERT_EQ(2, le32toh(j.header.version));
	ASSERT_OK(write_bytes(b->file, 0, OLD_SIZE, 'o'));
	EXPECT_FALSE(is_applied(b));
	ASSERT_OK(ftruncate(b->file, size));
	ASSERT_TRUE(is_applied(b));

	EXPECT_EQ(size, size_of(b->file));
	EXPECT_TRUE(reads_as(b->file, 0, 100, 'o'));
	EXPECT_TRUE(reads_as(b->file, 100, 10, 'a'));
	EXPECT_TRUE(reads_as(b->file, 110, 2 * 4096 - 110, 'o'));
	EXPECT_TRUE(reads_as(b->file, 2 * 4096, 4096, 0));
	EXPECT_TRUE(reads_as(b->file, 3 * 4096, 4096, 'o'));
	EXPECT_TRUE(reads_as(b->file, 4 * 4096, 4096 + 120, 0));
	EXPECT_TRUE(reads_as(b->file, 5 * 4096 + 120, 3, 'z'));
}

TEST_HARNESS_MAIN
