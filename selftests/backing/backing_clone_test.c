// SPDX-License-Identifier: GPL-2.0
/* Clones of a backed node: in memory, over a file that they load on demand and never change. */
#include <fcntl.h>

#include "kselftest_harness.h"
#include "lib/backed.h"
#include "lib/feature.h"
#include "lib/mapping.h"

#define PAGES	128
#define BOUND	(ALTMMAP_MIN_RESIDENT_PAGES * PAGE)

BACKED_FIXTURE(backed, NULL, PAGES);

TEST_F(backed, clones_load_on_demand_into_one_bounded_cache)
{
	struct backed *b = &self->b;
	long long used = used_memory();
	char *maps[3];

	ASSERT_OK(backed_start(b, ALTMMAP_READONLY, BOUND));
	for (int i = 0; i < 3; i++)
		maps[i] = map_range(clone_take(b->fd), 0, b->size, PROT_RW, MAP_SHARED);
	EXPECT_EQ(used, used_memory());

	for (int i = 0; i < 3; i++) {
		EXPECT_TRUE(loads_as_created(maps[i], 0, PAGES));
		maps[i][1] = 'a' + i;
	}
	EXPECT_LE(used_memory() - used, BOUND + 3 * PAGE);
	for (int i = 0; i < 3; i++) {
		EXPECT_EQ(backed_byte(0), maps[i][0]);
		EXPECT_EQ('a' + i, maps[i][1]);
	}
	EXPECT_TRUE(reads_as_created(b->file, 0, PAGES));
}

TEST_F(backed, a_clone_has_no_part_in_commits)
{
	struct backed *b = &self->b;
	int clone;

	ASSERT_OK(backed_start(b, 0, BOUND));
	clone = clone_take(clone_take(b->fd));
	EXPECT_EQ(ALTMMAP_CLONE, ioc_info(clone).flags);
	b->map[0] = 'o';
	ASSERT_OK(ioc_punch(b->fd, 50 * PAGE, PAGE));
	ASSERT_OK(fsync(b->fd));
	EXPECT_TRUE(reads_as_created(clone, 0, PAGES));

	ASSERT_OK(write_bytes(clone, PAGE, 2 * BOUND, 'c'));
	ASSERT_OK(fsync(clone));
	EXPECT_TRUE(reads_as_created(b->file, 1, 49));
}

TEST_F(backed, a_clone_drops_and_restores_pages_that_are_only_in_the_file)
{
	struct backed *b = &self->b;
	int clone, snapshot;

	ASSERT_OK(backed_start(b, ALTMMAP_READONLY, BOUND));
	clone = clone_take(b->fd);
	ASSERT_OK(ioc_punch(clone, 10 * PAGE, 10 * PAGE));
	EXPECT_EQ(0, ioc_info(b->fd).resident_pages);
	EXPECT_TRUE(reads_as(clone, 10 * PAGE, 10 * PAGE, 0));

	snapshot = snapshot_take(clone);
	ASSERT_OK(ftruncate(clone, 30 * PAGE + 1));
	EXPECT_EQ(backed_byte(30), byte_at(clone, 30 * PAGE));
	ASSERT_OK(snapshot_roll_back(clone, snapshot));
	EXPECT_TRUE(reads_as_created(clone, 20, PAGES - 20));
}

TEST_F(backed, a_clone_of_a_huge_file_is_punched_without_room)
{
	struct backed *b = &self->b;
	int clone;

	ASSERT_OK(ftruncate(b->file, TiB));
	ASSERT_OK(backed_start(b, ALTMMAP_READONLY, BOUND));
	clone = clone_take(b->fd);
	ASSERT_OK(max_memory_leave(BOUND));
	EXPECT_OK(ioc_punch(clone, 2 * PAGE, TiB - 3 * PAGE));
	EXPECT_EQ(backed_byte(1), byte_at(clone, PAGE));
	EXPECT_EQ(0, byte_at(clone, 2 * PAGE));
	EXPECT_EQ(TiB - PAGE, lseek(clone, 2 * PAGE, SEEK_DATA));
}

TEST_F(backed, an_origin_needs_no_room_to_drop_what_is_resident)
{
	struct backed *b = &self->b;
	int clone;

	ASSERT_OK(backed_start(b, 0, 0));
	clone = clone_take(b->fd);
	ASSERT_TRUE(loads_as_created(b->map, 0, PAGES));
	ASSERT_OK(max_memory_leave(0));
	ASSERT_OK(ioc_resize(b->fd, 0) ?: fsync(b->fd));
	EXPECT_TRUE(reads_as_created(clone, 0, PAGES));
}

TEST_F(backed, an_origin_that_cannot_drop_its_file_gives_back_what_it_took)
{
	struct backed *b = &self->b;
	long long used = used_memory();
	int clone;

	ASSERT_OK(backed_start(b, 0, 0));
	clone = clone_take(b->fd);
	ASSERT_OK(max_memory_leave(PAGES / 2 * PAGE));
	EXPECT_ERRNO(ENOSPC, ioc_resize(b->fd, 0));
	EXPECT_ERRNO(ENOSPC, ioc_punch(b->fd, 1, b->size - 2));
	/* All that is left is the node's cache, which gives way. */
	EXPECT_EQ(ioc_info(b->fd).resident_pages * PAGE, used_memory() - used);
	EXPECT_TRUE(reads_as_created(b->fd, 0, PAGES) && reads_as_created(clone, 0, PAGES));
	EXPECT_OK(ioc_reserve(fd_create(b->size, 0), 0, PAGES / 2 * PAGE));
}

TEST_F(backed, a_clone_outlives_the_node_if_there_is_room)
{
	struct backed *b = &self->b;
	int clone;

	ASSERT_OK(backed_start(b, ALTMMAP_READONLY, BOUND));
	clone = clone_take(b->fd);
	ASSERT_OK(max_memory_leave(BOUND));
	EXPECT_ERRNO(ENOSPC, backed_detach(b, 0));
	ASSERT_OK(max_memory_restore());
	ASSERT_OK(backed_detach(b, 0));
	ASSERT_OK(ftruncate(b->file, 0));
	EXPECT_TRUE(loads_as_created(map_range(clone, 0, b->size, PROT_READ, MAP_SHARED), 0, PAGES));
}

TEST_HARNESS_MAIN
