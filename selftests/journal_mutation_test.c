// SPDX-License-Identifier: GPL-2.0
/*
 * Damage journals at random, often making the checksums right again, and hold
 * the module to a second reader that follows docs/backing.md.
 * ALTMMAP_MUTATIONS says how many.
 */
#include "kselftest_harness.h"
#include "lib/backed.h"
#include "lib/journal.h"

#define OLD_SIZE	20000
#define WINDOW		(32 * KiB)
#define HEAD		sizeof(struct journal_record)
#define MAX_RECORDS	6

/* What a journal can lead to, besides a negative errno. */
enum { IGNORED, APPLIED };

static struct journal_header identity;
static struct journal j, after;
static size_t heads[MAX_RECORDS];
static int head_count;
static uint64_t state;

static uint64_t below(uint64_t bound)
{
	return prng_below(&state, bound);
}

static void build(void)
{
	/* Now and then, one that no reader would take in at once. */
	uint64_t size = 1 + below(below(32) ? 2 * OLD_SIZE : JOURNAL_MAX / MAX_RECORDS - 1024);

	journal_begin(&j, le64toh(identity.inode), le32toh(identity.generation), size);
	head_count = 1 + below(MAX_RECORDS);
	for (int i = 0; i < head_count; i++) {
		uint64_t length = 1 + below(size >> below(2) * 6 ?: 1);

		heads[i] = j.length;
		journal_add(&j, below(3) ? RECORD_DATA : RECORD_ZEROES, below(size - length + 1),
			    length, 'a' + i);
	}
	journal_seal(&j);
}

/* Any header byte, any byte of a record's head, or any byte at all. */
static size_t pick_byte(void)
{
	switch (below(4)) {
	case 0:
		return below(sizeof(j.header));
	case 1:
		return below(j.length + 1);
	default:
		return heads[below(head_count)] + below(HEAD);
	}
}

static void set_number(size_t at)
{
	uint64_t size = le64toh(j.header.size), value;
	const uint64_t edges[] = {
		0, size, 4096, 1ULL << 31, 1ULL << 32, ALTMMAP_MAX_SIZE, 1ULL << 63, -size,
	};

	value = htole64(edges[below(ARRAY_SIZE(edges))] + below(3) - 1);
	memcpy(j.bytes + at, &value, sizeof(value));
}

static void mutate(void)
{
	size_t at = pick_byte();

	switch (below(8)) {
	case 0:
		j.length = at < j.length ? at : j.length;
		break;
	case 1:
		prng_fill(&state, j.bytes + j.length, 2 * HEAD);
		j.length += below(2 * HEAD);
		break;
	case 2:
		memset(j.bytes + (at & ~511), 0, 512);
		break;
	case 3:
		set_number(offsetof(struct journal_header, body_length) + 8 * below(2));
		break;
	case 4:
		set_number(heads[below(head_count)] + 8 + 8 * below(2));
		break;
	default:
		j.bytes[at] ^= 1 << below(8);
	}
}

/* Steps over the record at *@at; false at the end of the body, or if it is bad. */
static bool next_record(size_t *at, struct journal_record *record)
{
	size_t end = JOURNAL_BODY + le64toh(j.header.body_length), data;
	uint64_t last;

	if (end - *at < HEAD)
		return false;
	*record = journal_head_at(&j, *at);
	if ((record->type != RECORD_DATA && record->type != RECORD_ZEROES) || record->zero ||
	    !record->length || __builtin_add_overflow(record->offset, record->length, &last) ||
	    last > le64toh(j.header.size) ||
	    (record->type == RECORD_DATA && record->length > end - *at - HEAD))
		return false;
	data = record->type == RECORD_DATA ? record->length : 0;
	*at += HEAD + data;
	return true;
}

static int judge(void)
{
	size_t known = j.length < sizeof(j.header) ? j.length : sizeof(j.header), at = JOURNAL_BODY;
	struct journal_header header = {};
	struct journal_record record;
	uint64_t length;

	memcpy(&header, j.bytes, known);
	if (j.length == known && all_bytes(&header, 0, sizeof(header)))
		return IGNORED;
	if (memcmp(header.magic, JOURNAL_MAGIC, known < 8 ? known : 8))
		return -EBADMSG;
	if (le32toh(header.version) > 1)
		return -EPROTONOSUPPORT;
	if (known < sizeof(header) || !header.version ||
	    le32toh(header.crc) != journal_crc(&header, offsetof(struct journal_header, crc)))
		return IGNORED;
	if (header.inode != identity.inode || header.generation != identity.generation)
		return -EXDEV;

	length = le64toh(header.body_length);
	if (le32toh(header.state) != JOURNAL_COMMIT || le64toh(header.size) > ALTMMAP_MAX_SIZE ||
	    length > (j.length > JOURNAL_BODY ? j.length - JOURNAL_BODY : 0) ||
	    le64toh(header.body_hash) != journal_hash(j.bytes + JOURNAL_BODY, length))
		return IGNORED;
	while (next_record(&at, &record))
		;
	return at == JOURNAL_BODY + length ? APPLIED : IGNORED;
}

/* The file can be far too large to read, so it is compared a window at a time. */
static bool window_is_applied(int file, uint64_t from)
{
	uint64_t size = le64toh(j.header.size), to = from + WINDOW < size ? from + WINDOW : size;
	static char expected[WINDOW], found[WINDOW];
	struct journal_record record;
	size_t at = JOURNAL_BODY;

	memset(expected, 0, WINDOW);
	memset(expected, 'O', from < OLD_SIZE ? OLD_SIZE - from : 0);
	while (next_record(&at, &record)) {
		uint64_t end = record.offset + record.length;
		uint64_t low = record.offset > from ? record.offset : from, high = end < to ? end : to;

		if (low < high && record.type == RECORD_DATA)
			memcpy(expected + (low - from), j.bytes + at - (end - low), high - low);
		else if (low < high)
			memset(expected + (low - from), 0, high - low);
	}
	return pread(file, found, WINDOW, from) == to - from && !memcmp(found, expected, to - from);
}

static bool is_applied(int file)
{
	bool same = size_of(file) == le64toh(j.header.size) && window_is_applied(file, 0);
	struct journal_record record;
	size_t at = JOURNAL_BODY;

	while (same && next_record(&at, &record))
		same = window_is_applied(file, record.offset) &&
		       window_is_applied(file, record.offset + record.length - 1);
	return same;
}

/* On tmpfs, which flushes for nothing and holds a file of any size. */
BACKED_FIXTURE(mutation, "/tmp", 0);

TEST_F_TIMEOUT(mutation, reader_agrees_with_the_format, 3600)
{
	int count = atoi(getenv("ALTMMAP_MUTATIONS") ?: "1000"), applied = 0, refused = 0;
	struct backed *b = &self->b;

	/* tmpfs does not tell its generations, but an idle journal does. */
	ASSERT_OK(backed_attach(b, 0, 0));
	ASSERT_EQ(sizeof(identity), pread(b->journal, &identity, sizeof(identity), 0));
	ASSERT_OK(backed_detach(b, 0));
	state = test_seed();

	for (int i = 0; i < count; i++) {
		int outcome, fix = below(4);

		build();
		for (int n = 1 + below(4) / 3; n; n--)
			mutate();
		if (fix >= 2)
			journal_seal(&j);
		else if (fix)
			journal_seal_header(&j);
		outcome = judge();
		journal_store(&j, b->journal);
		ASSERT_OK(ftruncate(b->file, 0));
		ASSERT_OK(write_bytes(b->file, 0, OLD_SIZE, 'O'));

		ASSERT_EQ(outcome < 0 ? -outcome : 0, ERRNO_OF(backed_attach(b, 0, 0)))
			TH_LOG("mutation %d", i);
		if (outcome < 0) {
			journal_load(&after, b->journal);
			ASSERT_EQ(j.length, after.length);
			ASSERT_EQ(0, memcmp(j.bytes, after.bytes, j.length));
		} else {
			ASSERT_OK(backed_detach(b, 0));
		}
		ASSERT_TRUE(outcome == APPLIED ? is_applied(b->file) :
			    size_of(b->file) == OLD_SIZE && reads_as(b->file, 0, OLD_SIZE, 'O'))
			TH_LOG("mutation %d, which was %sto be applied", i,
			       outcome == APPLIED ? "" : "not ");
		applied += outcome == APPLIED;
		refused += outcome < 0;
	}
	TH_LOG("%d applied, %d refused, %d ignored", applied, refused, count - applied - refused);
	EXPECT_GT(applied, 0);
	EXPECT_GT(refused, 0);
}

TEST_HARNESS_MAIN
