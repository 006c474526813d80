// SPDX-License-Identifier: GPL-2.0
/* A page that memory has failed under is touched by nothing, and costs only itself. */

#include <fcntl.h>

#include <kselftest_harness.h>

#include "lib/feature.h"
#include "lib/mapping.h"
#include "lib/memory.h"

#define POISON_VARIANTS(fixture) \
	WAY_VARIANT(fixture, node, WAY_NODE, 0); WAY_VARIANT(fixture, huge, WAY_MOUNT, ALTMMAP_HUGE)

/* Each use costs the machine a page until it reboots. False if the kernel cannot. */
static bool poison(int fd, off_t offset)
{
	return IN_CHILD(ERRNO_OF(madvise(map_range(fd, offset, PAGE, PROT_READ, MAP_SHARED), PAGE,
					 MADV_HWPOISON))) != EINVAL;
}

static volatile sig_atomic_t signals;

static void on_sigbus(int signo)
{
	signals++;
}

/* Returns madvise's errno. Some kernels also signal the caller, as if it had met the failure. */
static int poison_here(void *p)
{
	struct sigaction old;
	int error;

	sigaction(SIGBUS, &(struct sigaction) { .sa_handler = on_sigbus }, &old);
	error = ERRNO_OF(madvise(p, PAGE, MADV_HWPOISON));
	sigaction(SIGBUS, &old, NULL);
	return error;
}

static void expect_only_page_1_lost(struct __test_metadata *_metadata, int fd)
{
	char *p = mmap(aligned_hint(huge_size()), huge_size(), PROT_READ, MAP_SHARED, fd, 0);
	char buffer[3 * PAGE];

	EXPECT_ERRNO(EIO, pread(fd, buffer, 1, PAGE + 5));
	EXPECT_EQ(PAGE, pread(fd, buffer, sizeof(buffer), 0));
	EXPECT_EQ(3, byte_at(fd, 2 * PAGE));
	EXPECT_EQ(1, try_load(p).value);
	EXPECT_EQ(SIGBUS, try_load(p + PAGE).signo);
	munmap(p, huge_size());
}

FEATURE_FIXTURE(poison, POISON_VARIANTS);

TEST_F(poison, fails_reads_writes_and_faults)
{
	char buffer[2 * PAGE];

	number_pages(self->fd, 3);
	if (!poison(self->fd, PAGE))
		SKIP(return, "needs CONFIG_MEMORY_FAILURE");
	expect_only_page_1_lost(_metadata, self->fd);
	EXPECT_ERRNO(EIO, put_byte(self->fd, PAGE, 9));
	EXPECT_EQ(PAGE, pwrite(self->fd, memset(buffer, 1, sizeof(buffer)), sizeof(buffer), 0));
	EXPECT_EQ(SIGBUS, try_store(self->map + PAGE, 9).signo);
	EXPECT_OK(ioc_punch(self->fd, PAGE + 1, 1));
	expect_only_page_1_lost(_metadata, self->fd);
}

TEST_F(poison, stays_lost_to_a_snapshot)
{
	int snapshot;

	number_pages(self->fd, 3);
	snapshot = snapshot_take(self->fd);
	if (!poison(self->fd, PAGE))
		SKIP(return, "needs CONFIG_MEMORY_FAILURE");
	expect_only_page_1_lost(_metadata, snapshot);

	/* The origin gets rid of it, and the snapshot must not get zeroes for it. */
	ASSERT_OK(ioc_punch(self->fd, 0, huge_size()));
	ASSERT_OK(put_byte(self->fd, PAGE, 9));
	expect_only_page_1_lost(_metadata, snapshot);
	EXPECT_ERRNO(EIO, snapshot_roll_back(self->fd, snapshot));
	EXPECT_EQ(0, byte_at(self->fd, 0));
	EXPECT_EQ(9, byte_at(self->fd, PAGE));
}

TEST_F(poison, is_not_copied_by_a_clone)
{
	int clone, snapshot;

	number_pages(self->fd, 3);
	clone = clone_take(self->fd);
	snapshot = snapshot_take(clone);
	if (!poison(self->fd, PAGE))
		SKIP(return, "needs CONFIG_MEMORY_FAILURE");
	expect_only_page_1_lost(_metadata, clone);
	EXPECT_ERRNO(EIO, put_byte(clone, PAGE, 9));
	EXPECT_EQ(SIGBUS, try_store(map_range(clone, PAGE, PAGE, PROT_RW, MAP_SHARED), 9).signo);

	ASSERT_OK(ioc_punch(self->fd, 0, huge_size()));
	ASSERT_OK(ioc_punch(clone, PAGE, PAGE));
	EXPECT_OK(put_byte(clone, PAGE, 9));
	expect_only_page_1_lost(_metadata, snapshot);
}

TEST_F(poison, in_a_saved_copy_is_not_rolled_back_to)
{
	int snapshot;

	number_pages(self->fd, 3);
	snapshot = snapshot_take(self->fd);
	self->map[PAGE] = 9;
	if (!poison(snapshot, PAGE))
		SKIP(return, "needs CONFIG_MEMORY_FAILURE");
	expect_only_page_1_lost(_metadata, snapshot);
	EXPECT_ERRNO(EIO, snapshot_roll_back(self->fd, snapshot));
	EXPECT_EQ(9, self->map[PAGE]);
}

TEST_F(poison, under_a_snapshots_hole_loses_nothing)
{
	int snapshot = snapshot_take(self->fd);
	char *view = map_range(snapshot, 0, 2 * PAGE, PROT_READ, MAP_SHARED);

	if (!poison(snapshot, PAGE))
		SKIP(return, "needs CONFIG_MEMORY_FAILURE");
	EXPECT_EQ(0, try_load(view).signo);
	EXPECT_EQ(0, try_load(view + PAGE).signo);
}

/* The kernel cannot find the snapshot's mapping, so it cannot take the page out of it. */
TEST_F(poison, is_refused_under_a_snapshots_mapping)
{
	int snapshot, error;
	char *view;

	number_pages(self->fd, 3);
	snapshot = snapshot_take(self->fd);
	view = map_range(snapshot, 0, 3 * PAGE, PROT_READ, MAP_SHARED);
	ASSERT_EQ(2, view[PAGE]);
	error = poison_here(self->map + PAGE);
	if (error == EINVAL)
		SKIP(return, "needs CONFIG_MEMORY_FAILURE");
	/* Nor can it split a huge folio then, for which some kernels have another errno. */
	if (error != EHWPOISON || self->unit == PAGE)
		EXPECT_EQ(EBUSY, error);
	EXPECT_EQ(1, pages_present(view + PAGE, PAGE));
	expect_only_page_1_lost(_metadata, self->fd);
	expect_only_page_1_lost(_metadata, snapshot);
}

#define WITH_CONTROL(fixture)						\
	CONTROL_VARIANT(fixture); POISON_VARIANTS(fixture);		\
	WAY_VARIANT(fixture, untracked, WAY_FD, ALTMMAP_UNTRACKED)

OBJECT_FIXTURE(handled, WITH_CONTROL);

/* The first is a base page, and the second in a large folio. */
TEST_F(handled, succeeds_and_unmaps)
{
	static const int lost[] = { 1, 2 * RUN_FOLIO_PAGES + 5 };
	char *p = map_shared(&self->obj), *twin = map_shared(&self->obj);

	mark_pages(p, 0, 64);
	ASSERT_EQ(64, marks_mapped(twin, 0, 64));
	for (int i = 0; i < ARRAY_SIZE(lost); i++) {
		off_t at = lost[i] * PAGE;
		int error = poison_here(p + at);

		if (error == EINVAL)
			SKIP(return, "needs CONFIG_MEMORY_FAILURE");
		EXPECT_EQ(0, error);
		EXPECT_EQ(0, pages_present(p + at, PAGE) + pages_present(twin + at, PAGE));
		EXPECT_FAULT(SIGBUS, BUS_MCEERR_AR, twin + at, try_load(twin + at));
		EXPECT_ERRNO(EIO, byte_at(self->obj.fd, at));
	}
	EXPECT_EQ(62, marks_read(self->obj.fd, 0, 64));

	/* The old mappings keep a note of the failure in their page tables. */
	ASSERT_OK(object_punch(&self->obj, 0, OBJECT_SIZE));
	mark_pages(map_shared(&self->obj), 0, 64);
	EXPECT_EQ(64, marks_read(self->obj.fd, 0, 64));
}

#define BASE_PAGES(fixture)							\
	CONTROL_VARIANT(fixture); WAY_VARIANT(fixture, node, WAY_NODE, 0);	\
	WAY_VARIANT(fixture, untracked, WAY_MOUNT, ALTMMAP_UNTRACKED)

OBJECT_FIXTURE(unwritten, BASE_PAGES);

TEST_F(unwritten, is_not_lost_and_signals_nobody)
{
	char *p = map_shared(&self->obj);
	int error = poison_here(p + PAGE);

	if (error == EINVAL)
		SKIP(return, "needs CONFIG_MEMORY_FAILURE");
	EXPECT_EQ(0, error);
	EXPECT_EQ(0, signals);
	/* tmpfs keeps the poisoned page, and signals whoever touches it next. */
	if (variant->way == WAY_TMPFS)
		return;
	p = map_shared(&self->obj);
	ASSERT_EQ(0, try_load(p + PAGE).signo);
	EXPECT_TRUE(all_bytes(p + PAGE, 0, PAGE));
	p[PAGE] = 9;
	EXPECT_EQ(9, byte_at(self->obj.fd, PAGE));
}

TEST_F(unwritten, is_lost_once_it_is_written)
{
	char *p = map_shared(&self->obj);

	ASSERT_EQ(0, try_load(p).value + try_load(p + 2 * PAGE).value);
	p[0] = 9;
	ASSERT_OK(fsync(self->obj.fd) ?: put_byte(self->obj.fd, 2 * PAGE, 9));
	for (off_t at = 0; at <= 2 * PAGE; at += 2 * PAGE) {
		if (poison_here(p + at) == EINVAL)
			SKIP(return, "needs CONFIG_MEMORY_FAILURE");
		EXPECT_EQ(SIGBUS, try_load(map_shared(&self->obj) + at).signo);
	}
}

/* Being clean must not let the kernel take it away behind the object's back. */
TEST_F(unwritten, is_not_evicted)
{
	char *p = map_shared(&self->obj);

	ASSERT_EQ(0, try_load(p).value);
	ASSERT_OK(madvise(p, PAGE, MADV_DONTNEED));
	ASSERT_OK(drop_caches());
	/* tmpfs may let it go, and has the means to notice. */
	EXPECT_GE(pages_in_core(p, PAGE), variant->way != WAY_TMPFS);
}

#define KPF_PRIVATE 35

/* Private data holds a reference, so a page that left it behind would never be freed. */
TEST_F(unwritten, moves_with_its_private_data)
{
	int frames = open("/proc/kpageflags", O_RDONLY);
	char *p = map_shared(&self->obj);
	uint64_t before, after;

	REQUIRE(NEED_NUMA);
	ASSERT_EQ(0, try_load(p).value);
	ASSERT_EQ(8, pread(frames, &before, 8, frame_at(p) * 8));
	ASSERT_OK(numa_move(p, PAGE, 0) ?: numa_move(p, PAGE, 1));
	ASSERT_EQ(0, try_load(p).value);
	ASSERT_EQ(8, pread(frames, &after, 8, frame_at(p) * 8));
	EXPECT_EQ(before >> KPF_PRIVATE & 1, after >> KPF_PRIVATE & 1);
	ASSERT_OK(madvise(p, PAGE, MADV_DONTNEED) ?: drop_caches());
	if (variant->way != WAY_TMPFS)
		EXPECT_EQ(1, pages_in_core(p, PAGE));
}

TEST_HARNESS_MAIN
