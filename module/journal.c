// SPDX-License-Identifier: GPL-2.0
/*
 * The redo journal: writing a commit to it, checking one, and applying it.
 *
 * The file is only ever written from a journal that is complete and on disk, by
 * the same code after a crash as before one.
 */

#include "compat.h"

#include <linux/crc32.h>
#include <linux/cred.h>
#include <linux/falloc.h>
#include <linux/sched/signal.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/xxhash.h>
#include <altmmap.h>

#include "journal.h"

#define JOURNAL_MAGIC	"ALTMJRNL"
#define JOURNAL_VERSION	1
#define JOURNAL_BODY	4096
#define JOURNAL_BUFFER	max_t(size_t, SZ_128K, 2 * PAGE_SIZE)

enum { JOURNAL_IDLE, JOURNAL_COMMIT };
enum { RECORD_DATA = 1, RECORD_ZEROES };

struct journal_header {
	u8 magic[8];
	__le32 version;
	__le32 state;
	__le64 ino;
	__le32 generation;
	__le32 zero;
	__le64 body_length;
	__le64 size;
	__le64 body_hash;
	__le32 zero_too;
	__le32 crc;
};

struct journal_record {
	__le32 type;
	__le32 zero;
	__le64 offset;
	__le64 length;
};

static __le32 header_checksum(const struct journal_header *header)
{
	return cpu_to_le32(~crc32_le(~0, (const u8 *)header, offsetof(struct journal_header, crc)));
}

static int write_all(struct file *file, const void *data, size_t length, loff_t pos)
{
	while (length) {
		ssize_t done = kernel_write(file, data, length, &pos);

		if (done <= 0)
			return done ?: -EIO;
		data += done;
		length -= done;
	}
	return 0;
}

/* Returns -ENODATA at the end of the file. */
static int read_all(struct file *file, void *data, size_t length, loff_t pos)
{
	while (length) {
		ssize_t done = kernel_read(file, data, length, &pos);

		if (done <= 0)
			return done ?: -ENODATA;
		data += done;
		length -= done;
	}
	return 0;
}

/* As ftruncate does it: vfs_truncate() would ask for permissions that the open file settled. */
static int truncate_to(struct file *file, loff_t size)
{
	struct inode *inode = file_inode(file);
	struct iattr attr = {
		.ia_valid = ATTR_SIZE | ATTR_FILE | ATTR_MTIME | ATTR_CTIME,
		.ia_size = size,
		.ia_file = file,
	};
	int err;

	file_start_write(file);
	inode_lock(inode);
	err = IS_APPEND(inode) ? -EPERM : file_remove_privs(file);
	if (!err)
		err = notify_change(file_mnt_idmap(file), file->f_path.dentry, &attr, NULL);
	inode_unlock(inode);
	file_end_write(file);
	return err;
}

/* The caller has set ->data and ->log, and keeps both open. */
int altmmap_journal_init(struct altmmap_journal *journal)
{
	struct file *data = journal->data;
	struct kstat stat;
	int err = vfs_getattr(&data->f_path, &stat, STATX_INO, AT_STATX_SYNC_AS_STAT);

	if (err)
		return err;
	journal->ino = stat.ino;
	journal->generation = file_inode(data)->i_generation;
	journal->buffer = kvmalloc(JOURNAL_BUFFER, GFP_KERNEL_ACCOUNT);
	return journal->buffer ? 0 : -ENOMEM;
}

void altmmap_journal_exit(struct altmmap_journal *journal)
{
	kvfree(journal->buffer);
}

static int header_write(struct altmmap_journal *journal, u32 state)
{
	struct journal_header header = {
		.version = cpu_to_le32(JOURNAL_VERSION),
		.state = cpu_to_le32(state),
		.ino = cpu_to_le64(journal->ino),
		.generation = cpu_to_le32(journal->generation),
	};

	memcpy(header.magic, JOURNAL_MAGIC, sizeof(header.magic));
	if (state == JOURNAL_COMMIT) {
		header.body_hash = cpu_to_le64(xxh64_digest(&journal->hash));
		header.body_length = cpu_to_le64(journal->length);
		header.size = cpu_to_le64(journal->size);
	}
	header.crc = header_checksum(&header);
	return write_all(journal->log, &header, sizeof(header), 0);
}

/* Needs no flush: applying the last commit once more would change nothing. */
int altmmap_journal_idle(struct altmmap_journal *journal)
{
	return header_write(journal, JOURNAL_IDLE);
}

/* An empty journal can never be replayed over what others write to the file later. */
int altmmap_journal_empty(struct altmmap_journal *journal)
{
	const struct cred *old = override_creds(journal->log->f_cred);
	int err = truncate_to(journal->log, 0) ?: vfs_fsync(journal->log, 0);

	revert_creds(old);
	return err;
}

void altmmap_journal_begin(struct altmmap_journal *journal, loff_t size)
{
	journal->size = size;
	journal->length = 0;
	xxh64_reset(&journal->hash, 0);
	journal->buffered = 0;
}

static int body_flush(struct altmmap_journal *journal)
{
	size_t length = journal->buffered;
	loff_t pos = JOURNAL_BODY + journal->length;

	xxh64_update(&journal->hash, journal->buffer, length);
	journal->length += length;
	journal->buffered = 0;
	return write_all(journal->log, journal->buffer, length, pos);
}

/* Where to put the next @length bytes of the body. There is room for a whole page. */
void *altmmap_journal_space(struct altmmap_journal *journal, size_t length)
{
	int err = journal->buffered + PAGE_SIZE > JOURNAL_BUFFER ? body_flush(journal) : 0;

	if (err)
		return ERR_PTR(err);
	journal->buffered += length;
	return journal->buffer + journal->buffered - length;
}

/* Start a record of @data, which the caller then adds, or else of zeroes. */
int altmmap_journal_record(struct altmmap_journal *journal, bool data, loff_t from, loff_t to)
{
	struct journal_record record = {
		.type = cpu_to_le32(data ? RECORD_DATA : RECORD_ZEROES),
		.offset = cpu_to_le64(from),
		.length = cpu_to_le64(to - from),
	};
	void *space = altmmap_journal_space(journal, sizeof(record));

	if (IS_ERR(space))
		return PTR_ERR(space);
	memcpy(space, &record, sizeof(record));
	return 0;
}

/* The commit point. The header's hash of the body lets one flush serve both. */
int altmmap_journal_end(struct altmmap_journal *journal)
{
	return body_flush(journal) ?: header_write(journal, JOURNAL_COMMIT) ?:
	       vfs_fsync(journal->log, 1);
}

/* Reads the body in order, a buffer at a time. */
struct reader {
	struct altmmap_journal *journal;
	u64 left;			/* of the body, not yet consumed */
	size_t offset;			/* of the next byte in the buffer */
	size_t filled;
	bool hashing;
};

/* Consume up to @length bytes, at least one. Returns how many, and where they are. */
static ssize_t reader_next(struct reader *reader, u64 length, void **data)
{
	struct altmmap_journal *journal = reader->journal;
	int err;

	if (length > reader->left)
		return -ENODATA;

	if (reader->offset == reader->filled) {
		if (fatal_signal_pending(current))
			return -EINTR;
		cond_resched();
		reader->offset = 0;
		reader->filled = min_t(u64, reader->left, JOURNAL_BUFFER);
		err = read_all(journal->log, journal->buffer, reader->filled,
			       JOURNAL_BODY + journal->length - reader->left);
		if (err)
			return err;
		if (reader->hashing)
			xxh64_update(&journal->hash, journal->buffer, reader->filled);
	}

	length = min_t(u64, length, reader->filled - reader->offset);
	*data = journal->buffer + reader->offset;
	reader->offset += length;
	reader->left -= length;
	return length;
}

static int reader_record(struct reader *reader, struct journal_record *record)
{
	u64 size = reader->journal->size, length;
	ssize_t done, got;
	void *data;
	u32 type;

	for (done = 0; done < sizeof(*record); done += got) {
		got = reader_next(reader, sizeof(*record) - done, &data);
		if (got < 0)
			return got;
		memcpy((void *)record + done, data, got);
	}

	type = le32_to_cpu(record->type);
	length = le64_to_cpu(record->length);
	if ((type != RECORD_DATA && type != RECORD_ZEROES) || record->zero || !length ||
	    length > size || le64_to_cpu(record->offset) > size - length)
		return -ENODATA;
	return 0;
}

static int zero_range(struct file *file, loff_t from, loff_t to)
{
	int err;

	to = min(to, i_size_read(file_inode(file)));
	if (from >= to)
		return 0;

	err = vfs_fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, from, to - from);
	if (err != -EOPNOTSUPP)
		return err;

	for (err = 0; from < to && !err; from += PAGE_SIZE) {
		err = write_all(file, page_address(ZERO_PAGE(0)), min_t(loff_t, to - from, PAGE_SIZE),
				from);
		cond_resched();
	}
	return err;
}

/*
 * Go through the records, to @apply them or else to hash them. Returns -ENODATA
 * if the body is cut short or breaks a rule.
 */
static int body_walk(struct altmmap_journal *journal, bool apply)
{
	struct reader reader = { .journal = journal, .left = journal->length, .hashing = !apply };
	struct journal_record record;
	loff_t pos, end;
	ssize_t got;
	void *data;
	int err = 0;

	while (reader.left && !err) {
		err = reader_record(&reader, &record);
		if (err)
			break;
		pos = le64_to_cpu(record.offset);
		end = pos + le64_to_cpu(record.length);
		if (le32_to_cpu(record.type) == RECORD_ZEROES) {
			err = apply ? zero_range(journal->data, pos, end) : 0;
			continue;
		}

		for (; pos < end && !err; pos += got) {
			got = reader_next(&reader, end - pos, &data);
			if (got < 0)
				return got;
			err = apply ? write_all(journal->data, data, got, pos) : 0;
		}
	}
	return err;
}

/* Returns -ENODATA if there is no valid header, but the file may serve as a journal. */
static int header_read(struct altmmap_journal *journal, struct journal_header *header)
{
	loff_t size = i_size_read(file_inode(journal->log));
	size_t length = min_t(loff_t, size, sizeof(*header));
	int err;

	memset(header, 0, sizeof(*header));
	err = read_all(journal->log, header, length, 0);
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
	if (length < sizeof(*header) || !header->version || header->crc != header_checksum(header))
		return -ENODATA;
	return 0;
}

/*
 * Look for a complete commit, writing nothing. Returns 0 if there is one to
 * apply, -ENODATA if the journal is new, idle or torn, or why it is refused.
 */
int altmmap_journal_check(struct altmmap_journal *journal, bool adopt)
{
	struct journal_header header;
	int err = header_read(journal, &header);

	if (err)
		return err;
	if (!adopt && (le64_to_cpu(header.ino) != journal->ino ||
		       le32_to_cpu(header.generation) != journal->generation))
		return -EXDEV;
	if (le32_to_cpu(header.state) != JOURNAL_COMMIT ||
	    le64_to_cpu(header.size) > ALTMMAP_MAX_SIZE ||
	    le64_to_cpu(header.body_length) > MAX_LFS_FILESIZE - JOURNAL_BODY)
		return -ENODATA;

	journal->size = le64_to_cpu(header.size);
	journal->length = le64_to_cpu(header.body_length);
	xxh64_reset(&journal->hash, 0);
	err = body_walk(journal, false);
	if (err || xxh64_digest(&journal->hash) != le64_to_cpu(header.body_hash))
		return err ?: -ENODATA;
	return altmmap_journal_fits(journal, journal->size) ? 0 : -EFBIG;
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

	/* With no records, the journal may end right after its header. */
	end = min(end, i_size_read(file_inode(journal->log)));
	for (pos = 0; pos < end && !err; pos += length) {
		length = min_t(loff_t, end - pos, JOURNAL_BUFFER);
		err = read_all(journal->log, journal->buffer, length, pos) ?:
		      write_all(journal->log, journal->buffer, length, pos);
		cond_resched();
	}
	return err ?: vfs_fsync(journal->log, 1);
}

/* A commit that the file's filesystem could never take must not be begun. */
bool altmmap_journal_fits(struct altmmap_journal *journal, loff_t size)
{
	return size <= file_inode(journal->data)->i_sb->s_maxbytes;
}

/* Carry the commit that was just written, or checked, through to the file. */
int altmmap_journal_apply(struct altmmap_journal *journal)
{
	struct file *file = journal->data;
	int err = body_walk(journal, true);

	/* The journal was whole a moment ago. */
	if (err == -ENODATA)
		return -EIO;
	if (!err && i_size_read(file_inode(file)) != journal->size)
		err = truncate_to(file, journal->size);
	return err ?: vfs_fsync(file, 1);
}
