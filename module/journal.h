/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_JOURNAL_H
#define ALTMMAP_JOURNAL_H

#include <linux/fs.h>
#include <linux/xxhash.h>

/* A file and its redo journal. The format is in docs/backing.md. */
struct altmmap_journal {
	struct file *data;
	struct file *log;
	u64 ino;			/* of @data; these two name it in the journal */
	u32 generation;

	/* The commit that is being written, or was last found in the journal. */
	loff_t size;
	u64 length;
	/* Not a CRC, which cannot tell apart two bodies whose records carry that same CRC. */
	struct xxh64_state hash;

	void *buffer;
	size_t buffered;
};

int altmmap_journal_init(struct altmmap_journal *journal);
void altmmap_journal_exit(struct altmmap_journal *journal);

void altmmap_journal_begin(struct altmmap_journal *journal, loff_t size);
int altmmap_journal_record(struct altmmap_journal *journal, bool data, loff_t from, loff_t to);
void *altmmap_journal_space(struct altmmap_journal *journal, size_t length);
int altmmap_journal_end(struct altmmap_journal *journal);

int altmmap_journal_check(struct altmmap_journal *journal, bool adopt);
int altmmap_journal_rewrite(struct altmmap_journal *journal);
bool altmmap_journal_fits(struct altmmap_journal *journal, loff_t size);
int altmmap_journal_apply(struct altmmap_journal *journal);
int altmmap_journal_idle(struct altmmap_journal *journal);
int altmmap_journal_empty(struct altmmap_journal *journal);

#endif
