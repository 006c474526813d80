/* SPDX-License-Identifier: GPL-2.0 */
/* The journal on disk; docs/backing.md describes it. Version 1 is read, and 2 written. */
#ifndef ALTMMAP_FORMAT_H
#define ALTMMAP_FORMAT_H

#include <linux/crc32.h>
#include <linux/sizes.h>

#define JOURNAL_MAGIC	"ALTMJRNL"
#define JOURNAL_VERSION	2
#define JOURNAL_BODY	4096
#define RECORD_MAX	SZ_64K

enum { JOURNAL_IDLE, JOURNAL_COMMIT };
enum { RECORD_DATA = 1, RECORD_ZEROES };

struct journal_header {
	u8 magic[8];
	__le32 version;
	__le32 state;
	__le64 ino;
	__le32 generation;
	__le32 id;			/* see mark.c */
	__le64 body_length;
	__le64 size;
	__le64 body_hash;
	__le32 zero;
	__le32 crc;
};

/* Begins the body, from version 2 on. */
struct journal_preface {
	__le64 old_size;
	__le64 log_ino;
	__le32 log_generation;
	__le32 tail;			/* see altmmap_journal_tail() */
};

/* Followed by a fingerprint for each sector, from version 2 on, and then by any data. */
struct journal_record {
	__le32 type;
	__le32 zero;
	__le64 offset;
	__le64 length;
};

static inline __le32 journal_header_crc(const struct journal_header *header)
{
	return cpu_to_le32(~crc32_le(~0, (const u8 *)header, offsetof(struct journal_header, crc)));
}

#endif
