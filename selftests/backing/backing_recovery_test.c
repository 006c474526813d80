// SPDX-License-Identifier: GPL-2.0
/*
 * A journal is applied only to the file and the state that it was written for:
 * the table under "Recovery" in docs/backing.md, with the crashes made up here.
 */
#include <fcntl.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include "kselftest_harness.h"
#include "filesystem.h"
#include "journal.h"

#define BLOCK		4096
#define OLD_SIZE	(8 * BLOCK + 100)
#define SHRUNK		(5 * BLOCK + 7)
#define GROWN		(12 * BLOCK + 9)
#define MAX_SIZE	(GROWN + 1)

static const off_t sizes[] = { OLD_SIZE, SHRUNK, GROWN };

struct image {
	off_t size;
	char bytes[MAX_SIZE];
};

static struct journal j;
static struct image old, new, found;

FS_FIXTURE(recovery, 0);

static void put(int fd, const struct image *image)
{
	if (ftruncate(fd, 0) || pwrite(fd, image->bytes, image->size, 0) != image->size)
		die("writing the file");
}

static bool holds(int fd, const struct image *image)
{
	static char bytes[MAX_SIZE + 1];

	return pread(fd, bytes, sizeof(bytes), 0) == image->size &&
	       !memcmp(bytes, image->bytes, image->size);
}

static struct journal_name name_of(const char *path)
{
	int fd = fs_open_real(path, O_RDONLY);
	struct journal_name name = journal_name_of(fd);

	close(fd);
	return name;
}

static void change(int file, uint32_t type, off_t offset, off_t length, int value)
{
	journal_add_v2(&j, file, type, offset, length, value);
	memset(new.bytes + offset, value, length);
}

/* Writes block 1, punches block 3 and writes the last sector. The file is left as @old. */
static void plan_for(int file, struct journal_name name, struct journal_name journal, off_t size)
{
	uint64_t state = 1;

	old.size = OLD_SIZE;
	prng_fill(&state, old.bytes, OLD_SIZE);
	put(file, &old);
	new = old;
	new.size = size;
	journal_begin_v2(&j, name, journal, OLD_SIZE, size);
	change(file, RECORD_DATA, BLOCK, BLOCK, 'a');
	change(file, RECORD_ZEROES, 3 * BLOCK, BLOCK, 0);
	change(file, RECORD_DATA, size & -512, size % 512, 'z');
	journal_seal(&j);
}

static void plan(struct backed *b, off_t size)
{
	plan_for(b->file, name_of(b->file_path), name_of(b->journal_path), size);
}

/* Makes @found the old contents at @size, but with these bytes of the new. */
static void arrive(off_t size, off_t offset, off_t length)
{
	found = old;
	found.size = size;
	memcpy(found.bytes + offset, new.bytes + offset, length);
}

static void crash(struct backed *b)
{
	put(b->file, &found);
	journal_store(&j, b->journal);
}

static int attach_error(struct backed *b, unsigned int flags)
{
	return ERRNO_OF(backed_attach(b, flags, 0)) ?: ERRNO_OF(backed_detach(b, 0));
}

#define EXPECT_UNTOUCHED(error, flags) do {			\
	EXPECT_EQ(error, attach_error(b, flags));		\
	EXPECT_TRUE(holds(b->file, &found));			\
	EXPECT_TRUE(journal_is_stored(&j, b->journal));		\
} while (0)

#define EXPECT_RECOVERS_TO(image, flags) do {			\
	ASSERT_OK(backed_attach(b, flags, 0));			\
	b->fd = node_open(b->node, O_RDONLY);			\
	EXPECT_TRUE(holds(b->fd, image));			\
	EXPECT_TRUE(holds(b->file, image));			\
	ASSERT_OK(backed_detach(b, 0));				\
	EXPECT_EQ(0, size_of(b->journal));			\
} while (0)

#define EXPECT_FINISHED() do {					\
	crash(b);						\
	EXPECT_UNTOUCHED(EROFS, ALTMMAP_READONLY);		\
	EXPECT_RECOVERS_TO(&new, 0);				\
} while (0)

#define EXPECT_STALE() do {					\
	crash(b);						\
	EXPECT_UNTOUCHED(ESTALE, 0);				\
	EXPECT_UNTOUCHED(ESTALE, ALTMMAP_READONLY);		\
	EXPECT_UNTOUCHED(ESTALE, ALTMMAP_ATTACH_ADOPT);		\
} while (0)

TEST_F(recovery, file_with_nothing_or_all_is_left_so)
{
	struct backed *b = &self->b;

	for (int i = 0; i < 2 * ARRAY_SIZE(sizes); i++) {
		plan(b, sizes[i / 2]);
		found = i % 2 ? new : old;
		crash(b);
		EXPECT_UNTOUCHED(0, ALTMMAP_READONLY);
		EXPECT_RECOVERS_TO(&found, 0);
	}
}

TEST_F(recovery, any_part_is_finished)
{
	struct backed *b = &self->b;

	for (int i = 0; i < ARRAY_SIZE(sizes); i++) {
		plan(b, sizes[i]);
		/* One sector of the data, one of the punch, and all but the last. */
		arrive(sizes[i], BLOCK + 512, 512);
		EXPECT_FINISHED();
		arrive(sizes[i], 3 * BLOCK, 512);
		EXPECT_FINISHED();
		arrive(sizes[i], 0, sizes[i] & -512);
		EXPECT_FINISHED();
	}
}

TEST_F(recovery, size_is_a_part)
{
	struct backed *b = &self->b;

	plan(b, SHRUNK);
	arrive(SHRUNK, 0, 0);
	EXPECT_FINISHED();
	plan(b, GROWN);
	arrive(GROWN, 0, 0);
	EXPECT_FINISHED();
	arrive(OLD_SIZE + BLOCK, 0, 0);
	EXPECT_FINISHED();
	/* A growth is not flushed ahead of the data. */
	arrive(OLD_SIZE, BLOCK, BLOCK);
	EXPECT_FINISHED();
}

TEST_F(recovery, tail_zeroed_ahead_of_a_shrink_is_a_part)
{
	struct backed *b = &self->b;

	plan(b, SHRUNK);
	j.preface.tail = htole32(0xff);
	journal_seal(&j);
	arrive(OLD_SIZE, 0, 0);
	crash(b);
	EXPECT_RECOVERS_TO(&old, 0);
	memset(found.bytes + 5 * BLOCK + 1024, 0, 512);
	EXPECT_FINISHED();
}

TEST_F(recovery, last_sector_written_ahead_of_a_growth_is_a_part)
{
	struct backed *b = &self->b;

	plan(b, OLD_SIZE + 50);
	arrive(OLD_SIZE, OLD_SIZE & -512, OLD_SIZE % 512);
	EXPECT_FINISHED();
}

TEST_F(recovery, edited_file_is_refused)
{
	struct backed *b = &self->b;

	for (int i = 0; i < ARRAY_SIZE(sizes); i++) {
		const off_t places[] = { BLOCK, 4 * BLOCK - 1, sizes[i] - 1 };

		plan(b, sizes[i]);
		for (int k = 0; k < ARRAY_SIZE(places); k++) {
			arrive(sizes[i], BLOCK, 512);
			found.bytes[places[k]] ^= 1;
			EXPECT_STALE();
		}
	}
}

TEST_F(recovery, resized_file_is_refused)
{
	struct backed *b = &self->b;

	for (int i = 0; i < ARRAY_SIZE(sizes); i++) {
		plan(b, sizes[i]);
		arrive(sizes[i] + 1, 0, sizes[i]);
		EXPECT_STALE();
		arrive(0, 0, 0);
		EXPECT_STALE();
	}
	/* Appended to, where the commit was to leave a hole. */
	arrive(OLD_SIZE + 1, 0, 0);
	found.bytes[OLD_SIZE] = '!';
	EXPECT_STALE();
	/* The tail would have gone first, so this one is somebody's. */
	plan(b, SHRUNK);
	arrive(OLD_SIZE, BLOCK, BLOCK);
	EXPECT_STALE();
}

TEST_F(recovery, restored_file_is_refused)
{
	struct backed *b = &self->b;

	plan(b, OLD_SIZE);
	found.size = OLD_SIZE;
	memset(found.bytes, 'r', OLD_SIZE);
	EXPECT_STALE();
}

/* The journal is as a crash would leave it just after the acknowledgement. */
TEST_F(recovery, finished_commit_never_overwrites_a_newer_file)
{
	struct backed *b = &self->b;

	plan(b, OLD_SIZE);
	ASSERT_OK(backed_start(b, 0, 0) ?: ioc_resize(b->fd, 8));
	ASSERT_OK(write_bytes(b->fd, 0, 8, 'c') ?: fsync(b->fd));
	journal_load(&j, b->journal);
	ASSERT_OK(backed_detach(b, 0));
	found = new;
	crash(b);
	EXPECT_UNTOUCHED(0, ALTMMAP_READONLY);
	EXPECT_RECOVERS_TO(&found, 0);
}

TEST_F(recovery, renamed_file_is_finished_and_its_successor_refused)
{
	struct backed *b = &self->b;
	int original = b->file;

	plan(b, GROWN);
	arrive(GROWN, BLOCK, 512);
	crash(b);
	ASSERT_OK(rename(b->file_path, backed_path(b, "renamed")));
	ASSERT_OK(backed_open_files(b));
	crash(b);
	EXPECT_UNTOUCHED(EXDEV, 0);
	EXPECT_UNTOUCHED(EXDEV, ALTMMAP_READONLY);
	EXPECT_RECOVERS_TO(&new, ALTMMAP_ATTACH_ADOPT);

	b->file = original;
	EXPECT_FINISHED();
}

/* ext4 gives it the same inode number, and an overlay shows no generation. */
TEST_F(recovery, file_made_anew_is_refused)
{
	struct backed *b = &self->b;

	plan(b, GROWN);
	arrive(GROWN, BLOCK, 512);
	ASSERT_OK(close(b->file) ?: unlink(b->file_path) ?: backed_open_files(b));
	crash(b);
	EXPECT_UNTOUCHED(EXDEV, 0);
}

TEST_F(recovery, contents_decide_for_copies)
{
	struct backed *b = &self->b;

	plan(b, GROWN);
	arrive(GROWN, BLOCK, 512);
	/* The journal alone, and then both. */
	ASSERT_OK(unlink(b->journal_path) ?: backed_open_files(b));
	EXPECT_FINISHED();
	ASSERT_OK(unlink(b->file_path) ?: backed_open_files(b));
	EXPECT_FINISHED();
	found.bytes[BLOCK] = '!';
	EXPECT_STALE();
}

static bool logged(int kmsg, const char *text)
{
	char line[2048];
	ssize_t length;

	while ((length = read(kmsg, line, sizeof(line))) > 0)
		if (memmem(line, length, text, strlen(text)))
			return true;
	return false;
}

/* One filesystem is enough, since the cases before may have used up the log's rate limit. */
BACKED_FIXTURE(log, NULL, 0);

TEST_F(log, tells_of_a_replay)
{
	int kmsg = open("/dev/kmsg", O_RDONLY | O_NONBLOCK);
	struct backed *b = &self->b;
	bool told = false;

	ASSERT_OK(lseek(kmsg, 0, SEEK_END));
	plan(b, GROWN);
	arrive(GROWN, 0, 0);
	for (int tries = 0; tries < 60 && !told; tries++) {
		usleep(tries ? 250000 : 0);
		EXPECT_FINISHED();
		told = logged(kmsg, "the file: replaying an interrupted commit");
	}
	EXPECT_TRUE(told);
}

FIXTURE(vfat) {
	struct backed b;
	char dir[32];
	int image;
};

FIXTURE_SETUP(vfat)
{
	REQUIRE(NEED_VFAT);
	self->image = memfd_create("vfat", 0);
	ASSERT_NE(NULL, mkdtemp(strcpy(self->dir, "/tmp/altmmap-vfat.XXXXXX")));
	ASSERT_OK(fs_format(ON_VFAT, self->image) ?: fs_mount(ON_VFAT, self->image, self->dir));
	ASSERT_OK(backed_create(&self->b, self->dir, 0));
}

FIXTURE_TEARDOWN_PARENT(vfat)
{
	EXPECT_OK(backed_remove(&self->b));
	EXPECT_OK(umount2(self->dir, MNT_DETACH) ?: rmdir(self->dir));
}

TEST_F(vfat, recovers_after_a_remount)
{
	struct journal_name file, journal;
	struct backed *b = &self->b;

	/* vfat does not tell its generations, but what a commit leaves in the journal does. */
	ASSERT_OK(backed_start(b, 0, 0) ?: ioc_resize(b->fd, 1) ?: fsync(b->fd));
	journal_load(&j, b->journal);
	ASSERT_OK(backed_detach(b, 0));
	file = (struct journal_name) { le64toh(j.header.inode), le32toh(j.header.generation) };
	journal = (struct journal_name) { le64toh(j.preface.inode), le32toh(j.preface.generation) };
	plan_for(b->file, file, journal, GROWN);
	arrive(OLD_SIZE + BLOCK, 0, 0);
	crash(b);

	backed_close_files(b);
	ASSERT_OK(umount(self->dir) ?: fs_mount(ON_VFAT, self->image, self->dir));
	ASSERT_OK(backed_open_files(b));
	EXPECT_RECOVERS_TO(&new, 0);
}

TEST_HARNESS_MAIN
