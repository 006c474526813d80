// SPDX-License-Identifier: GPL-2.0
#include <linux/fs.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "journal.h"
#include "lib/util.h"

uint32_t journal_crc(const void *data, size_t length)
{
	const unsigned char *bytes = data;
	static uint32_t table[256];
	uint32_t crc = ~0U;

	if (!table[1]) {
		for (int i = 0; i < 256; i++) {
			table[i] = i;
			for (int bit = 0; bit < 8; bit++)
				table[i] = table[i] >> 1 ^ (table[i] & 1 ? 0xedb88320 : 0);
		}
	}
	while (length--)
		crc = crc >> 8 ^ table[(crc ^ *bytes++) & 0xff];
	return ~crc;
}

static const uint64_t primes[] = {
	0x9e3779b185ebca87, 0xc2b2ae3d27d4eb4f, 0x165667b19e3779f9, 0x85ebca77c2b2ae63,
	0x27d4eb2f165667c5,
};

static uint64_t rotate(uint64_t value, int bits)
{
	return value << bits | value >> (64 - bits);
}

static uint64_t mix(uint64_t lane, uint64_t word)
{
	return rotate(lane + word * primes[1], 31) * primes[0];
}

static uint64_t take(const unsigned char **bytes, size_t count)
{
	uint64_t word = 0;

	memcpy(&word, *bytes, count);
	*bytes += count;
	return le64toh(word);
}

/* XXH64 with seed 0. */
uint64_t journal_hash(const void *data, size_t length)
{
	uint64_t lanes[] = { primes[0] + primes[1], primes[1], 0, -primes[0] }, hash = primes[4];
	const unsigned char *bytes = data, *end = bytes + length;

	if (length >= 32) {
		for (size_t i = 0; i < length / 32 * 4; i++)
			lanes[i % 4] = mix(lanes[i % 4], take(&bytes, 8));
		hash = rotate(lanes[0], 1) + rotate(lanes[1], 7) + rotate(lanes[2], 12) +
		       rotate(lanes[3], 18);
		for (int i = 0; i < 4; i++)
			hash = (hash ^ mix(0, lanes[i])) * primes[0] + primes[3];
	}
	hash += length;
	while (end - bytes >= 8)
		hash = rotate(hash ^ mix(0, take(&bytes, 8)), 27) * primes[0] + primes[3];
	if (end - bytes >= 4)
		hash = rotate(hash ^ take(&bytes, 4) * primes[0], 23) * primes[1] + primes[2];
	while (bytes < end)
		hash = rotate(hash ^ take(&bytes, 1) * primes[4], 11) * primes[0];

	hash = (hash ^ hash >> 33) * primes[1];
	hash = (hash ^ hash >> 29) * primes[2];
	return hash ^ hash >> 32;
}

void journal_begin(struct journal *j, uint64_t inode, uint32_t generation, uint64_t size)
{
	memset(j->bytes, 0, JOURNAL_BODY);
	memcpy(j->header.magic, JOURNAL_MAGIC, sizeof(j->header.magic));
	j->header.version = htole32(1);
	j->header.state = htole32(JOURNAL_COMMIT);
	j->header.inode = htole64(inode);
	j->header.generation = htole32(generation);
	j->header.size = htole64(size);
	j->length = JOURNAL_BODY;
}

void journal_begin_v2(struct journal *j, struct journal_name file, struct journal_name journal,
		      uint64_t old_size, uint64_t size)
{
	journal_begin(j, file.inode, file.generation, size);
	j->header.version = htole32(2);
	j->preface = (struct journal_preface) {
		htole64(old_size), htole64(journal.inode), htole32(journal.generation),
	};
	j->length += sizeof(j->preface);
}

struct journal_name journal_name_of(int fd)
{
	int generation[2] = {};		/* declared as a long, written as an int */
	struct stat st;

	if (fstat(fd, &st) || ioctl(fd, FS_IOC_GETVERSION, generation))
		die("asking for an inode's numbers");
	return (struct journal_name) { st.st_ino, generation[0] };
}

uint64_t journal_print(int file, uint64_t offset, uint64_t end)
{
	char sector[JOURNAL_SECTOR] = {};

	if (pread(file, sector, end - offset < sizeof(sector) ? end - offset : sizeof(sector),
		  offset) < 0)
		die("reading a sector");
	return journal_hash(sector, sizeof(sector));
}

/* Either way. */
static struct journal_record swap_record(struct journal_record record)
{
	return (struct journal_record) {
		htole32(record.type), htole32(record.zero),
		htole64(record.offset), htole64(record.length),
	};
}

void journal_add_head(struct journal *j, struct journal_record record)
{
	record = swap_record(record);
	memcpy(j->bytes + j->length, &record, sizeof(record));
	j->length += sizeof(record);
}

static void add_data(struct journal *j, uint32_t type, uint64_t length, int value)
{
	if (type == RECORD_DATA) {
		memset(j->bytes + j->length, value, length);
		j->length += length;
	}
}

void journal_add(struct journal *j, uint32_t type, uint64_t offset, uint64_t length, int value)
{
	journal_add_head(j, (struct journal_record) { type, 0, offset, length });
	add_data(j, type, length, value);
}

void journal_add_v2(struct journal *j, int file, uint32_t type, uint64_t offset, uint64_t length,
		    int value)
{
	journal_add_head(j, (struct journal_record) { type, 0, offset, length });
	for (uint64_t done = 0; done < length; done += JOURNAL_SECTOR) {
		uint64_t print = htole64(journal_print(file, offset + done, offset + length));

		memcpy(j->bytes + j->length, &print, sizeof(print));
		j->length += sizeof(print);
	}
	add_data(j, type, length, value);
}

struct journal_record journal_head_at(const struct journal *j, size_t at)
{
	struct journal_record record;

	memcpy(&record, j->bytes + at, sizeof(record));
	return swap_record(record);
}

void journal_seal_header(struct journal *j)
{
	j->header.crc = htole32(journal_crc(j->bytes, offsetof(struct journal_header, crc)));
}

void journal_seal(struct journal *j)
{
	size_t length = j->length > JOURNAL_BODY ? j->length - JOURNAL_BODY : 0;

	j->header.body_length = htole64(length);
	j->header.body_hash = htole64(journal_hash(j->bytes + JOURNAL_BODY, length));
	journal_seal_header(j);
}

void journal_load(struct journal *j, int fd)
{
	ssize_t length = pread(fd, j->bytes, JOURNAL_MAX, 0);

	if (length < 0)
		die("reading a journal");
	j->length = length;
}

void journal_store(const struct journal *j, int fd)
{
	if (ftruncate(fd, 0) || pwrite(fd, j->bytes, j->length, 0) != j->length)
		die("writing a journal");
}

bool journal_is_stored(const struct journal *j, int fd)
{
	static struct journal now;

	journal_load(&now, fd);
	return now.length == j->length && !memcmp(now.bytes, j->bytes, j->length);
}
