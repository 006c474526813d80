// SPDX-License-Identifier: GPL-2.0
/* An object's pages are ordinary memory: the kernel finds, counts, places and moves them. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <linux/mempolicy.h>
#include <sys/syscall.h>

#include "lib/feature.h"
#include "lib/mapping.h"
#include "lib/memory.h"
#include "lib/subject.h"

#define TMPFS		(variant->way == WAY_TMPFS)
#define PAGES		(huge_size() / PAGE)
#define LENGTH		huge_size()

#ifndef SYS_cachestat
#define SYS_cachestat	451
#endif

struct cache_counts {
	uint64_t cached, dirty, writeback, evicted, recently_evicted;
};

static int cache_count(int fd, struct cache_counts *counts)
{
	return syscall(SYS_cachestat, fd, (uint64_t [2]) { 0 }, counts, 0);
}

static bool has_cachestat(void)
{
	return ERRNO_OF(cache_count(-1, NULL)) == EBADF;
}

OBJECT_FIXTURE(memory, ALL_VARIANTS);

TEST_F(memory, mincore_sees_what_others_wrote)
{
	char *p = map_shared(&self->obj);

	EXPECT_EQ(0, pages_in_core(p, OBJECT_SIZE));
	ASSERT_EQ(0, IN_CHILD((mark_pages(map_shared(&self->obj), 0, 16), 0)));
	ASSERT_OK(put_byte(self->obj.fd, LENGTH, 9));
	EXPECT_EQ(0, pages_present(p, OBJECT_SIZE));
	EXPECT_EQ(16, pages_in_core(p, 16 * PAGE));
	EXPECT_EQ(1, pages_in_core(p + LENGTH, PAGE));
	EXPECT_EQ(allocated_bytes(self->obj.fd) / PAGE ?: ioc_info(self->obj.fd).resident_pages,
		  pages_in_core(p, OBJECT_SIZE));
	ASSERT_OK(object_punch(&self->obj, 0, OBJECT_SIZE));
	EXPECT_EQ(0, pages_in_core(p, OBJECT_SIZE));
}

TEST_F(memory, cachestat_counts_resident_pages)
{
	char *p = map_shared(&self->obj);
	struct cache_counts counts;

	if (!has_cachestat())
		SKIP(return, "needs cachestat, of Linux 6.5");
	mark_pages(p, 0, 40);
	ASSERT_OK(cache_count(self->obj.fd, &counts));
	EXPECT_EQ(pages_in_core(p, OBJECT_SIZE), counts.cached);
	EXPECT_EQ(0, counts.dirty);
	EXPECT_EQ(0, counts.writeback);
	EXPECT_EQ(0, counts.evicted);
}

TEST_F(memory, mbind_places_new_pages)
{
	char *p = map_shared(&self->obj);

	REQUIRE(NEED_NUMA);
	ASSERT_OK(numa_bind(p, LENGTH, 1, 0));
	ASSERT_OK(numa_bind(p + LENGTH, LENGTH, 0, 0));
	mark_pages(p, 0, 2 * PAGES);
	EXPECT_EQ(PAGES, numa_count(p, LENGTH, 1));
	EXPECT_EQ(PAGES, numa_count(p + LENGTH, LENGTH, 0));
}

TEST_F(memory, mbind_holds_only_for_its_mapping)
{
	char *bound = map_shared(&self->obj), *other = map_shared(&self->obj);
	unsigned long first = 1;

	REQUIRE(NEED_NUMA);
	ASSERT_OK(syscall(SYS_set_mempolicy, MPOL_BIND, &first, 8 * sizeof(first)));
	ASSERT_OK(numa_bind(bound, OBJECT_SIZE, 1, 0));
	other[0] = 9;
	ASSERT_OK(put_byte(self->obj.fd, LENGTH, 9));
	EXPECT_EQ(9, bound[LENGTH]);
	EXPECT_EQ(TMPFS, numa_count(other, PAGE, 1));
	EXPECT_EQ(TMPFS, numa_count(bound + LENGTH, PAGE, 1));
}

TEST_F(memory, pages_migrate)
{
	char *p = map_shared(&self->obj), *twin = map_shared(&self->obj);

	REQUIRE(NEED_NUMA);
	mark_pages(p, 0, PAGES);
	ASSERT_EQ(PAGES, marks_mapped(twin, 0, PAGES));
	ASSERT_OK(numa_move(p, LENGTH, 1));
	EXPECT_EQ(PAGES, marks_mapped(twin, 0, PAGES));
	EXPECT_EQ(PAGES, numa_count(twin, LENGTH, 1));

	ASSERT_OK(numa_bind(twin, LENGTH, 0, MPOL_MF_MOVE_ALL));
	EXPECT_EQ(PAGES, marks_mapped(p, 0, PAGES));
	EXPECT_EQ(PAGES, numa_count(p, LENGTH, 0));
	p[PAGE] = 0;
	EXPECT_EQ(PAGES - 1, marks_read(self->obj.fd, 0, PAGES));
}

#define SOME_VARIANTS(fixture) CONTROL_VARIANT(fixture); SOME_SUBJECTS(fixture)

FEATURE_FIXTURE(machine, SOME_VARIANTS);

/* Nothing is lost: stored, written or merely reserved; mapped or not; moved or split before. */
TEST_F(machine, drops_nothing)
{
	char *p = (char *)self->map;
	long resident;

	mark_pages(p, 0, PAGES);
	ASSERT_OK(put_byte(self->fd, 2 * LENGTH, 9));
	ASSERT_OK(object_reserve(&self->obj, 3 * LENGTH, 4 * PAGE));
	EXPECT_EQ(0, try_load(p + 3 * LENGTH).value);
	resident = pages_in_core(p, self->obj.size);

	for (enum upset how = 0; how <= UPSET_COMPACT; how++)
		ASSERT_OK(upset(how, self->fd, 0, p, LENGTH / 2 + PAGE));
	ASSERT_OK(madvise(p, self->obj.size, MADV_DONTNEED));
	ASSERT_OK(fsync(self->fd));
	ASSERT_OK(upset(UPSET_FADVISE, self->fd, 0, p, self->obj.size));
	ASSERT_OK(drop_caches());

	EXPECT_EQ(PAGES, marks_mapped(p, 0, PAGES));
	EXPECT_EQ(9, byte_at(self->fd, 2 * LENGTH));
	/* tmpfs hides from mincore what was reserved and never touched. */
	if (!TMPFS)
		EXPECT_EQ(resident, pages_in_core(p, self->obj.size));
}

static long long machine_has(const char *key)
{
	write_text("1", "/proc/sys/vm/stat_refresh");
	return read_field(key, "/proc/meminfo") * KiB;
}

/* The counters lag, and others move them too, so this rounds to whole objects. */
#define OBJECTS(bytes) (((bytes) + self->obj.size / 2) / self->obj.size)

TEST_F(machine, shows_in_meminfo)
{
	long long cached = machine_has("Cached:"), shmem = machine_has("Shmem:");
	long long unevictable = machine_has("Unevictable:"), mapped = machine_has("Mapped:");

	touch_pages((char *)self->map, self->obj.size, 9);
	EXPECT_EQ(1, OBJECTS(machine_has("Cached:") - cached));
	EXPECT_EQ(1, OBJECTS(machine_has("Mapped:") - mapped));
	EXPECT_EQ(TMPFS, OBJECTS(machine_has("Shmem:") - shmem));
	EXPECT_EQ(!TMPFS, OBJECTS(machine_has("Unevictable:") - unevictable));
	ASSERT_OK(object_resize(&self->obj, 0));
	EXPECT_EQ(0, OBJECTS(machine_has("Cached:") - cached));
	EXPECT_EQ(0, OBJECTS(machine_has("Unevictable:") - unevictable));
}

SUBJECT_FIXTURE(cgroup, SOME_VARIANTS);

TEST_F(cgroup, counts_pages_and_saved_copies_as_file)
{
	char *p;

	REQUIRE(NEED_MEMCG);
	ASSERT_OK(object_create(&self->obj, variant->way, variant->mode, 2 * OBJECT_SIZE));
	ASSERT_OK(memcg_create() ?: memcg_enter());
	p = map_shared(&self->obj);
	touch_pages(p, self->obj.size, 1);
	EXPECT_EQ(1, OBJECTS(memcg_get("memory.stat", "file ")));
	EXPECT_EQ(0, OBJECTS(memcg_get("memory.stat", "kernel ")));
	EXPECT_EQ(TMPFS, OBJECTS(memcg_get("memory.stat", "shmem ")));
	if (TMPFS || variant->mode & ALTMMAP_UNTRACKED)
		return;

	ASSERT_OK(snapshot_take(self->obj.fd));
	touch_pages(p, self->obj.size, 2);
	EXPECT_EQ(2, OBJECTS(memcg_get("memory.stat", "file ")));
	EXPECT_EQ(0, OBJECTS(memcg_get("memory.stat", "kernel ")));
}

FEATURE_FIXTURE(snapshot, MOUNT_VARIANTS);

TEST_F(snapshot, mincore_and_cachestat_miss_its_pages)
{
	struct cache_counts counts;
	char *view;
	int fd;

	number_pages(self->fd, 2);
	fd = snapshot_take(self->fd);
	self->map[0] = 9;
	view = map_range(fd, 0, 2 * PAGE, PROT_READ, MAP_SHARED);
	EXPECT_EQ(0, pages_in_core(view, 2 * PAGE));
	EXPECT_EQ(3, view[0] + view[PAGE]);
	EXPECT_EQ(2, pages_in_core(view, 2 * PAGE));
	if (!has_cachestat())
		return;
	ASSERT_OK(cache_count(fd, &counts));
	EXPECT_EQ(0, counts.cached);
}

TEST_F(snapshot, holds_in_place_what_it_maps)
{
	char *p = (char *)self->map, *view;
	uint64_t shared, saved;
	int fd, away;

	REQUIRE(NEED_NUMA);
	p[0] = 1;
	p[LENGTH] = 2;
	fd = snapshot_take(self->fd);
	p[LENGTH] = 3;
	view = map_range(fd, 0, 2 * LENGTH, PROT_READ, MAP_SHARED);
	ASSERT_EQ(4, p[0] + view[0] + view[LENGTH]);
	shared = frame_at(view);
	saved = frame_at(view + LENGTH);
	away = numa_count(p, PAGE, 0);

	ASSERT_OK(numa_move(p, PAGE, away));
	ASSERT_OK(numa_move(view + LENGTH, PAGE, numa_count(view + LENGTH, PAGE, 0)));
	ASSERT_EQ(4, p[0] + view[0] + view[LENGTH]);
	EXPECT_EQ(shared, frame_at(p));
	EXPECT_EQ(saved, frame_at(view + LENGTH));

	/* Sharing a page does not hold it. */
	ASSERT_OK(munmap(view, 2 * LENGTH));
	ASSERT_OK(numa_move(p, PAGE, away));
	EXPECT_EQ(1, p[0]);
	EXPECT_EQ(1, numa_count(p, PAGE, away));
	p[0] = 9;
	EXPECT_EQ(1, byte_at(fd, 0));
}

TEST_F(snapshot, outlives_the_mount_and_compaction)
{
	long pages = 4 * PAGES;
	char *gaps = map_anonymous(pages * PAGE), *p, *view;
	struct object *origin = &self->other;
	int fd;

	ASSERT_OK(object_create(origin, WAY_MOUNT, variant->mode, pages * PAGE));
	p = map_shared(origin);
	/* Half of it in runs, and half between pages that are then freed. */
	mark_pages(p, 0, pages / 2);
	madvise(gaps, pages * PAGE, MADV_NOHUGEPAGE);
	for (long i = pages - 1; i >= pages / 2; i--) {
		mark_pages(p, i, 1);
		gaps[i * PAGE] = 1;
	}
	fd = snapshot_take(origin->fd);
	p[0] = 0;
	ASSERT_OK(munmap(p, pages * PAGE) ?: munmap(gaps, pages * PAGE));
	ASSERT_OK(object_destroy(origin));

	ASSERT_OK(upset(UPSET_COMPACT, fd, 0, NULL, 0));
	ASSERT_OK(upset(UPSET_FADVISE, fd, 0, NULL, pages * PAGE));
	ASSERT_OK(drop_caches());
	EXPECT_EQ(pages, marks_read(fd, 0, pages));
	view = map_range(fd, 0, pages * PAGE, PROT_READ, MAP_SHARED);
	EXPECT_EQ(pages, marks_mapped(view, 0, pages));
	for (enum upset how = 0; how <= UPSET_COMPACT; how++)
		ASSERT_OK(upset(how, fd, 0, view, pages * PAGE));
	EXPECT_EQ(pages, marks_mapped(view, 0, pages));
}

TEST_HARNESS_MAIN
