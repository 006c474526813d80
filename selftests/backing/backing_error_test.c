// SPDX-License-Identifier: GPL-2.0
/* Backed objects on a disk that fails, fills up or stalls. */
#include <fcntl.h>
#include <pthread.h>
#include <sys/mount.h>

#include "kselftest_harness.h"
#include "await.h"
#include "lib/backed.h"
#include "lib/disk.h"
#include "journal.h"

#define PAGES		16
#define ADDED		8
#define JOURNAL_PAGES	(2 * (PAGES + ADDED))

struct rig {
	struct disk disk;
	struct backed b;
};

static int rig_create(struct rig *rig)
{
	return disk_create(&rig->disk) ?: disk_mount(&rig->disk) ?:
	       backed_create(&rig->b, rig->disk.dir, PAGES * PAGE) ?: fsync(rig->b.file) ?:
	       posix_fadvise(rig->b.file, 0, 0, POSIX_FADV_DONTNEED);
}

static int rig_destroy(struct rig *rig)
{
	return disk_mend(&rig->disk) | backed_remove(&rig->b) | disk_destroy(&rig->disk);
}

/* Gives the journal its blocks, so that they can be broken, or need no room later. */
static int allocate_journal(struct backed *b)
{
	/* The magic alone makes it a torn journal, and not somebody's data. */
	if (write_bytes(b->journal, 0, JOURNAL_PAGES * PAGE, 0) ||
	    pwrite(b->journal, JOURNAL_MAGIC, strlen(JOURNAL_MAGIC), 0) < 0)
		return -1;
	return fsync(b->journal);
}

FIXTURE(failure) {
	struct rig rig;
	int filler;
};

FIXTURE_VARIANT(failure) {
	int error;
	bool in_file;	/* and not in the journal */
};

/* Any other failure leaves the file as it was. */
#define TORN	(variant->in_file && variant->error == EIO)

FIXTURE_VARIANT_ADD(failure, journal_eio) { EIO, false };
FIXTURE_VARIANT_ADD(failure, file_eio) { EIO, true };
FIXTURE_VARIANT_ADD(failure, journal_enospc) { ENOSPC, false };
FIXTURE_VARIANT_ADD(failure, file_enospc) { ENOSPC, true };

FIXTURE_SETUP(failure)
{
	struct backed *b = &self->rig.b;

	REQUIRE(NEED_DM);
	ASSERT_OK(rig_create(&self->rig));
	if (variant->error == EIO || variant->in_file)
		ASSERT_OK(allocate_journal(b));
	self->filler = open(self->rig.disk.dir, O_TMPFILE | O_RDWR, 0600);
	ASSERT_OK(self->filler);
}

FIXTURE_TEARDOWN_PARENT(failure)
{
	EXPECT_OK(rig_destroy(&self->rig));
}

static bool is_old(int fd)
{
	return size_of(fd) == PAGES * PAGE && reads_as_created(fd, 0, PAGES);
}

/* Changes every kind of thing, and sees the commit fail. */
static void fail_to_commit(struct __test_metadata *_metadata, FIXTURE_DATA(failure) * self,
			   const FIXTURE_VARIANT(failure) * variant, unsigned int flags)
{
	struct backed *b = &self->rig.b;
	off_t filled = 0;

	ASSERT_OK(backed_start(b, flags, 0));
	memset(b->map, 'n', 4 * PAGE);
	ASSERT_OK(ioc_punch(b->fd, 6 * PAGE, PAGE));
	ASSERT_OK(ioc_resize(b->fd, (PAGES + ADDED) * PAGE));
	ASSERT_OK(write_bytes(b->fd, PAGES * PAGE, ADDED * PAGE, 'g'));

	if (variant->error == EIO)
		ASSERT_OK(disk_break(&self->rig.disk, variant->in_file ? b->file : b->journal,
				     2 * PAGE));
	for (off_t step = MiB; variant->error == ENOSPC && step >= DISK_BLOCK; step /= 16)
		while (!fallocate(self->filler, 0, filled, step))
			filled += step;
	ASSERT_ERRNO(variant->error, msync(b->map, PAGE, MS_SYNC));
	EXPECT_EQ(0, ioc_info(b->fd).commits);
	if (!TORN)
		EXPECT_TRUE(is_old(b->file));
}

static int mend(FIXTURE_DATA(failure) * self)
{
	/* ext4 reuses blocks once their freeing is on the disk. */
	return disk_mend(&self->rig.disk) ?: ftruncate(self->filler, 0) ?: fsync(self->filler) ?:
	       close(self->filler);
}

/* What the page cache holds says nothing about the disk, least of all after an error. */
static int remount(struct rig *rig)
{
	backed_close_files(&rig->b);
	return umount(rig->disk.dir) ?: disk_mount(&rig->disk) ?: backed_open_files(&rig->b);
}

static bool is_new(int fd)
{
	return size_of(fd) == (PAGES + ADDED) * PAGE && reads_as(fd, 0, 4 * PAGE, 'n') &&
	       reads_as_created(fd, 4, 2) && reads_as(fd, 6 * PAGE, PAGE, 0) &&
	       reads_as_created(fd, 7, PAGES - 7) && reads_as(fd, PAGES * PAGE, ADDED * PAGE, 'g');
}

TEST_F(failure, nothing_is_lost_and_a_retry_commits)
{
	struct backed *b = &self->rig.b;

	fail_to_commit(_metadata, self, variant, 0);
	EXPECT_ERRNO(variant->error, fsync(b->fd));
	EXPECT_ERRNO(variant->error, backed_detach(b, 0));
	ASSERT_OK(backed_map(b));
	/* Pages that were taken for clean would go now. */
	ASSERT_OK(write_text("2", "/proc/sys/vm/drop_caches"));
	EXPECT_TRUE(is_new(b->fd));

	ASSERT_OK(mend(self));
	ASSERT_OK(fsync(b->fd));
	EXPECT_TRUE(is_new(b->file));
	ASSERT_OK(backed_detach(b, 0));
	ASSERT_OK(remount(&self->rig));
	EXPECT_TRUE(is_new(b->file));
	EXPECT_EQ(0, size_of(b->journal));
}

TEST_F(failure, forced_destroy_leaves_one_state)
{
	struct backed *b = &self->rig.b;

	fail_to_commit(_metadata, self, variant, 0);
	/* Its commit must not overwrite the journal that the file still needs. */
	b->map[8 * PAGE] = 'x';
	ASSERT_EQ(ALTMMAP_LEFT_DROPPED | (TORN ? ALTMMAP_LEFT_TORN : 0),
		  backed_detach(b, FORCE_AND_REPORT));
	EXPECT_EQ(TORN, size_of(b->journal) > 0);
	ASSERT_OK(mend(self));
	ASSERT_OK(remount(&self->rig));
	EXPECT_EQ(!TORN, is_old(b->file));
	EXPECT_FALSE(is_new(b->file));

	ASSERT_OK(backed_attach(b, 0, 0));
	EXPECT_TRUE(TORN ? is_new(b->file) : is_old(b->file));
}

TEST_F(failure, next_transaction_starts_from_one_state)
{
	struct backed *b = &self->rig.b;
	int reader;

	fail_to_commit(_metadata, self, variant, ALTMMAP_TRANSACTIONAL);
	b->map[8 * PAGE] = 'x';
	reader = node_open(b->node, O_RDONLY);
	backed_unmap(b);
	EXPECT_EQ(TORN ? EIO : 0, ERRNO_OF(byte_at(reader, 8 * PAGE)));
	EXPECT_EQ(!TORN, is_old(reader));
	close(reader);
	ASSERT_OK(mend(self));
	ASSERT_OK(backed_map(b));
	EXPECT_TRUE(TORN ? is_new(b->fd) : is_old(b->fd));
	ASSERT_OK(backed_detach(b, 0));
	ASSERT_OK(remount(&self->rig));
	EXPECT_TRUE(TORN ? is_new(b->file) : is_old(b->file));
}

FIXTURE(io) {
	struct rig rig;
};

FIXTURE_SETUP(io)
{
	REQUIRE(NEED_DM);
	ASSERT_OK(rig_create(&self->rig));
	ASSERT_OK(allocate_journal(&self->rig.b));
	ASSERT_OK(backed_start(&self->rig.b, 0, 0));
}

FIXTURE_TEARDOWN_PARENT(io)
{
	EXPECT_OK(rig_destroy(&self->rig));
}

TEST_F(io, failed_load_is_never_zeroes)
{
	struct backed *b = &self->rig.b;
	char *private = mmap(NULL, b->size, PROT_RW, MAP_PRIVATE, b->fd, 0), byte;
	int snapshot = ioc_flags(b->fd, ALTMMAP_IOC_SNAPSHOT, 0);
	off_t bad = 9 * PAGE;
	struct fault fault;

	ASSERT_OK(disk_break(&self->rig.disk, b->file, bad));
	/* These read ahead into the bad block. */
	EXPECT_TRUE(loads_as_created(b->map, 0, 9));
	fault = try_load(b->map + bad + 5);
	EXPECT_EQ(SIGBUS, fault.signo);
	EXPECT_EQ(b->map + bad + 5, fault.addr);
	EXPECT_EQ(SIGBUS, try_store(b->map + bad, 'x').signo);
	EXPECT_EQ(SIGBUS, try_store(private + bad, 'x').signo);
	EXPECT_ERRNO(EIO, pread(b->fd, &byte, 1, bad));
	EXPECT_ERRNO(EIO, pread(snapshot, &byte, 1, bad));
	close(snapshot);
	EXPECT_ERRNO(EIO, pwrite(b->fd, "x", 1, bad));
	EXPECT_ERRNO(EIO, ioc_punch(b->fd, bad, 1));
	EXPECT_ERRNO(EIO, ioc_resize(b->fd, bad + 1));
	EXPECT_TRUE(loads_as_created(b->map, 10, PAGES - 10));

	ASSERT_OK(disk_mend(&self->rig.disk));
	EXPECT_TRUE(loads_as_created(b->map, 0, PAGES));
	ASSERT_OK(fsync(b->fd));
	EXPECT_TRUE(is_old(b->file));
}

TEST_F(io, file_cut_behind_its_back_is_not_zeroes)
{
	struct backed *b = &self->rig.b;

	ASSERT_OK(ftruncate(b->file, 3 * PAGE + 1));
	EXPECT_EQ(SIGBUS, try_load(b->map + 3 * PAGE).signo);
	EXPECT_EQ(SIGBUS, try_load(b->map + 9 * PAGE).signo);
}

/*
 * After a failed write the page cache has a whole commit, marked clean, that the
 * disk lacks. If that is applied and cut short, nothing can mend the file.
 */
TEST_F(io, journal_that_missed_the_disk_is_not_trusted)
{
	struct backed *b = &self->rig.b;

	memset(b->map, 'n', 4 * PAGE);
	ASSERT_OK(disk_break(&self->rig.disk, b->journal, 2 * PAGE));
	/* Unasked, it does not report what that cost. */
	ASSERT_EQ(0, backed_detach(b, ALTMMAP_DESTROY_FORCE));
	ASSERT_OK(disk_break(&self->rig.disk, b->file, 2 * PAGE));
	if (backed_attach(b, 0, 0) >= 0)
		ASSERT_OK(backed_detach(b, 0));

	ASSERT_OK(disk_mend(&self->rig.disk));
	ASSERT_OK(remount(&self->rig));
	ASSERT_OK(backed_attach(b, 0, 0));
	EXPECT_TRUE(is_old(b->file) || reads_as(b->file, 0, 4 * PAGE, 'n'));
}

static pid_t loader;

static void *load_page(void *page)
{
	__atomic_store_n(&loader, gettid(), __ATOMIC_RELAXED);
	try_load(page);
	return NULL;
}

/* mprotect needs the mmap lock and the lock of that very mapping. Exiting kills the loader. */
static int change_mapping_during_load(struct backed *b)
{
	pthread_t thread;

	if (pthread_create(&thread, NULL, load_page, b->map + 9 * PAGE) ||
	    !EVENTUALLY(is_blocked(__atomic_load_n(&loader, __ATOMIC_RELAXED))))
		return 1;
	if (mprotect(b->map, b->size, PROT_READ) || !loads_as_created(b->map, 0, 1))
		return 2;
	return 0;
}

TEST_F(io, load_holds_no_lock_and_can_be_killed)
{
	struct backed *b = &self->rig.b;
	int status = -1;
	pid_t child;

	ASSERT_TRUE(reads_as_created(b->fd, 0, 1));
	ASSERT_OK(disk_stall(&self->rig.disk));
	child = child_fork();
	if (!child)
		_exit(change_mapping_during_load(b));
	EXPECT_TRUE(EVENTUALLY(has_exited(child, &status)));
	EXPECT_EQ(0, status);
	ASSERT_OK(disk_mend(&self->rig.disk));
	EXPECT_TRUE(loads_as_created(b->map, 0, PAGES));
}

/* The pages have been cut, and the commit goes on to its first flush. */
static bool holds_commit(int journal)
{
	return byte_at(journal, JOURNAL_BODY + PAGE) == 'a';
}

TEST_F(io, writers_do_not_wait_for_the_disk)
{
	struct backed *b = &self->rig.b;
	pid_t syncer, writer;
	int status = -1;

	memset(b->map, 'a', 2 * PAGE);
	/* The journal cannot be read from a stalled disk, so have it cached. */
	ASSERT_TRUE(reads_as(b->journal, JOURNAL_BODY, 4 * PAGE, 0));
	ASSERT_OK(disk_stall(&self->rig.disk));
	syncer = child_fork();
	if (!syncer)
		_exit(ERRNO_OF(fsync(b->fd)));
	ASSERT_TRUE(EVENTUALLY(holds_commit(b->journal)));

	writer = child_fork();
	if (!writer)
		_exit(try_store(b->map, 'b').signo ?: ERRNO_OF(pwrite(b->fd, "b", 1, PAGE)));
	EXPECT_TRUE(EVENTUALLY(has_exited(writer, &status)));
	EXPECT_EQ(0, status);
	EXPECT_FALSE(has_exited(syncer, &status));

	ASSERT_OK(disk_mend(&self->rig.disk));
	EXPECT_EQ(0, child_wait(syncer));
	EXPECT_TRUE(reads_as(b->file, 0, 2 * PAGE, 'a'));
	ASSERT_OK(fsync(b->fd));
	EXPECT_EQ('b', byte_at(b->file, 0));
	EXPECT_EQ('b', byte_at(b->file, PAGE));
}

TEST_HARNESS_MAIN
