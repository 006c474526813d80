/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_JOURNAL_H
#define ALTMMAP_JOURNAL_H

#include <linux/blk_types.h>
#include <linux/fs.h>
#include <linux/xxhash.h>

#include "backing/format.h"

#define JOURNAL_BUFFER	(3 * RECORD_MAX)

/* A file and its redo journal. */
struct altmmap_journal {
	struct file *data;
	struct file *log;
	u32 id;				/* in each header, and in the file's mark; or 0 */

	/* The commit that is being written, or was last found in the journal. */
	u32 version;
	loff_t size;
	loff_t old_size;		/* not in version 1 */
	u32 tail;			/* nor is this */
	u64 length;
	/* Not a CRC, which cannot tell apart two bodies whose records carry that same CRC. */
	struct xxh64_state hash;

	void *buffer;			/* of the body */
	size_t buffered;
	void *scratch;			/* RECORD_MAX bytes of the file */
};

/* Some bytes of the file. The pointers lead into the journal's buffer. */
struct altmmap_record {
	loff_t pos;
	u64 length;
	__le64 *prints;			/* of what it replaces; NULL in version 1 */
	void *data;			/* NULL for zeroes */
};

static inline size_t altmmap_prints_size(size_t length)
{
	return DIV_ROUND_UP(length, SECTOR_SIZE) * sizeof(__le64);
}

int altmmap_journal_init(struct altmmap_journal *journal);
void altmmap_journal_exit(struct altmmap_journal *journal);

int altmmap_journal_tail(struct altmmap_journal *journal, loff_t end, u32 *tail);
int altmmap_journal_begin(struct altmmap_journal *journal, loff_t old_size, loff_t size);
int altmmap_journal_add(struct altmmap_journal *journal, struct altmmap_record *record, bool data);
int altmmap_journal_end(struct altmmap_journal *journal);
int altmmap_journal_seal(struct altmmap_journal *journal);

int altmmap_journal_rewrite(struct altmmap_journal *journal);
int altmmap_journal_idle(struct altmmap_journal *journal);
int altmmap_journal_start(struct altmmap_journal *journal);
int altmmap_journal_empty(struct altmmap_journal *journal);

#endif
