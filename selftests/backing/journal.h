/* SPDX-License-Identifier: GPL-2.0 */
/* A journal in memory, laid out from docs/backing.md and not from the module. */
#ifndef SELFTESTS_JOURNAL_H
#define SELFTESTS_JOURNAL_H

#include <endian.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define JOURNAL_MAGIC	"ALTMJRNL"
#define JOURNAL_BODY	4096
#define JOURNAL_MAX	(512 << 10)
#define JOURNAL_SECTOR	512
#define RECORD_MAX	(64 << 10)	/* in version 2 */

enum { JOURNAL_IDLE, JOURNAL_COMMIT };
enum { RECORD_DATA = 1, RECORD_ZEROES };

/* Little-endian. */
struct journal_header {
	char magic[8];
	uint32_t version, state;
	uint64_t inode;
	uint32_t generation, id;
	uint64_t body_length, size, body_hash;
	uint32_t zero, crc;
};

/* Little-endian. */
struct journal_preface {
	uint64_t old_size, inode;
	uint32_t generation, tail;
};

struct journal_name {
	uint64_t inode;
	uint32_t generation;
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
		struct {
			unsigned char before_body[JOURNAL_BODY];
			struct journal_preface preface;		/* in version 2 */
		};
		unsigned char bytes[JOURNAL_MAX];
	};
};

uint32_t journal_crc(const void *data, size_t length);
uint64_t journal_hash(const void *data, size_t length);
/* The fingerprint of @file's sector at @offset, for a record that ends at @end. */
uint64_t journal_print(int file, uint64_t offset, uint64_t end);
/* Aborts the test if the filesystem does not tell. */
struct journal_name journal_name_of(int fd);
/* Starts a commit of version 1 that leaves the file with @size bytes. */
void journal_begin(struct journal *j, uint64_t inode, uint32_t generation, uint64_t size);
void journal_begin_v2(struct journal *j, struct journal_name file, struct journal_name journal,
		      uint64_t old_size, uint64_t size);
void journal_add_head(struct journal *j, struct journal_record record);
/* The head and, for RECORD_DATA, @length bytes of @value. */
void journal_add(struct journal *j, uint32_t type, uint64_t offset, uint64_t length, int value);
/* The same, with the fingerprints of what @file has now. */
void journal_add_v2(struct journal *j, int file, uint32_t type, uint64_t offset, uint64_t length,
		    int value);
struct journal_record journal_head_at(const struct journal *j, size_t at);
/* Sets the body's length and both checksums, or only the header's checksum. */
void journal_seal(struct journal *j);
void journal_seal_header(struct journal *j);
/* Both abort the test on failure. */
void journal_load(struct journal *j, int fd);
void journal_store(const struct journal *j, int fd);
bool journal_is_stored(const struct journal *j, int fd);

#endif
