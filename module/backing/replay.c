// SPDX-License-Identifier: GPL-2.0
/*
 * Reading a commit from the journal, and applying it.
 *
 * The file is only ever written from a journal that is complete and on disk, by
 * the same code after a crash as before one.
 */

#include <linux/sched/signal.h>
#include <altmmap.h>

#include "backing/disk.h"
#include "backing/replay.h"

/* Reads the body in order. Its functions give -ENODATA if the body ends early or breaks a rule. */
struct reader {
	struct altmmap_journal *journal;
	u64 unread;			/* of the body, not yet in the buffer */
	size_t offset;			/* of the next byte in the buffer */
	size_t filled;
	bool hashing;
	struct journal_preface preface;
};

/* Consume @length bytes, at most a record's. They stay in place until the next call. */
static void *reader_take(struct reader *reader, size_t length)
{
	struct altmmap_journal *journal = reader->journal;
	size_t kept = reader->filled - reader->offset, more;
	int err;

	if (length > kept + reader->unread)
		return ERR_PTR(-ENODATA);

	if (length > kept) {
		if (fatal_signal_pending(current))
			return ERR_PTR(-EINTR);
		memmove(journal->buffer, journal->buffer + reader->offset, kept);
		more = min_t(u64, reader->unread, JOURNAL_BUFFER - kept);
		err = altmmap_disk_read(journal->log, journal->buffer + kept, more,
					JOURNAL_BODY + journal->length - reader->unread);
		if (err)
			return ERR_PTR(err);
		if (reader->hashing)
			xxh64_update(&journal->hash, journal->buffer + kept, more);
		reader->unread -= more;
		reader->filled = kept + more;
		reader->offset = 0;
	}
	reader->offset += length;
	return journal->buffer + reader->offset - length;
}

static int reader_copy(struct reader *reader, void *to, size_t length)
{
	void *from = reader_take(reader, length);

	if (!IS_ERR(from))
		memcpy(to, from, length);
	return PTR_ERR_OR_ZERO(from);
}

static bool record_valid(struct altmmap_journal *journal, const struct journal_record *head,
			 u64 previous_end)
{
	u64 pos = le64_to_cpu(head->offset), length = le64_to_cpu(head->length);
	u32 type = le32_to_cpu(head->type);
	u64 size = journal->size;

	if ((type != RECORD_DATA && type != RECORD_ZEROES) || head->zero || !length ||
	    length > size || pos > size - length)
		return false;
	return journal->version == 1 ||
	       (length <= RECORD_MAX && pos >= previous_end && IS_ALIGNED(pos, SECTOR_SIZE));
}

/* A record of version 1 has any length, so its data comes in parts. */
static int reader_record(struct reader *reader, const struct journal_record *head,
			 altmmap_visit_t visit, void *arg)
{
	struct altmmap_record record = { .pos = le64_to_cpu(head->offset) };
	loff_t end = record.pos + le64_to_cpu(head->length);
	bool data = le32_to_cpu(head->type) == RECORD_DATA;
	size_t prints;
	void *bytes;
	int err = 0;

	for (; record.pos < end && !err; record.pos += record.length) {
		record.length = data ? min_t(u64, end - record.pos, RECORD_MAX) : end - record.pos;
		prints = reader->journal->version == 1 ? 0 : altmmap_prints_size(record.length);
		bytes = reader_take(reader, prints + (data ? record.length : 0));
		if (IS_ERR(bytes))
			return PTR_ERR(bytes);
		record.prints = prints ? bytes : NULL;
		record.data = data ? bytes + prints : NULL;
		err = visit ? visit(reader->journal, &record, arg) : 0;
		cond_resched();
	}
	return err;
}

static int reader_walk(struct reader *reader, altmmap_visit_t visit, void *arg)
{
	struct altmmap_journal *journal = reader->journal;
	struct journal_record head;
	u64 end = 0;
	int err = 0;

	reader->unread = journal->length;
	if (journal->version > 1)
		err = reader_copy(reader, &reader->preface, sizeof(reader->preface));
	while (!err && (reader->unread || reader->offset < reader->filled)) {
		err = reader_copy(reader, &head, sizeof(head));
		if (err)
			break;
		if (!record_valid(journal, &head, end))
			return -ENODATA;
		end = le64_to_cpu(head.offset) + le64_to_cpu(head.length);
		/* Only the last record can end within a sector, or on an odd address. */
		if (journal->version > 1 && !IS_ALIGNED(end, SECTOR_SIZE) && end != journal->size)
			return -ENODATA;
		err = reader_record(reader, &head, visit, arg);
	}
	return err;
}

/* Show @visit each record of the commit that was just written, or found. */
int altmmap_replay_walk(struct altmmap_journal *journal, altmmap_visit_t visit, void *arg)
{
	int err = reader_walk(&(struct reader) { .journal = journal }, visit, arg);

	/* The journal was whole a moment ago. */
	return err == -ENODATA ? -EIO : err;
}

/* Returns -ENODATA if there is no valid header, but the file may serve as a journal. */
static int header_read(struct altmmap_journal *journal, struct journal_header *header)
{
	loff_t size = altmmap_disk_size(journal->log);
	size_t length = min_t(loff_t, size, sizeof(*header));
	int err;

	memset(header, 0, sizeof(*header));
	err = altmmap_disk_read(journal->log, header, length, 0);
	if (err)
		return err;

	/* Attaching flushes a header before any body, so a longer file is somebody's data. */
	if (size == length && !memchr_inv(header, 0, sizeof(*header)))
		return -ENODATA;
	if (memcmp(header->magic, JOURNAL_MAGIC, min(length, sizeof(header->magic))))
		return -EBADMSG;
	/* Before the checksum, which a later version may keep elsewhere. */
	if (le32_to_cpu(header->version) > JOURNAL_VERSION)
		return -EPROTONOSUPPORT;
	if (length < sizeof(*header) || !header->version || header->crc != journal_header_crc(header))
		return -ENODATA;
	journal->id = le32_to_cpu(header->id);
	return 0;
}

static bool inode_is(struct inode *inode, __le64 ino, __le32 generation)
{
	return inode->i_ino == le64_to_cpu(ino) && inode->i_generation == le32_to_cpu(generation);
}

static bool names_our_file(struct altmmap_journal *journal, const struct journal_header *header,
			   const struct journal_preface *preface)
{
	struct kstat stat;

	/* Version 1 has the numbers that an overlay shows, and not the real ones. */
	if (journal->version == 1)
		return !vfs_getattr(&journal->data->f_path, &stat, STATX_INO, AT_STATX_SYNC_AS_STAT) &&
		       stat.ino == le64_to_cpu(header->ino) &&
		       file_inode(journal->data)->i_generation == le32_to_cpu(header->generation);

	/*
	 * If the journal's own numbers have changed too, they tell nothing: the two
	 * were copied, or the filesystem makes new ones at each mount, as vfat does.
	 */
	return inode_is(altmmap_disk_inode(journal->data), header->ino, header->generation) ||
	       !inode_is(altmmap_disk_inode(journal->log), preface->log_ino, preface->log_generation);
}

/*
 * Look for a complete commit, writing nothing. Returns 0 if there is one, -ENODATA
 * if the journal is new, idle or torn, or why it is refused. *@ours is false if
 * the inode numbers say that it was written for another file.
 */
int altmmap_replay_find(struct altmmap_journal *journal, bool *ours)
{
	struct reader reader = { .journal = journal, .hashing = true };
	struct journal_header header;
	int err = header_read(journal, &header);

	if (err)
		return err;
	if (le32_to_cpu(header.state) != JOURNAL_COMMIT ||
	    le64_to_cpu(header.size) > ALTMMAP_MAX_SIZE ||
	    le64_to_cpu(header.body_length) > MAX_LFS_FILESIZE - JOURNAL_BODY)
		return -ENODATA;

	journal->version = le32_to_cpu(header.version);
	journal->size = le64_to_cpu(header.size);
	journal->length = le64_to_cpu(header.body_length);
	xxh64_reset(&journal->hash, 0);
	err = reader_walk(&reader, NULL, NULL);
	if (err)
		return err;
	if (xxh64_digest(&journal->hash) != le64_to_cpu(header.body_hash) ||
	    le64_to_cpu(reader.preface.old_size) > ALTMMAP_MAX_SIZE)
		return -ENODATA;

	journal->old_size = le64_to_cpu(reader.preface.old_size);
	journal->tail = le32_to_cpu(reader.preface.tail);
	*ours = names_our_file(journal, &header, &reader.preface);
	return 0;
}

/*
 * The first step of applying a commit. A shrink is flushed at once, so a file that still has
 * its tail has none of the records, and recovery never truncates a tail that the shrink has not
 * begun to zero.
 */
int altmmap_replay_size(struct altmmap_journal *journal)
{
	loff_t size = altmmap_disk_size(journal->data);
	int err = altmmap_disk_remove_setid(journal->data);

	if (!err && size != journal->size)
		err = altmmap_disk_truncate(journal->data, journal->size);
	return err ?: size > journal->size ? vfs_fsync(journal->data, 1) : 0;
}

/* Adjacent zeroes are saved up, to be punched at once. */
struct zeroes {
	loff_t from, to;
};

static int replay_record(struct altmmap_journal *journal, const struct altmmap_record *record,
			 void *arg)
{
	struct zeroes *zeroes = arg;
	int err = 0;

	if (record->data || record->pos != zeroes->to) {
		err = altmmap_disk_zero(journal->data, zeroes->from, zeroes->to);
		*zeroes = (struct zeroes) { record->pos, record->pos };
	}
	if (!record->data)
		zeroes->to += record->length;
	else if (!err)
		err = altmmap_disk_write(journal->data, record->data, record->length, record->pos);
	return err;
}

/* Carry the commit that was just written, or found, through to the disk. */
int altmmap_replay(struct altmmap_journal *journal)
{
	struct zeroes zeroes = {};

	return altmmap_replay_size(journal) ?: altmmap_replay_walk(journal, replay_record, &zeroes) ?:
	       altmmap_disk_zero(journal->data, zeroes.from, zeroes.to) ?: vfs_fsync(journal->data, 1);
}
