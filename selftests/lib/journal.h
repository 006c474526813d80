/* SPDX-License-Identifier: GPL-2.0 */
/* A journal in memory, laid out from docs/backing.md and not from the module. */
#ifndef SELFTESTS_JOURNAL_H
#define SELFTESTS_JOURNAL_H

#include <endian.h>
#include <stddef.h>
#include <stdint.h>

#define JOURNAL_MAGIC	"ALTMJRNL"
#define JOURNAL_BODY	4096
#define JOURNAL_MAX	(512 << 10)

enum { JOURNAL_IDLE, JOURNAL_COMMIT };
enum { RECORD_DATA = 1, RECORD_ZEROES };

/* Little-endian. */
struct journal_header {
	char magic[8];
	uint32_t version, state;
	uint64_t inode;
	uint32_t generation, zero;
	uint64_t body_length, size, body_hash;
	uint32_t zero_too, crc;
};

/* In the CPU's byte order. */
struct journal_record {
	uint32_t type, zero;
	uint64_t offset, length;
};

struct journal {
	size_t length;
	union {
		struct journal_header header;
		unsigned char bytes[JOURNAL_MAX];
	};
};

uint32_t journal_crc(const void *data, size_t length);
uint64_t journal_hash(const void *data, size_t length);
/* Starts a commit that leaves the file with @size bytes. */
void journal_begin(struct journal *j, uint64_t inode, uint32_t generation, uint64_t size);
void journal_add_head(struct journal *j, struct journal_record record);
/* The head and, for RECORD_DATA, @length bytes of @value. */
void journal_add(struct journal *j, uint32_t type, uint64_t offset, uint64_t length, int value);
struct journal_record journal_head_at(const struct journal *j, size_t at);
/* Sets the body's length and both checksums, or only the header's checksum. */
void journal_seal(struct journal *j);
void journal_seal_header(struct journal *j);
/* Both abort the test on failure. */
void journal_load(struct journal *j, int fd);
void journal_store(const struct journal *j, int fd);

#endif
