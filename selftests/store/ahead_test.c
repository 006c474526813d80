// SPDX-License-Identifier: GPL-2.0
/* Only a sequential run allocates ahead, and only far from every limit. */
#include <fcntl.h>
#include <kselftest_harness.h>

#include "lib/cgroup.h"
#include "lib/feature.h"
#include "lib/mapping.h"
#include "lib/memory.h"

#define SOME_MODES(fixture)				\
	WAY_VARIANT(fixture, node, WAY_NODE, 0);	\
	WAY_VARIANT(fixture, mount_untracked, WAY_MOUNT, ALTMMAP_UNTRACKED)

#define RESIDENT(fd) ((long)ioc_info(fd).resident_pages)

FEATURE_FIXTURE(ahead, SOME_MODES);

TEST_F(ahead, only_after_16_pages_and_by_a_quarter_of_the_run)
{
	char *p = (char *)self->map;

	mark_pages(p, 0, RUN_FOLIO_PAGES);
	EXPECT_EQ(RUN_FOLIO_PAGES, RESIDENT(self->fd));
	mark_pages(p, RUN_FOLIO_PAGES, 1);
	EXPECT_GT(RESIDENT(self->fd), RUN_FOLIO_PAGES + 1);
	for (long page = RUN_FOLIO_PAGES + 1; page < 1200; page++) {
		mark_pages(p, page, 1);
		ASSERT_LE(RESIDENT(self->fd), page + page / 4 + RUN_FOLIO_PAGES);
	}
	EXPECT_EQ(RESIDENT(self->fd) * PAGE, lseek(self->fd, 0, SEEK_HOLE));
}

TEST_F(ahead, not_for_scattered_stores)
{
	char *p = (char *)self->map;
	long touched = 0, page;

	/* Strides, short runs, and a run backwards. */
	for (page = 0; page < 500; page += 2, touched++)
		mark_pages(p, page, 1);
	for (page = 600; page < 1000; page += 7, touched++)
		mark_pages(p, page, 1);
	for (page = 1100; page < 2000; page += 50, touched += 15)
		mark_pages(p, page, 15);
	for (page = 2500; page > 2200; page--, touched++)
		mark_pages(p, page, 1);
	EXPECT_EQ(touched, RESIDENT(self->fd));
}

/* What is resident behind a stride was allocated ahead, and is no sign of a run. */
TEST_F(ahead, not_for_a_stride_after_a_run)
{
	char *p = (char *)self->map;
	long touched = 32;

	mark_pages(p, 0, touched);
	for (long page = touched; page < 4000; page += RUN_FOLIO_PAGES, touched++)
		mark_pages(p, page, 1);
	EXPECT_LE(RESIDENT(self->fd), touched + 256);
}

TEST_F(ahead, not_under_madv_random_or_for_write)
{
	ASSERT_OK(madvise(self->map, self->obj.size, MADV_RANDOM));
	number_pages(self->fd, 70);
	mark_pages((char *)self->map, 70, 70);
	EXPECT_EQ(140, RESIDENT(self->fd));
}

/* Nothing tells a page that was stored zeroes to from one that was never touched. */
TEST_F(ahead, is_never_taken_back)
{
	char *p = (char *)self->map;
	long resident;

	touch_pages(p, 300 * PAGE, 0);
	resident = RESIDENT(self->fd);
	ASSERT_OK(max_memory_leave(0));
	EXPECT_ERRNO(ENOSPC, put_byte(fd_create(0, 0), 0, 9));
	EXPECT_EQ(resident, RESIDENT(self->fd));
	for (long page = 0; page < resident; page++)
		ASSERT_EQ(0, try_store(p + page * PAGE, 9).signo);
}

FIXTURE(cgroup) {
	int unused;
};

FIXTURE_VARIANT(cgroup) {
	const char *limit;
};

FIXTURE_VARIANT_ADD(cgroup, max) { "memory.max" };
FIXTURE_VARIANT_ADD(cgroup, high) { "memory.high" };

FIXTURE_SETUP(cgroup)
{
	REQUIRE(NEED_MEMCG);
	ASSERT_OK(memcg_create());
}

FIXTURE_TEARDOWN_PARENT(cgroup)
{
	EXPECT_OK(memcg_destroy());
}

TEST_F(cgroup, gets_nothing_ahead_near_its_limit)
{
	int fd = fd_create(OBJECT_SIZE, 0);
	char *p = map_range(fd, 0, OBJECT_SIZE, PROT_RW, MAP_SHARED);

	ASSERT_OK(memcg_set(variant->limit, "64M") ?: memcg_enter());
	mark_pages(p, 0, 260);
	EXPECT_EQ(260, RESIDENT(fd));
	ASSERT_OK(memcg_set(variant->limit, "4G"));
	mark_pages(p, 260, 1);
	EXPECT_GT(RESIDENT(fd), 261);
}

#define LIMIT	1024
#define RUNS	3

/* Each would end in the middle of a folio, if that were allocated ahead. */
static const long run_pages[RUNS] = { 17, 70, 133 };

/* Room for LIMIT pages, in which runs have been abandoned. */
FIXTURE(full) {
	char dir[32];
	int runs[RUNS], fd;
	char *maps[RUNS], *map;
	long left;	/* pages, by what was touched */
};

FIXTURE_VARIANT(full) {
	bool by_mount;
	bool by_loads;
};

FIXTURE_VARIANT_ADD(full, max_memory) { false, false };
FIXTURE_VARIANT_ADD(full, size) { true, false };
FIXTURE_VARIANT_ADD(full, size_after_loads) { true, true };

static int file_create(const char *dir)
{
	int fd = open(dir, O_TMPFILE | O_RDWR, 0600);

	if (ftruncate(fd, 2 * LIMIT * PAGE))
		die("a file on the mount");
	return fd;
}

FIXTURE_SETUP(full)
{
	char options[32];

	snprintf(options, sizeof(options), "size=%ld", (variant->by_mount ? 1 : 8) * LIMIT * PAGE);
	ASSERT_OK(mount_create(self->dir, "altmmap", options));
	if (!variant->by_mount)
		EXPECT_OK(max_memory_leave(LIMIT * PAGE));
	self->left = LIMIT;
	for (int i = 0; i < RUNS; i++) {
		self->runs[i] = file_create(self->dir);
		self->maps[i] = map_range(self->runs[i], 0, LIMIT * PAGE, PROT_RW, MAP_SHARED);
		/* The run is one of loads, and the stores that follow take no hole. */
		if (variant->by_loads)
			EXPECT_EQ(0, marks_mapped(self->maps[i], 0, run_pages[i]));
		mark_pages(self->maps[i], 0, run_pages[i]);
		self->left -= run_pages[i];
	}
	self->fd = file_create(self->dir);
	self->map = map_range(self->fd, 0, 2 * LIMIT * PAGE, PROT_RW, MAP_SHARED);
}

FIXTURE_TEARDOWN_PARENT(full)
{
	EXPECT_OK(max_memory_restore());
	EXPECT_OK(mount_destroy(self->dir));
}

static void expect_exactly_full(struct __test_metadata *_metadata, FIXTURE_DATA(full) * self)
{
	off_t hole = (2 * LIMIT - 1) * PAGE;

	EXPECT_STORE_SIGBUS(self->map + hole);
	EXPECT_ERRNO(ENOSPC, put_byte(self->fd, hole, 9));
	EXPECT_ERRNO(ENOSPC, fallocate(self->fd, 0, hole, PAGE));
	for (int i = 0; i < RUNS; i++) {
		EXPECT_EQ(run_pages[i], RESIDENT(self->runs[i]));
		EXPECT_EQ(run_pages[i], marks_mapped(self->maps[i], 0, run_pages[i]));
		EXPECT_STORE_SIGBUS(self->maps[i] + run_pages[i] * PAGE);
	}
}

TEST_F(full, by_a_run_of_stores)
{
	for (long page = 0; page < self->left; page++)
		ASSERT_EQ(0, try_store(self->map + page * PAGE, 9).signo);
	expect_exactly_full(_metadata, self);
}

TEST_F(full, by_scattered_stores)
{
	for (long page = 0; page < self->left; page++)
		ASSERT_EQ(0, try_store(self->map + 2 * page * PAGE, 9).signo);
	expect_exactly_full(_metadata, self);
}

TEST_F(full, by_write)
{
	size_t length = self->left * PAGE;

	EXPECT_EQ(length, pwrite(self->fd, memset(map_anonymous(length), 9, length), length, 0));
	expect_exactly_full(_metadata, self);
}

TEST_F(full, by_fallocate)
{
	EXPECT_ERRNO(ENOSPC, fallocate(self->fd, 0, 0, (self->left + 1) * PAGE));
	EXPECT_OK(fallocate(self->fd, 0, 0, self->left * PAGE));
	expect_exactly_full(_metadata, self);
}

TEST_F(full, by_saved_copies)
{
	long half = self->left / 2;
	int snapshot;

	mark_pages(self->map, 0, self->left - half);
	snapshot = snapshot_take(self->fd);
	for (long page = 0; page < half; page++)
		ASSERT_EQ(0, try_store(self->map + page * PAGE, 0).signo);
	expect_exactly_full(_metadata, self);
	EXPECT_EQ(half, marks_read(snapshot, 0, half));
}

TEST_HARNESS_MAIN
