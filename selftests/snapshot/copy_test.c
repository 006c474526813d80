// SPDX-License-Identifier: GPL-2.0
/* A copy that cp makes shares its pages, and yet costs its maker and its mount nothing unasked. */

#include <fcntl.h>
#include <sys/mount.h>
#include <sys/vfs.h>
#include <kselftest_harness.h>

#include "lib/feature.h"
#include "lib/mapping.h"
#include "lib/memory.h"

/* Long enough for a run to get large folios. */
#define PAGES	128
#define LENGTH	(PAGES * PAGE)
#define COPIES	300

FEATURE_FIXTURE(copy, MOUNT_VARIANTS);

static int new_file(const struct object *obj)
{
	return open(obj->dir, O_TMPFILE | O_RDWR, 0600);
}

static int copy_of(const struct object *obj, int fd)
{
	int copy = new_file(obj);

	if (reflink(copy, fd))
		die("FICLONE");
	return copy;
}

/* A copy of the fixture's file, whose first pages have their marks. */
static int copy_of_marks(FIXTURE_DATA(copy) * self)
{
	mark_pages((char *)self->map, 0, PAGES);
	return copy_of(&self->obj, self->fd);
}

static long pages_used(int fd)
{
	struct statfs fs;

	return fstatfs(fd, &fs) ? -1 : (long)(fs.f_blocks - fs.f_bfree);
}

static int leave_room(const struct object *obj, long pages)
{
	char options[32];

	snprintf(options, sizeof(options), "size=%ld", (pages_used(obj->fd) + pages) * PAGE);
	return mount(NULL, obj->dir, NULL, MS_REMOUNT, options);
}

TEST_F(copy, can_be_written_back_from_its_mapping)
{
	int relatives[] = { copy_of_marks(self), snapshot_take(self->fd) };

	for (int i = 0; i < ARRAY_SIZE(relatives); i++) {
		char *p = map_range(relatives[i], 0, LENGTH, PROT_READ, MAP_SHARED);
		off_t at = (70 + i * RUN_FOLIO_PAGES) * PAGE;

		self->map[at] = 0;
		ASSERT_EQ(PAGE, pwrite(self->fd, p + at, PAGE, at));
		EXPECT_EQ(p[at], (char)self->map[at]);
		/* Each of these comes from the very folio that it goes to. */
		ASSERT_EQ(4 * PAGE, pwrite(self->fd, p + at + 2 * PAGE, 4 * PAGE, at + PAGE));
		EXPECT_EQ(0, memcmp(self->map + at + PAGE, p + at + 2 * PAGE, 4 * PAGE));
		EXPECT_EQ(PAGES, marks_mapped(p, 0, PAGES));
	}
}

TEST_F(copy, is_mapped_without_copying_beside_pages_that_the_original_writes)
{
	char *p = map_range(copy_of_marks(self), 0, LENGTH, PROT_READ, MAP_SHARED);
	long used;

	touch_pages((char *)self->map + 70 * PAGE, PAGE, 0);
	used = pages_used(self->fd);
	for (int round = 1; round < 4; round++) {
		EXPECT_EQ(PAGES, marks_mapped(p, 0, PAGES));
		self->map[70 * PAGE] = round;
	}
	EXPECT_EQ(used, pages_used(self->fd));
}

/* With nobody left to share with, a run of stores makes its pages writable in batches. */
TEST_F(copy, a_pipe_keeps_its_bytes_after_the_last_copy_is_gone)
{
	int fd = copy_of_marks(self), pipes[2];
	char *p = map_range(fd, 0, LENGTH, PROT_READ, MAP_SHARED), mark = p[100 * PAGE], seen;

	ASSERT_OK(pipe(pipes));
	ASSERT_EQ(1, vmsplice(pipes[1], &(struct iovec) { p + 100 * PAGE, 1 }, 1, 0));
	ASSERT_OK(munmap(p, LENGTH) ?: close(fd));
	touch_pages(map_shared(&self->obj), LENGTH, 0);
	ASSERT_EQ(1, read(pipes[0], &seen, 1));
	EXPECT_EQ(mark, seen);
}

TEST_F(copy, the_original_is_punched_and_truncated_on_a_full_mount)
{
	char *p = map_range(copy_of_marks(self), 0, LENGTH, PROT_READ, MAP_SHARED | MAP_POPULATE);
	long used = pages_used(self->fd);

	ASSERT_OK(leave_room(&self->obj, 0));
	EXPECT_OK(ioc_punch(self->fd, 70 * PAGE, 21 * PAGE));
	EXPECT_OK(ftruncate(self->fd, 51 * PAGE));
	EXPECT_LE(pages_used(self->fd), used);
	/* Each of the three pages that are cut in two takes a copy. */
	EXPECT_OK(ioc_punch(self->fd, 20 * PAGE + 1, 5 * PAGE));
	EXPECT_OK(ftruncate(self->fd, 40 * PAGE + 1));
	EXPECT_LE(pages_used(self->fd), used + 3);
	EXPECT_OK(ftruncate(self->fd, 0));
	EXPECT_LE(pages_used(self->fd), used);
	EXPECT_EQ(PAGES, marks_mapped(p, 0, PAGES));
}

TEST_F(copy, cutting_pages_in_two_exceeds_the_limit_by_64_at_most)
{
	long page, used;

	copy_of_marks(self);
	used = pages_used(self->fd);
	ASSERT_OK(leave_room(&self->obj, 0));
	for (page = 0; !ioc_punch(self->fd, page * PAGE + 1, 1); page++)
		;
	EXPECT_EQ(ENOSPC, errno);
	EXPECT_EQ(64, page);
	EXPECT_EQ(used + 64, pages_used(self->fd));
}

TEST_F(copy, is_overwritten_on_a_full_mount_once_the_original_has_let_go)
{
	int fd = copy_of_marks(self);
	long used;

	ASSERT_OK(ftruncate(self->fd, 0) ?: leave_room(&self->obj, 0));
	used = pages_used(fd);
	touch_pages(map_range(fd, 0, LENGTH, PROT_RW, MAP_SHARED), LENGTH, 9);
	EXPECT_EQ(used, pages_used(fd));
}

TEST_F(copy, a_call_that_fails_gives_back_what_it_took)
{
	int fd = copy_of_marks(self);
	long used = pages_used(fd);

	ASSERT_OK(leave_room(&self->obj, PAGES / 2));
	EXPECT_ERRNO(ENOSPC, fallocate(self->fd, FALLOC_FL_ZERO_RANGE, 0, LENGTH));
	EXPECT_ERRNO(ENOSPC, fallocate(fd, 0, 0, LENGTH));
	if (self->unit > PAGE)
		EXPECT_STORE_SIGBUS(self->map);
	EXPECT_EQ(used, pages_used(fd));
	EXPECT_EQ(2 * PAGES, marks_read(fd, 0, PAGES) + marks_read(self->fd, 0, PAGES));
}

TEST_F(copy, has_what_was_written_over_pages_that_were_punched_one_by_one)
{
	long length = huge_size();
	char *bytes = memset(map_anonymous(length), 'z', length);

	ASSERT_OK(snapshot_take(self->fd));
	ASSERT_EQ(length, pwrite(self->fd, bytes, length, 0));
	for (off_t at = 0; at < length; at += PAGE)
		ASSERT_OK(ioc_punch(self->fd, at, PAGE));
	EXPECT_EQ(0, pages_used(self->fd));
	ASSERT_EQ(length, pwrite(self->fd, bytes, length, 0));
	EXPECT_TRUE(all_bytes(map_range(copy_of(&self->obj, self->fd), 0, length, PROT_READ, MAP_SHARED),
			      'z', length));
}

static long long slab_bytes(void)
{
	write_text("1", "/proc/sys/vm/stat_refresh");
	return read_field("Slab:", "/proc/meminfo") * KiB;
}

/* A file of PAGES pairs of pages, far apart, with COPIES copies that are each of another instant. */
static int sparse_family(const struct object *obj, int copies[COPIES])
{
	int fd = new_file(obj);

	for (off_t i = 0; i < PAGES; i++)
		if (put_byte(fd, i * GiB, 'x') || put_byte(fd, i * GiB + PAGE, 'x'))
			die("a sparse file");
	for (int i = 0; i < COPIES; i++) {
		copies[i] = copy_of(obj, fd);
		put_byte(fd, 1, i);
	}
	return fd;
}

#define DEFAULT_MODE_ONLY(fixture) WAY_VARIANT(fixture, mount, WAY_MOUNT, 0)

FEATURE_FIXTURE(many, DEFAULT_MODE_ONLY);

TEST_F(many, rewriting_the_original_costs_the_same_for_any_number_of_copies)
{
	int copies[COPIES], fd = sparse_family(&self->obj, copies);
	long long slab = slab_bytes();

	for (off_t i = 0; i < PAGES; i++)
		ASSERT_OK(put_byte(fd, i * GiB, 'y'));
	EXPECT_LT(slab_bytes() - slab, 8 * MiB);
	EXPECT_EQ('x', byte_at(copies[0], GiB));
}

TEST_F(many, copies_that_differ_by_holes_alone_are_bounded_too)
{
	int copies[COPIES], fd = sparse_family(&self->obj, copies), i = 0;

	ASSERT_OK(leave_room(&self->obj, PAGES));
	while (i < COPIES * PAGES && !ioc_punch(copies[i / PAGES], i % PAGES * GiB, PAGE))
		i++;
	EXPECT_LT(i, COPIES * PAGES / 4);
	EXPECT_EQ(ENOSPC, errno);

	for (i = 0; i < COPIES; i++)
		close(copies[i]);
	EXPECT_OK(ioc_punch(copy_of(&self->obj, fd), 0, PAGE));
}

TEST_F(copy, a_reader_has_room_of_its_own)
{
	int reader = object_open(&self->obj, O_RDONLY), clone;
	long used;
	off_t at;

	mark_pages((char *)self->map, 0, PAGES);
	used = pages_used(self->fd);
	ASSERT_OK(leave_room(&self->obj, 1));
	clone = clone_take(reader);
	for (at = self->obj.size; !put_byte(clone, at, 1); at += PAGE)
		;
	EXPECT_EQ(self->obj.size + (used + 1) * PAGE, at);

	/* Nor does what is saved or handed over for the reader count. */
	touch_pages((char *)self->map, LENGTH / 2, 0);
	EXPECT_EQ(used, pages_used(self->fd));
	ASSERT_OK(ftruncate(self->fd, 0));
	EXPECT_EQ(0, pages_used(self->fd));
	EXPECT_EQ(PAGES, marks_read(clone, 0, PAGES));
}

TEST_F(copy, readers_are_refused_once_too_much_is_kept_for_them)
{
	int reader = object_open(&self->obj, O_RDONLY), round;

	ASSERT_OK(ftruncate(self->fd, huge_size()));
	touch_pages((char *)self->map, huge_size(), 1);
	ASSERT_OK(leave_room(&self->obj, 0));
	for (round = 0; round < 9 && clone_take(reader) >= 0; round++)
		touch_pages((char *)self->map, huge_size(), 2);
	EXPECT_EQ(ENOSPC, errno);
	EXPECT_EQ(2, round);
}

TEST_HARNESS_MAIN
