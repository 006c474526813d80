// SPDX-License-Identifier: GPL-2.0
/*
 * Damage journals at random, often making the checksums right again, and hold
 * the module to a second reader that follows docs/backing.md.
 * ALTMMAP_MUTATIONS says how many of each version.
 */
#include "kselftest_harness.h"
#include "lib/backed.h"
#include "lib/subject.h"
#include "journal.h"

#define OLD_SIZE	20000
#define WINDOW		(32 * KiB)
#define HEAD		sizeof(struct journal_record)
#define MAX_RECORDS	6
#define SECTOR		JOURNAL_SECTOR

/* What a journal can lead to, besides a negative errno. */
enum { IGNORED, APPLIED };

static struct journal_name file_name, journal_name;
static struct journal j;
/* The file, as the module is to find it. */
static char before[JOURNAL_MAX];
static size_t before_size;
static size_t heads[MAX_RECORDS];
static int head_count;
static uint64_t state;

static uint64_t below(uint64_t bound)
{
	return prng_below(&state, bound);
}

static void build_v1(void)
{
	/* Now and then, one that no reader would take in at once. */
	uint64_t size = 1 + below(below(32) ? 2 * OLD_SIZE : JOURNAL_MAX / MAX_RECORDS - 1024);

	journal_begin(&j, file_name.inode, file_name.generation, size);
	head_count = 1 + below(MAX_RECORDS);
	for (int i = 0; i < head_count; i++) {
		uint64_t length = 1 + below(size >> below(2) * 6 ?: 1);

		heads[i] = j.length;
		journal_add(&j, below(3) ? RECORD_DATA : RECORD_ZEROES, below(size - length + 1),
			    length, 'a' + i);
	}
	journal_seal(&j);
}

/* Takes @file through a part of the commit too, and sometimes somewhere else. */
static void build_v2(int file)
{
	uint64_t size = below(4) ? 1 + below(below(32) ? 2 * OLD_SIZE : JOURNAL_MAX / 2) : OLD_SIZE;
	uint64_t at = 0, length, share = below(4);
	struct journal_record record;
	int failed = 0;

	journal_begin_v2(&j, file_name, journal_name, OLD_SIZE, size);
	for (head_count = 0; head_count < MAX_RECORDS && at < size; at += length) {
		at += below((size - at) / SECTOR / 3 + 1) * SECTOR;
		length = (1 + below((size < 2 * RECORD_MAX ? size / 2 : RECORD_MAX) / SECTOR ?: 1)) * SECTOR;
		length = length < size - at ? length : size - at;
		heads[head_count++] = j.length;
		journal_add_v2(&j, file, below(3) ? RECORD_DATA : RECORD_ZEROES, at, length,
			       'a' + head_count);
	}
	journal_seal(&j);

	if (share && below(8))
		failed |= ftruncate(file, size);
	for (int i = 0; i < head_count; i++) {
		record = journal_head_at(&j, heads[i]);
		length = below(2) ? record.length : record.length / 2 / SECTOR * SECTOR;
		if (below(3) < share)
			failed |= write_bytes(file, record.offset, length,
					      record.type == RECORD_DATA ? 'a' + i + 1 : 0);
	}
	if (!below(8))
		failed |= below(2) ? write_bytes(file, below(size), 1, '!') : ftruncate(file, below(size));
	if (failed)
		die("writing the file");
}

/* Any byte of the header, the preface or a record's head, or any byte at all. */
static size_t pick_byte(void)
{
	switch (below(4)) {
	case 0:
		return below(4) ? below(sizeof(j.header)) : JOURNAL_BODY + below(sizeof(j.preface));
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

static bool is_v2(void)
{
	return le32toh(j.header.version) == 2;
}

static size_t first_record(void)
{
	return JOURNAL_BODY + (is_v2() ? sizeof(j.preface) : 0);
}

/* Steps over the record at *@at; false at the end of the body, or if it is bad. */
static bool next_record(size_t *at, struct journal_record *record)
{
	size_t end = JOURNAL_BODY + le64toh(j.header.body_length);
	uint64_t last, rest;

	if (end - *at < HEAD)
		return false;
	*record = journal_head_at(&j, *at);
	if ((record->type != RECORD_DATA && record->type != RECORD_ZEROES) || record->zero ||
	    !record->length || __builtin_add_overflow(record->offset, record->length, &last) ||
	    last > le64toh(j.header.size))
		return false;
	if (is_v2() && (record->length > RECORD_MAX || record->offset % SECTOR ||
			(last % SECTOR && last != le64toh(j.header.size))))
		return false;
	rest = (record->type == RECORD_DATA ? record->length : 0) +
	       (is_v2() ? (record->length + SECTOR - 1) / SECTOR * 8 : 0);
	if (rest > end - *at - HEAD)
		return false;
	*at += HEAD + rest;
	return true;
}

static bool body_is_valid(void)
{
	size_t at = first_record(), end = JOURNAL_BODY + le64toh(j.header.body_length);
	struct journal_record record;

	if (at > end || (is_v2() && le64toh(j.preface.old_size) > ALTMMAP_MAX_SIZE))
		return false;
	for (uint64_t last = 0; next_record(&at, &record); last = record.offset + record.length)
		if (is_v2() && record.offset < last)
			return false;
	return at == end;
}

static bool had_zeroes(uint64_t from, uint64_t to)
{
	to = to < before_size ? to : before_size;
	return from >= to || all_bytes(before + from, 0, to - from);
}

/* The table under "Recovery". */
static int judge_contents(int file)
{
	uint64_t old_size = le64toh(j.preface.old_size), size = le64toh(j.header.size), last = old_size;
	bool growing = old_size < before_size && before_size <= size, begun = before_size != old_size;
	size_t at = first_record(), start;
	struct journal_record record;

	if (begun && before_size != size && !growing)
		return -ESTALE;
	for (start = at; next_record(&at, &record); start = at) {
		uint64_t end = record.offset + record.length, print;

		for (uint64_t pos = record.offset; pos < end; pos += SECTOR) {
			size_t length = end - pos < SECTOR ? end - pos : SECTOR;
			char seen[SECTOR] = {};
			bool old, new;

			if (pread(file, seen, length, pos) < 0)
				die("reading the file");
			/* Of the file's last sector, only what it has can be new. */
			if (pos < before_size && before_size - pos < length)
				length = before_size - pos;
			memcpy(&print, j.bytes + start + HEAD + (pos - record.offset) / SECTOR * 8, 8);
			old = le64toh(print) == journal_hash(seen, SECTOR);
			new = record.type == RECORD_ZEROES ? all_bytes(seen, 0, length) :
			      !memcmp(seen, j.bytes + at - (end - pos), length);
			if (!old && !new)
				return -ESTALE;
			begun |= !old;
		}
		if (growing && !had_zeroes(last, record.offset))
			return -ESTALE;
		last = end > last ? end : last;
	}
	/* A shrink is flushed before any record is applied. */
	if ((growing && !had_zeroes(last, size)) || (begun && before_size > size))
		return -ESTALE;
	/* But the zeroes in its last block can come before its size. */
	for (uint64_t bit = 0, pos = size; bit < 32 && before_size > size; bit++) {
		uint64_t next = pos / SECTOR * SECTOR + SECTOR;

		begun |= le32toh(j.preface.tail) >> bit & 1 && had_zeroes(pos, next);
		pos = next;
	}
	return begun ? APPLIED : IGNORED;
}

static bool is_named(struct journal_name name, uint64_t inode, uint32_t generation)
{
	return name.inode == le64toh(inode) && name.generation == le32toh(generation);
}

static int judge(int file)
{
	size_t known = j.length < sizeof(j.header) ? j.length : sizeof(j.header);
	struct journal_header header = {};
	uint64_t length;

	memcpy(&header, j.bytes, known);
	if (j.length == known && all_bytes(&header, 0, sizeof(header)))
		return IGNORED;
	if (memcmp(header.magic, JOURNAL_MAGIC, known < 8 ? known : 8))
		return -EBADMSG;
	if (le32toh(header.version) > 2)
		return -EPROTONOSUPPORT;
	if (known < sizeof(header) || !header.version ||
	    le32toh(header.crc) != journal_crc(&header, offsetof(struct journal_header, crc)))
		return IGNORED;

	length = le64toh(header.body_length);
	if (le32toh(header.state) != JOURNAL_COMMIT || le64toh(header.size) > ALTMMAP_MAX_SIZE ||
	    length > (j.length > JOURNAL_BODY ? j.length - JOURNAL_BODY : 0) ||
	    le64toh(header.body_hash) != journal_hash(j.bytes + JOURNAL_BODY, length) ||
	    !body_is_valid())
		return IGNORED;
	if (!is_named(file_name, header.inode, header.generation) &&
	    (!is_v2() || is_named(journal_name, j.preface.inode, j.preface.generation)))
		return -EXDEV;
	return is_v2() ? judge_contents(file) : APPLIED;
}

/* The file can be far too large to read, so it is compared a window at a time. */
static bool window_is_applied(int file, uint64_t from)
{
	uint64_t size = le64toh(j.header.size), to = from + WINDOW < size ? from + WINDOW : size;
	static char expected[WINDOW], found[WINDOW];
	struct journal_record record;
	size_t at = first_record();

	memset(expected, 0, WINDOW);
	if (from < before_size)
		memcpy(expected, before + from, (to < before_size ? to : before_size) - from);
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
	size_t at = first_record();

	while (same && next_record(&at, &record))
		same = window_is_applied(file, record.offset) &&
		       window_is_applied(file, record.offset + record.length - 1);
	return same;
}

static bool is_unchanged(int file)
{
	static char now[sizeof(before)];

	return pread(file, now, sizeof(now), 0) == before_size && !memcmp(now, before, before_size);
}

FIXTURE(mutation) {
	struct backed b;
};

FIXTURE_VARIANT(mutation) {
	int version;
};

FIXTURE_VARIANT_ADD(mutation, v1) { 1 };
FIXTURE_VARIANT_ADD(mutation, v2) { 2 };

/* On tmpfs, which flushes for nothing and holds a file of any size. */
FIXTURE_SETUP(mutation)
{
	ASSERT_OK(backed_create(&self->b, "/tmp", 0));
}

FIXTURE_TEARDOWN_PARENT(mutation)
{
	EXPECT_OK(backed_remove(&self->b));
}

TEST_F_TIMEOUT(mutation, reader_agrees_with_the_format, 3600)
{
	int count = setting("ALTMMAP_MUTATIONS", has_fail_nth() ? 150 : 500), applied = 0, refused = 0;
	struct backed *b = &self->b;

	/* tmpfs does not tell its generations, but what a commit leaves in the journal does. */
	ASSERT_OK(backed_start(b, 0, 0) ?: ioc_resize(b->fd, 1) ?: fsync(b->fd));
	journal_load(&j, b->journal);
	file_name = (struct journal_name) { le64toh(j.header.inode), le32toh(j.header.generation) };
	journal_name = (struct journal_name) { le64toh(j.preface.inode), le32toh(j.preface.generation) };
	ASSERT_OK(backed_detach(b, 0));
	state = test_seed();

	for (int i = 0; i < count; i++) {
		int outcome, fix = below(4);

		ASSERT_OK(ftruncate(b->file, 0));
		ASSERT_OK(write_bytes(b->file, 0, OLD_SIZE, 'O'));
		if (variant->version == 1)
			build_v1();
		else
			build_v2(b->file);
		before_size = pread(b->file, before, sizeof(before), 0);
		/* In version 2 the state of the file is a test in itself. */
		for (int n = variant->version == 2 && !below(4) ? 0 : 1 + below(4) / 3; n; n--)
			mutate();
		if (fix >= 2)
			journal_seal(&j);
		else if (fix)
			journal_seal_header(&j);
		outcome = judge(b->file);
		journal_store(&j, b->journal);

		ASSERT_EQ(outcome < 0 ? -outcome : 0, ERRNO_OF(backed_attach(b, 0, 0)))
			TH_LOG("mutation %d", i);
		if (outcome < 0)
			ASSERT_TRUE(journal_is_stored(&j, b->journal));
		if (outcome >= 0)
			ASSERT_OK(backed_detach(b, 0));
		ASSERT_TRUE(outcome == APPLIED ? is_applied(b->file) : is_unchanged(b->file))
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
