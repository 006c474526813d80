// SPDX-License-Identifier: GPL-2.0
/*
 * Flushes. Killing a guest loses nothing that reached its disk's cache, so it
 * cannot show that one is missing. Here dm-log-writes records some commits, and
 * the file is recovered from what the disk held for certain at each flush and at
 * each acknowledgement, and from a random part of the writes between flushes.
 */
#include <endian.h>
#include <fcntl.h>
#include <sys/mount.h>

#include "kselftest_harness.h"
#include "lib/backed.h"
#include "lib/disk.h"
#include "journal.h"
#include "lib/log_writes.h"
#include "lib/states.h"

#define COMMITS		6
#define LOG_BYTES	(32 * MiB)

FIXTURE(flush) {
	struct disk disk;
	struct backed b;
	uint64_t seed, random;
	int64_t acknowledged;
	int recoveries, mended;
	int journal_state;	/* as the last recovery found it */
	bool refused;		/* likewise: the file alone */
};

FIXTURE_SETUP(flush)
{
	REQUIRE(NEED_DM | NEED_LOG_WRITES);
	self->seed = test_seed();
	self->random = self->seed;
	ASSERT_OK(disk_create(&self->disk));
	ASSERT_OK(disk_mount(&self->disk));
	ASSERT_OK(backed_create(&self->b, self->disk.dir, 0));
	ASSERT_OK(state_first(self->b.file, self->seed));
	backed_close_files(&self->b);
	ASSERT_OK(umount(self->disk.dir));
	self->b.size = STATE_MAX;
}

FIXTURE_TEARDOWN_PARENT(flush)
{
	if (self->b.node >= 0)
		EXPECT_OK(backed_remove(&self->b));
	EXPECT_OK(disk_destroy(&self->disk));
}

static void record(struct __test_metadata *_metadata, FIXTURE_DATA(flush) * self, int log)
{
	struct backed *b = &self->b;
	char log_device[32];
	int loop = disk_loop(log, log_device);

	ASSERT_OK(loop);
	ASSERT_OK(disk_record(&self->disk, log_device));
	close(loop);
	ASSERT_OK(disk_mount(&self->disk));
	ASSERT_OK(backed_open_files(b));
	for (int number = 1; number <= COMMITS; number++) {
		if (b->node < 0)
			ASSERT_OK(backed_start(b, 0, 0));
		ASSERT_OK(state_commit(b->fd, b->map, self->seed, number));
		ASSERT_OK(disk_mark(&self->disk, number));
		/* Emptying the journal and starting it again are recorded too. */
		if (number == COMMITS / 2 || number == COMMITS)
			ASSERT_OK(backed_detach(b, 0));
	}
	backed_close_files(b);
	ASSERT_OK(umount(self->disk.dir));
	ASSERT_OK(disk_mend(&self->disk));
}

/* Start up from a disk that holds @image. */
static void recover(struct __test_metadata *_metadata, FIXTURE_DATA(flush) * self,
		    const char *image)
{
	int copy = memfd_create("disk", 0), loop;
	struct backed *b = &self->b;
	char device[32];
	int64_t found;
	bool mixed;

	ASSERT_OK(ftruncate(copy, DISK_BYTES));
	for (off_t at = 0; at < DISK_BYTES; at += DISK_BLOCK)
		if (!all_bytes(image + at, 0, DISK_BLOCK))
			ASSERT_EQ(DISK_BLOCK, pwrite(copy, image + at, DISK_BLOCK, at));
	loop = disk_loop(copy, device);
	ASSERT_OK(loop);
	ASSERT_OK(mount(device, self->disk.dir, "ext4", 0, NULL));
	ASSERT_OK(backed_open_files(b));
	mixed = state_of(b->file, self->seed) < 0;
	self->mended += mixed;
	self->recoveries++;
	self->journal_state = byte_at(b->journal, offsetof(struct journal_header, state));

	/* Under another name the file has no journal. */
	b->node = attach_fds(b->file, -1, ALTMMAP_READONLY, 0);
	self->refused = b->node < 0;
	if (self->refused) {
		ASSERT_EQ(EUCLEAN, errno);
	} else {
		ASSERT_FALSE(mixed);
		ASSERT_NE(JOURNAL_COMMIT, self->journal_state);
		ASSERT_OK(backed_detach(b, 0));
	}

	ASSERT_OK(backed_attach(b, 0, 0));
	ASSERT_OK(backed_detach(b, 0));
	found = state_of(b->file, self->seed);
	ASSERT_NE(-1, found)
		TH_LOG("a mix of states, after commit %d", (int)self->acknowledged);
	ASSERT_GE(found, self->acknowledged);
	ASSERT_LE(found, self->acknowledged + 1);

	backed_close_files(b);
	ASSERT_OK(umount(self->disk.dir));
	close(loop);
	close(copy);
}

/* @certain gets all of a write, and @possible each block of it by chance. */
static void apply(const struct log_entry *entry, char *certain, char *possible, uint64_t *random)
{
	size_t at = le64toh(entry->sector) * DISK_SECTOR;
	size_t length = le64toh(entry->sectors) * DISK_SECTOR;
	const char *data = (const char *)entry + DISK_SECTOR;

	memcpy(certain + at, data, length);
	for (size_t done = 0; done < length; done += DISK_BLOCK)
		if (prng_below(random, 2))
			memcpy(possible + at + done, data + done, DISK_BLOCK);
}

TEST_F_TIMEOUT(flush, recovers_at_every_point, 600)
{
	char *certain = malloc(DISK_BYTES), *possible = malloc(DISK_BYTES), *next;
	int log = memfd_create("log", 0), flushes = 0;
	const struct log_super *super;
	size_t unflushed = 0;

	ASSERT_EQ(DISK_BYTES, pread(self->disk.image, certain, DISK_BYTES, 0));
	memcpy(possible, certain, DISK_BYTES);
	ASSERT_OK(ftruncate(log, LOG_BYTES));
	record(_metadata, self, log);

	next = mmap(NULL, LOG_BYTES, PROT_READ, MAP_SHARED, log, 0);
	ASSERT_OK(next);
	super = (void *)next;
	ASSERT_EQ(LOG_MAGIC, le64toh(super->magic));
	ASSERT_EQ(DISK_SECTOR, le32toh(super->sector_size));
	next += DISK_SECTOR;

	/* A write is logged only along with the flush that covers it; a mark at once. */
	for (uint64_t i = 0; i < le64toh(super->entries); i++) {
		const struct log_entry *entry = (void *)next;
		uint64_t flags = le64toh(entry->flags), sectors = le64toh(entry->sectors);

		ASSERT_EQ(0, flags & LOG_DISCARD);
		ASSERT_EQ(0, sectors * DISK_SECTOR % DISK_BLOCK);
		next += (1 + sectors) * DISK_SECTOR;
		apply(entry, certain, possible, &self->random);
		unflushed += sectors * DISK_SECTOR / DISK_BLOCK;

		if (flags & LOG_MARK && atoi(entry->mark)) {
			self->acknowledged = atoi(entry->mark);
			recover(_metadata, self, certain);
			/* Nothing is left that could be replayed onto a later file. */
			EXPECT_EQ(JOURNAL_IDLE, self->journal_state);
			EXPECT_FALSE(self->refused);
		} else if (flags & (LOG_FLUSH | LOG_FUA) && unflushed) {
			if (unflushed > 1)
				recover(_metadata, self, possible);
			recover(_metadata, self, certain);
			memcpy(possible, certain, DISK_BYTES);
			unflushed = 0;
			flushes++;
		}
	}
	TH_LOG("%d flushes and %d recoveries; the journal mended a mix of states in %d",
	       flushes, self->recoveries, self->mended);
	EXPECT_EQ(COMMITS, self->acknowledged);
	EXPECT_GT(self->mended, 0);
}

TEST_HARNESS_MAIN
