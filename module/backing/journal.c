// SPDX-License-Identifier: GPL-2.0
/* Writing the redo journal. replay.c reads it. */

#include <linux/random.h>
#include <linux/slab.h>

#include "backing/disk.h"
#include "backing/journal.h"

/* An idle journal keeps so many of its blocks, so that small commits need not allocate. */
#define JOURNAL_KEPT	SZ_2M

/* The caller sets ->data and ->log, and keeps both open. */
int altmmap_journal_init(struct altmmap_journal *journal)
{
	journal->buffer = kvmalloc(JOURNAL_BUFFER + RECORD_MAX, GFP_KERNEL_ACCOUNT);
	journal->scratch = journal->buffer + JOURNAL_BUFFER;
	return journal->buffer ? 0 : -ENOMEM;
}

void altmmap_journal_exit(struct altmmap_journal *journal)
{
	kvfree(journal->buffer);
}

static int header_write(struct altmmap_journal *journal, u32 state)
{
	struct inode *inode = altmmap_disk_inode(journal->data);
	struct journal_header header = {
		.version = cpu_to_le32(JOURNAL_VERSION),
		.state = cpu_to_le32(state),
		.ino = cpu_to_le64(inode->i_ino),
		.generation = cpu_to_le32(inode->i_generation),
		.id = cpu_to_le32(journal->id),
	};

	memcpy(header.magic, JOURNAL_MAGIC, sizeof(header.magic));
	if (state == JOURNAL_COMMIT) {
		header.body_hash = cpu_to_le64(xxh64_digest(&journal->hash));
		header.body_length = cpu_to_le64(journal->length);
		header.size = cpu_to_le64(journal->size);
	}
	header.crc = journal_header_crc(&header);
	return altmmap_disk_write(journal->log, &header, sizeof(header), 0) ?:
	       vfs_fsync(journal->log, 1);
}

/* The file is whole. This is flushed, so that a commit which is over can never be replayed. */
int altmmap_journal_idle(struct altmmap_journal *journal)
{
	int err = header_write(journal, JOURNAL_IDLE);

	if (err)
		return err;
	/* Giving back what a large commit took may fail, or be lost. */
	if (altmmap_disk_size(journal->log) > JOURNAL_KEPT)
		altmmap_disk_truncate(journal->log, JOURNAL_KEPT);
	return 0;
}

/* Take over a journal that holds nothing of use. A marked copy of the file must not accept it now. */
int altmmap_journal_start(struct altmmap_journal *journal)
{
	int err;

	journal->id = get_random_u32() ?: 1;
	err = altmmap_journal_idle(journal) ?: vfs_fsync(journal->log, 0);
	if (err)
		return err;
	/* Room for a commit that only shrinks the file, which a full disk will call for. */
	altmmap_disk_write(journal->log, page_address(ZERO_PAGE(0)), SECTOR_SIZE, JOURNAL_BODY);
	return 0;
}

int altmmap_journal_empty(struct altmmap_journal *journal)
{
	return altmmap_disk_truncate(journal->log, 0) ?: vfs_fsync(journal->log, 0);
}

static void *body_take(struct altmmap_journal *journal, size_t length)
{
	journal->buffered += length;
	return journal->buffer + journal->buffered - length;
}

/*
 * A shrink zeroes the rest of its last block, and that can reach the disk before
 * the size does. *@tail gets a bit for each sector that has anything but zeroes
 * between the commit's size and @end, so that recovery can tell.
 */
int altmmap_journal_tail(struct altmmap_journal *journal, loff_t end, u32 *tail)
{
	loff_t pos = journal->size, stop;
	unsigned int bit;
	int err;

	*tail = 0;
	end = min(end, journal->old_size);
	for (bit = 0; bit < BITS_PER_TYPE(*tail) && pos < end; bit++, pos = stop) {
		stop = min(round_up(pos + 1, SECTOR_SIZE), end);
		err = altmmap_disk_read(journal->data, journal->scratch, stop - pos, pos);
		if (err && err != -ENODATA)
			return err;
		if (memchr_inv(journal->scratch, 0, stop - pos))
			*tail |= BIT(bit);
	}
	return 0;
}

int altmmap_journal_begin(struct altmmap_journal *journal, loff_t old_size, loff_t size)
{
	struct inode *log = altmmap_disk_inode(journal->log);
	size_t block = max_t(size_t, i_blocksize(altmmap_disk_inode(journal->data)), PAGE_SIZE);
	struct journal_preface *preface;
	int err;

	journal->version = JOURNAL_VERSION;
	journal->old_size = old_size;
	journal->size = size;
	journal->length = 0;
	journal->buffered = 0;
	xxh64_reset(&journal->hash, 0);
	err = altmmap_journal_tail(journal, round_up(size, block), &journal->tail);

	preface = body_take(journal, sizeof(*preface));
	*preface = (struct journal_preface) {
		.old_size = cpu_to_le64(old_size),
		.log_ino = cpu_to_le64(log->i_ino),
		.log_generation = cpu_to_le32(log->i_generation),
		.tail = cpu_to_le32(journal->tail),
	};
	return err;
}

/* Write out the rest of the body. The journal is still idle. */
int altmmap_journal_end(struct altmmap_journal *journal)
{
	size_t length = journal->buffered;
	loff_t pos = JOURNAL_BODY + journal->length;

	xxh64_update(&journal->hash, journal->buffer, length);
	journal->length += length;
	journal->buffered = 0;
	return altmmap_disk_write(journal->log, journal->buffer, length, pos);
}

/*
 * Add a record of @data, or else of zeroes, for the caller to fill in. There is
 * room to write whole pages, even if the last one counts only in part.
 */
int altmmap_journal_add(struct altmmap_journal *journal, struct altmmap_record *record, bool data)
{
	size_t prints = altmmap_prints_size(record->length);
	struct journal_record *head;
	int err;

	if (journal->buffered + sizeof(*head) + prints + RECORD_MAX > JOURNAL_BUFFER) {
		err = altmmap_journal_end(journal);
		if (err)
			return err;
	}

	head = body_take(journal, sizeof(*head));
	*head = (struct journal_record) {
		.type = cpu_to_le32(data ? RECORD_DATA : RECORD_ZEROES),
		.offset = cpu_to_le64(record->pos),
		.length = cpu_to_le64(record->length),
	};
	record->prints = body_take(journal, prints);
	record->data = data ? body_take(journal, record->length) : NULL;
	return 0;
}

/* From here on the file may be written. The hash of the body lets one flush serve both. */
int altmmap_journal_seal(struct altmmap_journal *journal)
{
	return header_write(journal, JOURNAL_COMMIT);
}

/*
 * Put the commit that was just checked on the disk. A flush is not enough: after
 * a failed write, the page cache calls pages clean that the disk never got.
 */
int altmmap_journal_rewrite(struct altmmap_journal *journal)
{
	loff_t pos, end = JOURNAL_BODY + journal->length;
	size_t length;
	int err = 0;

	/* With no records, a journal of version 1 may end right after its header. */
	end = min(end, altmmap_disk_size(journal->log));
	for (pos = 0; pos < end && !err; pos += length) {
		length = min_t(loff_t, end - pos, JOURNAL_BUFFER);
		err = altmmap_disk_read(journal->log, journal->buffer, length, pos) ?:
		      altmmap_disk_write(journal->log, journal->buffer, length, pos);
		cond_resched();
	}
	return err ?: vfs_fsync(journal->log, 1);
}
