// SPDX-License-Identifier: GPL-2.0
/* One file has one writer: what others do to an attached file, and whether commits go on. */
#include <fcntl.h>
#include <sys/stat.h>

#include "kselftest_harness.h"
#include "filesystem.h"

#define PAGES	4

FS_FIXTURE(outside, PAGES);

/* The outsider acts once just after the attach, and once just after a commit. */
static void start(struct __test_metadata *_metadata, struct backed *b, bool commit)
{
	ASSERT_OK(backed_start(b, 0, 0));
	b->map[PAGE] = 'c';
	if (commit)
		ASSERT_OK(fsync(b->fd));
}

static void expect_stale(struct __test_metadata *_metadata, struct backed *b)
{
	char *left = calloc(2, 2 * b->size), *now = left + 2 * b->size;
	ssize_t size = pread(b->file, left, 2 * b->size, 0);

	ASSERT_OK(write_bytes(b->fd, PAGE, 1, 'n'));
	EXPECT_ERRNO(ESTALE, fsync(b->fd));
	EXPECT_ERRNO(ESTALE, msync(b->map, PAGE, MS_SYNC));
	EXPECT_EQ('n', b->map[PAGE]);
	ASSERT_ERRNO(ESTALE, backed_detach(b, 0));
	ASSERT_EQ(ALTMMAP_LEFT_DROPPED, backed_detach(b, FORCE_AND_REPORT));
	ASSERT_EQ(size, pread(b->file, now, 2 * b->size, 0));
	EXPECT_EQ(0, memcmp(left, now, size));
	free(left);
}

static void expect_commits(struct __test_metadata *_metadata, struct backed *b)
{
	for (int value = 'm'; value <= 'n'; value++) {
		b->map[PAGE] = value;
		EXPECT_OK(fsync(b->fd));
		EXPECT_EQ(value, byte_at(b->file, PAGE));
	}
	ASSERT_EQ(0, backed_detach(b, FORCE_AND_REPORT));
}

#define OUTSIDER(name, expect, action)						\
	TEST_F(outside, name)							\
	{									\
		struct backed *b = &self->b;					\
										\
		for (int commit = 0; commit < 2; commit++) {			\
			start(_metadata, b, commit);				\
			ASSERT_OK(action);					\
			expect(_metadata, b);					\
			ASSERT_OK(backed_remove(b));				\
			ASSERT_OK(backed_create(b, fs_dir(variant->fs), b->size)); \
		}								\
	}									\
	struct backed

static int store_to(int fd)
{
	char *map = mmap(NULL, PAGE, PROT_RW, MAP_SHARED, fd, 0);

	if (map == MAP_FAILED)
		return -1;
	map[0] = 'x';
	return munmap(map, PAGE);
}

static int set_mtime(int fd)
{
	return futimens(fd, (struct timespec[]) { { .tv_nsec = UTIME_OMIT }, { .tv_sec = 1000 } });
}

/* As sed -i does. */
static int replace(struct backed *b, const char *path)
{
	const char *other = backed_path(b, "other");

	return close(creat(other, 0600)) ?: rename(other, path);
}

static int rename_both(struct backed *b)
{
	return rename(b->file_path, backed_path(b, "new")) ?:
	       rename(b->journal_path, backed_path(b, "new.journal"));
}

static int rename_and_replace(struct backed *b)
{
	return rename_both(b) ?: replace(b, strdupa(backed_path(b, "new")));
}

OUTSIDER(write_fails_commits, expect_stale, write_bytes(b->file, 0, 1, 'x'));
OUTSIDER(synced_write_fails_commits, expect_stale, write_bytes(b->file, 0, 1, 'x') ?: fsync(b->file));
OUTSIDER(write_beneath_fails_commits, expect_stale,
	 write_bytes(fs_open_real(b->file_path, O_WRONLY | O_SYNC), 0, 1, 'x'));
OUTSIDER(store_fails_commits, expect_stale, store_to(b->file));
OUTSIDER(punch_fails_commits, expect_stale,
	 fallocate(b->file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, PAGE));
OUTSIDER(shrinking_fails_commits, expect_stale, ftruncate(b->file, b->size - 1));
OUTSIDER(growing_fails_commits, expect_stale, ftruncate(b->file, b->size + 1));
OUTSIDER(new_mtime_fails_commits, expect_stale, set_mtime(b->file));
OUTSIDER(replacing_fails_commits, expect_stale, replace(b, b->file_path));
OUTSIDER(rotating_fails_commits, expect_stale,
	 rename(b->file_path, backed_path(b, "old")) ?: replace(b, b->file_path));
OUTSIDER(replacing_under_a_new_name_fails_commits, expect_stale, rename_and_replace(b));
OUTSIDER(deleting_fails_commits, expect_stale, unlink(b->file_path));
OUTSIDER(deleting_both_fails_commits, expect_stale, unlink(b->file_path) ?: unlink(b->journal_path));
OUTSIDER(removing_the_journal_fails_commits, expect_stale, unlink(b->journal_path));
OUTSIDER(replacing_the_journal_fails_commits, expect_stale, replace(b, b->journal_path));

OUTSIDER(reading_is_no_change, expect_commits, byte_at(open(b->file_path, O_RDWR), 0));
OUTSIDER(chmod_is_no_change, expect_commits, fchmod(b->file, 0640));
OUTSIDER(linking_is_no_change, expect_commits, link(b->file_path, backed_path(b, "link")));
OUTSIDER(renaming_is_no_change, expect_commits, rename(b->file_path, backed_path(b, "new")));
OUTSIDER(renaming_both_is_no_change, expect_commits, rename_both(b));
OUTSIDER(deleting_one_of_two_names_is_no_change, expect_commits,
	 link(b->file_path, backed_path(b, "link")) ?: unlink(b->file_path));

/*
 * Direct writes leave no dirty page, and here the size stays too. Some of them
 * come in the same tick of the clock as the write before, ours or the module's.
 */
TEST_F(outside, write_in_the_same_tick_fails_commits)
{
	struct backed *b = &self->b;
	int direct = open(b->file_path, O_WRONLY | O_DIRECT);
	char *page = memset(aligned_alloc(PAGE, PAGE), 'x', PAGE);

	for (int i = 0; i < 12; i++) {
		ASSERT_EQ(PAGE, pwrite(direct, page, PAGE, 0));
		ASSERT_OK(i % 2 ? backed_start(b, 0, 0) : backed_attach(b, 0, 0));
		if (i % 2)
			ASSERT_OK(write_bytes(b->fd, PAGE, 1, 'c') ?: fsync(b->fd));
		ASSERT_EQ(PAGE, pwrite(direct, page, PAGE, 0));
		if (!(i % 2))
			ASSERT_OK(backed_map(b));
		expect_stale(_metadata, b);
	}
}

TEST_F(outside, an_idle_journal_gives_its_room_back)
{
	struct backed *b = &self->b;

	ASSERT_OK(backed_start(b, 0, 0));
	ASSERT_OK(ioc_resize(b->fd, 4 * MiB) ?: write_bytes(b->fd, 0, 4 * MiB, 'n') ?: fsync(b->fd));
	EXPECT_EQ(2 * MiB, size_of(b->journal));
	expect_commits(_metadata, b);
}

static int mode_of(int fd)
{
	struct stat st;

	return fstat(fd, &st) ? -1 : st.st_mode & 07777;
}

TEST_F(outside, a_commit_removes_setuid_and_setgid)
{
	struct backed *b = &self->b;

	ASSERT_OK(fchmod(b->file, 06755));
	start(_metadata, b, true);
	EXPECT_EQ(0755, mode_of(b->file));
	expect_commits(_metadata, b);
}

TEST_F(outside, new_mode_or_owner_closes_the_journal)
{
	struct backed *b = &self->b;

	for (int owner = 0; owner < 2; owner++) {
		ASSERT_OK(fchmod(b->file, 0664) ?: fchmod(b->journal, 0664));
		start(_metadata, b, true);
		EXPECT_EQ(0664, mode_of(b->journal));
		ASSERT_OK(owner ? fchown(b->file, 60001, -1) : fchmod(b->file, 0660));
		expect_commits(_metadata, b);
		EXPECT_EQ(0600, mode_of(b->journal));
	}
}

TEST_HARNESS_MAIN
