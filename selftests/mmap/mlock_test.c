// SPDX-License-Identifier: GPL-2.0
/* mlock(2) means what it does on tmpfs. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <limits.h>
#include <sys/swap.h>

#include "lib/cgroup.h"
#include "lib/mapping.h"
#include "lib/memory.h"

#define PAGES		64
#define LENGTH		(PAGES * PAGE)
#define SWAP_PAGES	2048

static long long locked_bytes(void)
{
	return read_field("VmLck:", "/proc/self/status") * KiB;
}

OBJECT_FIXTURE(mlock, ALL_AND_CLONE);

TEST_F(mlock, populates_and_is_counted)
{
	char *p = map_shared(&self->obj);

	ASSERT_OK(mlock(p, LENGTH));
	EXPECT_EQ(PAGES, pages_present(p, LENGTH));
	EXPECT_EQ(LENGTH, locked_bytes());
	mark_pages(p, 0, PAGES);
	ASSERT_OK(munlock(p, LENGTH));
	EXPECT_EQ(0, locked_bytes());
	EXPECT_EQ(PAGES, marks_read(self->obj.fd, 0, PAGES));
}

TEST_F(mlock, refuses_what_would_discard)
{
	char *p = map_shared(&self->obj);

	mark_pages(p, 0, PAGES);
	ASSERT_OK(mlock(p, LENGTH));
	EXPECT_ERRNO(EINVAL, madvise(p, LENGTH, MADV_REMOVE));
	EXPECT_ERRNO(EINVAL, madvise(p, LENGTH, MADV_DONTNEED));
	EXPECT_ERRNO(EINVAL, madvise(p, LENGTH, MADV_PAGEOUT));
	EXPECT_ERRNO(EBUSY, msync(p, LENGTH, MS_INVALIDATE));
	EXPECT_EQ(PAGES, pages_present(p, LENGTH));
	EXPECT_EQ(PAGES, marks_mapped(p, 0, PAGES));

	ASSERT_OK(munlock(p, LENGTH));
	EXPECT_OK(msync(p, LENGTH, MS_INVALIDATE));
	EXPECT_OK(madvise(p, LENGTH, MADV_DONTNEED));
}

TEST_F(mlock, on_fault_allocates_only_what_is_touched)
{
	char *p = map_shared(&self->obj);

	ASSERT_OK(mlock2(p, OBJECT_SIZE, MLOCK_ONFAULT));
	EXPECT_EQ(OBJECT_SIZE, locked_bytes());
	EXPECT_EQ(0, pages_in_core(p, OBJECT_SIZE));
	mark_pages(p, 0, 40);
	EXPECT_EQ(FOLIO == PAGE ? 40 : FOLIO / PAGE, pages_in_core(p, OBJECT_SIZE));
}

#define SWAP_VARIANTS(fixture) CONTROL_VARIANT(fixture); WAY_VARIANTS(fixture, node, WAY_NODE)

FIXTURE(swap) {
	struct object obj;
	char path[PATH_MAX];
};

OBJECT_VARIANTS(swap, SWAP_VARIANTS);

/* As mkswap does it: the version and the last page at 1 KiB, and the magic at the page's end. */
static int swap_on(const char *path)
{
	char *data = map_anonymous(SWAP_PAGES * PAGE);
	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL, 0600);

	memcpy(data + KiB, (uint32_t []) { 1, SWAP_PAGES - 1 }, 2 * sizeof(uint32_t));
	memcpy(data + PAGE - 10, "SWAPSPACE2", 10);
	if (write(fd, data, SWAP_PAGES * PAGE) != SWAP_PAGES * PAGE || fsync(fd) || close(fd))
		die("a swap file");
	return swapon(path, 0);
}

FIXTURE_SETUP(swap)
{
	REQUIRE(NEED_DISK | NEED_MEMCG);
	REQUIRE_MODE(variant->mode);
	snprintf(self->path, sizeof(self->path), "%s/swap.%d", scratch_dir(), getpid());
	if (swap_on(self->path)) {
		unlink(self->path);
		SKIP(return, "needs CONFIG_SWAP, and a scratch disk that takes a swap file");
	}
	ASSERT_OK(object_create(&self->obj, variant->way, variant->mode, OBJECT_SIZE));
	ASSERT_OK(memcg_create() ?: memcg_set("memory.swap.max", "max") ?: memcg_enter());
}

FIXTURE_TEARDOWN_PARENT(swap)
{
	EXPECT_OK(object_destroy(&self->obj));
	EXPECT_OK(swapoff(self->path));
	EXPECT_OK(unlink(self->path));
	EXPECT_OK(memcg_destroy());
}

TEST_F(swap, takes_private_copies_unless_locked)
{
	char *locked = map_private(&self->obj), *loose = map_private(&self->obj);

	ASSERT_OK(mlock(locked, LENGTH));
	mark_pages(locked, 0, PAGES);
	mark_pages(loose, 0, PAGES);
	/* This asks for more than there is, and so fails. */
	for (int i = 0; i < 3; i++)
		memcg_set("memory.reclaim", "64M");
	EXPECT_LT(pages_present(loose, LENGTH), PAGES);
	EXPECT_EQ(PAGES, pages_present(locked, LENGTH));
	EXPECT_EQ(PAGES, marks_mapped(loose, 0, PAGES));
}

TEST_F(swap, takes_no_shared_pages)
{
	char *p = map_shared(&self->obj);

	mark_pages(p, 0, PAGES);
	for (int i = 0; i < 3; i++)
		memcg_set("memory.reclaim", "64M");
	EXPECT_EQ(variant->way != WAY_TMPFS, pages_present(p, LENGTH) == PAGES);
	EXPECT_EQ(PAGES, marks_mapped(p, 0, PAGES));
}

TEST_HARNESS_MAIN
