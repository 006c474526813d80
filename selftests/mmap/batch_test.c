// SPDX-License-Identifier: GPL-2.0
/* A run of stores is mapped in batches and gets large folios, and nothing is less exact for it. */
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <kselftest_harness.h>

#include "lib/feature.h"
#include "lib/mapping.h"
#include "lib/memory.h"

#define PAGES	128
/* In the middle of a large folio. */
#define INSIDE	(4 * RUN_FOLIO_PAGES + 5)

enum history { AS_MADE, SPLIT, MOVED };

FIXTURE(batch) {
	struct object obj;
	char *map;
	int fd;
};

FIXTURE_VARIANT(batch) {
	enum way way;
	enum history history;
};

FIXTURE_VARIANT_ADD(batch, node) { WAY_NODE, AS_MADE };
FIXTURE_VARIANT_ADD(batch, mount) { WAY_MOUNT, AS_MADE };
FIXTURE_VARIANT_ADD(batch, split) { WAY_FD, SPLIT };
FIXTURE_VARIANT_ADD(batch, moved) { WAY_FD, MOVED };

/* Every page is marked, and mapped writable. */
FIXTURE_SETUP(batch)
{
	REQUIRE(NEED_THP | (variant->history == MOVED ? NEED_NUMA : 0));
	ASSERT_OK(object_create(&self->obj, variant->way, 0, PAGES * PAGE));
	self->fd = self->obj.fd;
	self->map = map_shared(&self->obj);
	mark_pages(self->map, 0, PAGES);
	EXPECT_TRUE(in_large_folio(self->map + INSIDE * PAGE));
	if (variant->history == SPLIT)
		EXPECT_TRUE(folio_split(self->map + INSIDE * PAGE));
	if (variant->history == MOVED)
		EXPECT_OK(numa_move(self->map, PAGES * PAGE, 1));
	mark_pages(self->map, 0, PAGES);
}

FIXTURE_TEARDOWN_PARENT(batch)
{
	EXPECT_OK(object_destroy(&self->obj));
}

TEST_F(batch, later_tracker_is_exact)
{
	int tracker = tracker_open(self->fd);

	EXPECT_STREQ("", tracker_spell(tracker, PAGE));
	mark_pages(self->map, 3, 1);
	mark_pages(self->map, INSIDE, 1);
	mark_pages(self->map, INSIDE + 2, 1);
	EXPECT_STREQ("3 69 71", tracker_spell(tracker, PAGE));
	mark_pages(self->map, 20, 50);
	EXPECT_STREQ("20-69", tracker_spell(tracker, PAGE));

	/* A new mapping has to fault, and a load maps the neighbours. */
	self->map = map_shared(&self->obj);
	mark_pages(self->map, 30, 37);
	EXPECT_EQ(PAGES, marks_mapped(self->map, 0, PAGES));
	mark_pages(self->map, INSIDE, 1);
	EXPECT_STREQ("30-66 69", tracker_spell(tracker, PAGE));
}

TEST_F(batch, tracker_is_exact_across_a_split_or_a_move)
{
	int tracker = tracker_open(self->fd);

	mark_pages(self->map, INSIDE, 1);
	ASSERT_OK(upset(UPSET_MOVE_AWAY, self->fd, 0, self->map, PAGES * PAGE));
	mark_pages(self->map, INSIDE + 2, 1);
	ASSERT_TRUE(folio_split(self->map + INSIDE * PAGE));
	mark_pages(self->map, INSIDE + 4, 1);
	EXPECT_STREQ("69 71 73", tracker_spell(tracker, PAGE));
	mark_pages(self->map, INSIDE, 2);
	EXPECT_STREQ("69-70", tracker_spell(tracker, PAGE));
}

TEST_F(batch, tracker_is_exact_across_mprotect)
{
	int tracker = tracker_open(self->fd);

	mark_pages(self->map, INSIDE, 1);
	ASSERT_OK(mprotect(self->map, PAGES * PAGE, PROT_READ));
	ASSERT_OK(mprotect(self->map, PAGES * PAGE, PROT_RW));
	mark_pages(self->map, INSIDE + 2, 1);
	EXPECT_STREQ("69 71", tracker_spell(tracker, PAGE));
}

/* A pinned folio cannot be split, so a kernel that spreads dirtiness has all of it reported. */
TEST_F(batch, tracker_misses_nothing_beside_a_pin)
{
	bool whole = in_large_folio(self->map + INSIDE * PAGE) && !tracked_runs_are_large();
	int tracker = tracker_open(self->fd), pipes[2];

	ASSERT_OK(pipe(pipes));
	ASSERT_EQ(1, vmsplice(pipes[1], &(struct iovec) { self->map + (INSIDE + 5) * PAGE, 1 }, 1, 0));
	mark_pages(self->map, INSIDE, 1);
	ASSERT_OK(mprotect(self->map, PAGES * PAGE, PROT_READ));
	ASSERT_OK(mprotect(self->map, PAGES * PAGE, PROT_RW));
	mark_pages(self->map, INSIDE + 2, 1);
	close(pipes[0]);
	close(pipes[1]);
	EXPECT_STREQ(whole ? "64-79" : "69 71", tracker_spell(tracker, PAGE));
	mark_pages(self->map, INSIDE + 4, 1);
	EXPECT_STREQ("73", tracker_spell(tracker, PAGE));
}

TEST_F(batch, snapshot_misses_nothing_beside_a_pin)
{
	int snapshots[2], pipes[2];

	snapshots[0] = snapshot_take(self->fd);
	ASSERT_OK(pipe(pipes));
	ASSERT_EQ(1, vmsplice(pipes[1], &(struct iovec) { self->map + (INSIDE + 5) * PAGE, 1 }, 1, 0));
	self->map[INSIDE * PAGE] = 0;
	snapshots[1] = snapshot_take(self->fd);
	self->map[(INSIDE + 2) * PAGE] = 0;
	EXPECT_EQ(PAGES, marks_read(snapshots[0], 0, PAGES));
	EXPECT_EQ(PAGES - 1, marks_read(snapshots[1], 0, PAGES));
	EXPECT_EQ(PAGES - 2, marks_read(self->fd, 0, PAGES));
}

TEST_F(batch, later_snapshot_is_exact)
{
	int snapshot = snapshot_take(self->fd);
	char *view = map_range(snapshot, 0, PAGES * PAGE, PROT_READ, MAP_SHARED);

	EXPECT_EQ(PAGES, marks_mapped(view, 0, PAGES));
	self->map[INSIDE * PAGE] = 0;
	EXPECT_EQ(1, ioc_info(snapshot).resident_pages);
	touch_pages(self->map + 20 * PAGE, 40 * PAGE, 0);
	EXPECT_EQ(41, ioc_info(snapshot).resident_pages);
	EXPECT_EQ(PAGES, marks_mapped(view, 0, PAGES));
	EXPECT_EQ(PAGES - 41, marks_read(self->fd, 0, PAGES));
	ASSERT_OK(snapshot_roll_back(self->fd, snapshot));
	EXPECT_EQ(PAGES, marks_mapped(self->map, 0, PAGES));
}

TEST_F(batch, later_power_cut_is_exact)
{
	ASSERT_OK(power_arm(self->fd));
	touch_pages(self->map, PAGES * PAGE, 0);
	ASSERT_OK(msync(self->map + INSIDE * PAGE, PAGE, MS_SYNC));
	ASSERT_OK(CUT(self->fd));
	EXPECT_EQ(0, self->map[INSIDE * PAGE]);
	EXPECT_EQ(PAGES - 1, marks_mapped(self->map, 0, PAGES));
}

TEST_F(batch, later_rules_are_exact)
{
	char *maps[2] = { self->map, map_shared(&self->obj) };

	ASSERT_OK(RULE(self->fd, WRITE, .offset = INSIDE * PAGE, .length = PAGE, .error = EIO));
	ASSERT_OK(RULE(self->fd, READ, .offset = 40 * PAGE, .length = PAGE, .error = EIO));
	for (int i = 0; i < ARRAY_SIZE(maps); i++) {
		for (int page = 0; page < PAGES; page++)
			ASSERT_EQ(page == INSIDE || page == 40 ? SIGBUS : 0,
				  try_store(maps[i] + page * PAGE + 1, 9).signo);
		for (int page = 0; page < PAGES; page++)
			ASSERT_EQ(page == 40 ? SIGBUS : 0, try_load(maps[i] + page * PAGE).signo);
	}
}

TEST_F(batch, a_store_is_one_hit)
{
	ASSERT_OK(RULE(self->fd, WRITE, .offset = INSIDE * PAGE, .length = PAGE, .skip = 1, .error = EIO));
	EXPECT_EQ(0, try_store(self->map + INSIDE * PAGE, 9).signo);
	EXPECT_EQ(1, rule_info(self->fd, 0).hits);
}

TEST_F(batch, punch_frees_exactly_its_pages)
{
	long long used = used_memory();

	ASSERT_OK(ioc_punch(self->fd, INSIDE * PAGE, 3 * PAGE));
	EXPECT_EQ(PAGES - 3, ioc_info(self->fd).resident_pages);
	EXPECT_EQ(INSIDE * PAGE, lseek(self->fd, 0, SEEK_HOLE));
	EXPECT_EQ((INSIDE + 3) * PAGE, lseek(self->fd, INSIDE * PAGE, SEEK_DATA));

	/* From within one folio, over the next, and into a third; and parts of two pages. */
	ASSERT_OK(ioc_punch(self->fd, 29 * PAGE + 1, 21 * PAGE));
	EXPECT_EQ(PAGES - 23, pages_in_core(self->map, PAGES * PAGE));
	EXPECT_EQ(used - 23 * PAGE, used_memory());
	EXPECT_EQ(PAGES - 24, marks_mapped(self->map, 0, PAGES));
}

TEST_F(batch, shrink_frees_exactly_its_pages)
{
	long long used = used_memory();

	ASSERT_OK(ioc_resize(self->fd, INSIDE * PAGE - 1));
	EXPECT_EQ(INSIDE, ioc_info(self->fd).resident_pages);
	EXPECT_EQ(used - (PAGES - INSIDE) * PAGE, used_memory());
	EXPECT_LOAD_SIGBUS(self->map + INSIDE * PAGE);
	ASSERT_OK(ioc_resize(self->fd, PAGES * PAGE));
	EXPECT_EQ(INSIDE, marks_mapped(self->map, 0, INSIDE));
	EXPECT_TRUE(all_bytes(self->map + INSIDE * PAGE, 0, (PAGES - INSIDE) * PAGE));
}

FEATURE_FIXTURE(run, DEFAULT_VARIANTS);

/* A store can count as both kinds. */
static long faults(int fd)
{
	struct altmmap_info info = ioc_info(fd);

	return info.faults + info.write_faults;
}

TEST_F(run, of_stores_takes_few_faults)
{
	long pages = self->obj.size / PAGE, first;

	mark_pages((char *)self->map, 0, pages);
	first = faults(self->fd);
	EXPECT_LE(first, pages / 16);
	mark_pages(map_shared(&self->obj), 0, pages);
	EXPECT_LE(faults(self->fd) - first, pages / 16);
	EXPECT_EQ(pages, marks_read(self->fd, 0, pages));
}

TEST_F(run, is_batched_again_once_the_tracker_is_gone)
{
	long pages = self->obj.size / PAGE, first;
	int tracker = tracker_open(self->fd);

	mark_pages((char *)self->map, 0, 100);
	EXPECT_STREQ("0-99", tracker_spell(tracker, PAGE));
	ASSERT_OK(close(tracker));
	first = faults(self->fd);
	mark_pages(map_shared(&self->obj), 0, pages);
	EXPECT_LE(faults(self->fd) - first, pages / 16);
}

static atomic_bool stop_growing;

/* While an area grows in place, it is out of its file's tree of mappings. */
static void *grow_and_shrink(void *map)
{
	while (!stop_growing) {
		mremap(map, PAGES * PAGE, (PAGES + 1) * PAGE, 0);
		mremap(map, (PAGES + 1) * PAGE, PAGES * PAGE, 0);
	}
	return NULL;
}

TEST_F(batch, a_split_unmaps_an_area_that_is_growing)
{
	char *map = map_range(self->fd, 0, (PAGES + 1) * PAGE, PROT_RW, MAP_SHARED);
	pthread_t grower;
	int stale = 0;

	ASSERT_OK(munmap(self->map, PAGES * PAGE));
	ASSERT_EQ(0, pthread_create(&grower, NULL, grow_and_shrink, map));
	for (int round = 0; round < 100 && !stale; round++) {
		ASSERT_OK(object_resize(&self->obj, 0) ?: object_resize(&self->obj, PAGES * PAGE));
		touch_pages(map, PAGES * PAGE, 1);
		for (int page = 0; page < PAGES; page += RUN_FOLIO_PAGES)
			ASSERT_OK(object_punch(&self->obj, (page + 1) * PAGE, PAGE));
		for (int page = 0; page < PAGES; page += RUN_FOLIO_PAGES) {
			ASSERT_OK(put_byte(self->fd, page * PAGE, 2));
			stale += map[page * PAGE] != 2;
		}
	}
	stop_growing = true;
	pthread_join(grower, NULL);
	EXPECT_EQ(0, stale);
}

TEST_HARNESS_MAIN
