// SPDX-License-Identifier: GPL-2.0
/* The other calls on a memory area, and where their results differ from tmpfs's. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <linux/perf_event.h>
#include <linux/userfaultfd.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <sys/xattr.h>

#include "lib/feature.h"
#include "lib/mapping.h"

#define TMPFS		(variant->way == WAY_TMPFS)
#define UPROBE_TYPE	"/sys/bus/event_source/devices/uprobe/type"

OBJECT_FIXTURE(vma, ALL_AND_CLONE);

/* Each of these flags would switch off some of the kernel's calls. */
TEST_F(vma, is_not_special)
{
	static const char * const special[] = { " mm ", " pf ", " io ", " de " };
	char *p = map_shared(&self->obj);

	touch_pages(p, 64 * PAGE, 9);
	for (int i = 0; i < ARRAY_SIZE(special); i++)
		EXPECT_FALSE(strstr(area_at(p).flags, special[i]));
}

TEST_F(vma, mprotect_of_one_page)
{
	char *p = map_shared(&self->obj);

	touch_pages(p, 3 * PAGE, 1);
	ASSERT_OK(mprotect(p + PAGE, PAGE, PROT_READ));
	EXPECT_FAULT(SIGSEGV, SEGV_ACCERR, p + PAGE, try_store(p + PAGE, 2));
	EXPECT_EQ(0, try_store(p, 2).signo);
	EXPECT_EQ(0, try_store(p + 2 * PAGE, 2).signo);
	EXPECT_EQ(1, p[PAGE]);
	ASSERT_OK(mprotect(p + PAGE, PAGE, PROT_RW));
	p[PAGE] = 3;
	EXPECT_EQ(3, byte_at(self->obj.fd, PAGE));
}

TEST_F(vma, split_areas_stay_split)
{
	char *p = map_range(self->obj.fd, 0, 3 * PAGE, PROT_RW, MAP_SHARED);

	ASSERT_OK(mprotect(p + PAGE, PAGE, PROT_READ));
	ASSERT_OK(mprotect(p + PAGE, PAGE, PROT_RW));
	EXPECT_EQ(TMPFS, area_at(p).end == p + 3 * PAGE);
	EXPECT_ERRNO(TMPFS ? 0 : EFAULT, mremap(p, 3 * PAGE, 4 * PAGE, MREMAP_MAYMOVE));
}

TEST_F(vma, mremap_grows_and_shrinks)
{
	char *p = map_shared(&self->obj), *to = map_anonymous(2 * OBJECT_SIZE);

	p[0] = 9;
	ASSERT_OK(object_resize(&self->obj, 2 * OBJECT_SIZE));
	p = mremap(p, OBJECT_SIZE, 2 * OBJECT_SIZE, MREMAP_MAYMOVE | MREMAP_FIXED, to);
	ASSERT_EQ(to, p);
	p[2 * OBJECT_SIZE - 1] = p[0];
	EXPECT_EQ(9, byte_at(self->obj.fd, 2 * OBJECT_SIZE - 1));

	ASSERT_EQ(p, mremap(p, 2 * OBJECT_SIZE, PAGE, 0));
	EXPECT_UNMAPPED(p + PAGE);
	EXPECT_EQ(9, p[0]);
}

/* With room after it, the kernel does not try to move the mapping, even if it may. */
TEST_F(vma, mremap_grows_in_place)
{
	char *p = map_shared(&self->obj);

	number_pages(self->obj.fd, 3);
	ASSERT_OK(munmap(p + PAGE, OBJECT_SIZE - PAGE));
	EXPECT_EQ(p, mremap(p, PAGE, 2 * PAGE, MREMAP_MAYMOVE));
	EXPECT_EQ(1, p[0]);
	EXPECT_EQ(2, try_load(p + PAGE).value);
}

TEST_F(vma, mremap_moves_to_any_alignment)
{
	char *p = map_shared(&self->obj), *to = map_anonymous(OBJECT_SIZE + PAGE) + PAGE;

	p[0] = 1;
	p[OBJECT_SIZE - 1] = 2;
	ASSERT_EQ(to, mremap(p, OBJECT_SIZE, OBJECT_SIZE, MREMAP_MAYMOVE | MREMAP_FIXED, to));
	EXPECT_UNMAPPED(p);
	EXPECT_EQ(1, to[0]);
	EXPECT_EQ(3, ++to[OBJECT_SIZE - 1]);
	ASSERT_OK(object_resize(&self->obj, PAGE));
	EXPECT_LOAD_SIGBUS(to + OBJECT_SIZE - 1);
}

TEST_F(vma, mremap_duplicates)
{
	char *p = map_shared(&self->obj), *twin = mremap(p, 0, PAGE, MREMAP_MAYMOVE);

	ASSERT_OK(twin);
	twin[0] = 9;
	EXPECT_EQ(9, p[0]);
	EXPECT_OK(mremap(p, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_DONTUNMAP, NULL));
	EXPECT_EQ(9, try_load(p).value);
}

TEST_F(vma, remap_file_pages)
{
	char *p = map_shared(&self->obj);

	number_pages(self->obj.fd, 3);
	ASSERT_OK(remap_file_pages(p, PAGE, 0, 2, 0));
	EXPECT_EQ(3, p[0]);
	EXPECT_EQ(2, p[PAGE]);
}

TEST_F(vma, locked_pages_can_be_cut_off)
{
	char *p = map_range(self->obj.fd, 0, huge_size(), PROT_RW, MAP_SHARED | MAP_LOCKED);

	p[PAGE] = 9;
	ASSERT_OK(object_resize(&self->obj, 0));
	EXPECT_LOAD_SIGBUS(p + PAGE);
}

TEST_F(vma, fork_leaves_page_tables_behind)
{
	char *p = map_shared(&self->obj);

	p[0] = 9;
	EXPECT_EQ(0, IN_CHILD(pages_present(p, PAGE)));
	EXPECT_EQ(9, IN_CHILD(p[0]));
	ASSERT_OK(madvise(p, OBJECT_SIZE, MADV_DONTFORK));
	EXPECT_EQ(SIGSEGV, IN_CHILD(try_load(p).signo));
	EXPECT_OK(madvise(p, OBJECT_SIZE, MADV_DOFORK));
}

TEST_F(vma, madvise_keeps_shared_data)
{
	static const int advice[] = {
		MADV_NORMAL, MADV_RANDOM, MADV_SEQUENTIAL, MADV_WILLNEED, MADV_COLD, MADV_PAGEOUT,
		MADV_DONTNEED, MADV_HUGEPAGE, MADV_NOHUGEPAGE,
	};
	char *p = map_shared(&self->obj);

	for (int i = 0; i < ARRAY_SIZE(advice); i++) {
		p[0] = i + 1;
		EXPECT_OK(madvise(p, OBJECT_SIZE, advice[i]));
		EXPECT_EQ(i + 1, try_load(p).value);
	}
	EXPECT_ERRNO(EINVAL, madvise(p, PAGE, MADV_FREE));
}

TEST_F(vma, madvise_dontneed_drops_private_copies)
{
	char *p = map_private(&self->obj);

	number_pages(self->obj.fd, 1);
	p[0] = 9;
	ASSERT_OK(madvise(p, PAGE, MADV_DONTNEED));
	EXPECT_EQ(1, p[0]);
}

TEST_F(vma, madvise_populate)
{
	char *p = map_range(self->obj.fd, OBJECT_SIZE - 4 * PAGE, 5 * PAGE, PROT_RW, MAP_SHARED);

	EXPECT_OK(madvise(p, 2 * PAGE, MADV_POPULATE_READ));
	EXPECT_OK(madvise(p + PAGE, 3 * PAGE, MADV_POPULATE_WRITE));
	EXPECT_EQ(4, pages_present(p, 5 * PAGE));
	EXPECT_ERRNO(EFAULT, madvise(p, 5 * PAGE, MADV_POPULATE_READ));
}

TEST_F(vma, madvise_dodump_undoes_dontdump)
{
	char *p = map_shared(&self->obj);

	ASSERT_OK(madvise(p, OBJECT_SIZE, MADV_DONTDUMP));
	EXPECT_TRUE(strstr(area_at(p).flags, " dd "));
	EXPECT_OK(madvise(p, OBJECT_SIZE, MADV_DODUMP));
	EXPECT_FALSE(strstr(area_at(p).flags, " dd "));
}

TEST_F(vma, no_userfaultfd_modes)
{
	static const struct {
		uint64_t mode, on_tmpfs;
	} modes[] = {
		{ UFFDIO_REGISTER_MODE_MISSING,	UFFD_FEATURE_MISSING_SHMEM },
		{ UFFDIO_REGISTER_MODE_MINOR,	UFFD_FEATURE_MINOR_SHMEM },
		{ UFFDIO_REGISTER_MODE_WP,	UFFD_FEATURE_WP_HUGETLBFS_SHMEM },
	};
	struct uffdio_api api = { .api = UFFD_API };
	int uffd = syscall(SYS_userfaultfd, 0);

	REQUIRE(NEED_USERFAULTFD);
	ASSERT_OK(ioctl(uffd, UFFDIO_API, &api));
	for (int i = 0; i < ARRAY_SIZE(modes); i++) {
		struct uffdio_register range = {
			.range = { (uintptr_t)map_shared(&self->obj), OBJECT_SIZE },
			.mode = modes[i].mode,
		};

		EXPECT_ERRNO(TMPFS && api.features & modes[i].on_tmpfs ? 0 : EINVAL,
			     ioctl(uffd, UFFDIO_REGISTER, &range));
	}
}

/* A function that only returns. */
#ifdef __aarch64__
static const unsigned char function[] = { 0xc0, 0x03, 0x5f, 0xd6 };
#else
static const unsigned char function[] = { 0xc3 };
#endif

/* For one CPU: a task's event would have the kernel patch its scheduler, which upsets QEMU 7.2. */
static int probe_open(int fd)
{
	int cpu = sched_getcpu();
	char path[32];
	struct perf_event_attr probe = {
		.size = sizeof(probe), .type = read_number(UPROBE_TYPE),
		.uprobe_path = (uintptr_t)path, .probe_offset = PAGE,
	};
	cpu_set_t set;

	CPU_ZERO(&set);
	CPU_SET(cpu, &set);
	sprintf(path, "/proc/self/fd/%d", fd);
	return sched_setaffinity(0, sizeof(set), &set) ?:
	       syscall(SYS_perf_event_open, &probe, -1, cpu, -1, 0);
}

static long long probe_hits(int probe)
{
	long long hits;

	return read(probe, &hits, sizeof(hits)) < 0 ? -1 : hits;
}

static void *map_function(int fd)
{
	return map_range(fd, 0, OBJECT_SIZE, PROT_READ | PROT_EXEC, MAP_PRIVATE) + PAGE;
}

static void call(void (*fn)(void))
{
	fn();
}

static bool has_function(int fd)
{
	char *p = map_range(fd, PAGE, PAGE, PROT_READ, MAP_SHARED);

	return byte_at(fd, PAGE) == function[0] && !memcmp(p, function, sizeof(function));
}

/* Calls through mappings made before and after the probe count, and the relative's do not. */
static void expect_probe_fires(struct __test_metadata *_metadata, int fd, int relative)
{
	void *before = map_function(fd), *other = map_function(relative), *after;
	long long used = used_memory();
	int probe;

	call(before);
	call(other);
	probe = probe_open(fd);
	ASSERT_OK(probe);
	after = map_function(fd);
	call(before);
	call(after);
	EXPECT_EQ(2, probe_hits(probe));
	call(other);
	EXPECT_EQ(fd == relative ? 3 : 2, probe_hits(probe));
	EXPECT_TRUE(has_function(fd));
	EXPECT_TRUE(has_function(relative));

	close(probe);
	call(before);
	call(after);
	EXPECT_EQ(0, memcmp(before, function, sizeof(function)));
	EXPECT_TRUE(has_function(fd));
	EXPECT_TRUE(has_function(relative));
	EXPECT_GE(used, used_memory());
	munmap(before - PAGE, OBJECT_SIZE);
	munmap(after - PAGE, OBJECT_SIZE);
	munmap(other - PAGE, OBJECT_SIZE);
}

TEST_F(vma, uprobes)
{
	int fd = self->obj.fd, copy, snapshot;

	if (read_number(UPROBE_TYPE) < 0)
		SKIP(return, "needs CONFIG_UPROBE_EVENTS");
	ASSERT_OK(pwrite(fd, function, sizeof(function), PAGE));
	/* The kernel takes only regular files. */
	if (variant->way == WAY_NODE) {
		EXPECT_ERRNO(EINVAL, probe_open(fd));
		return;
	}
	expect_probe_fires(_metadata, fd, fd);
	if (TMPFS || variant->mode & ALTMMAP_UNTRACKED)
		return;

	if (variant->way == WAY_MOUNT) {
		copy = open_beside(&self->obj, "copy", O_RDWR | O_CREAT);
		ASSERT_OK(reflink(copy, fd));
	} else {
		copy = clone_take(fd);
	}
	snapshot = snapshot_take(fd);
	expect_probe_fires(_metadata, copy, fd);
	expect_probe_fires(_metadata, snapshot, copy);
	expect_probe_fires(_metadata, fd, copy);
	EXPECT_TRUE(has_function(snapshot));
}

TEST_F(vma, no_seals_and_xattrs_only_on_a_mount)
{
	int fd = self->obj.fd;

	EXPECT_ERRNO(TMPFS ? 0 : EINVAL, fcntl(fd, F_GET_SEALS));
	/* A node's attributes are devtmpfs's business. */
	if (variant->way != WAY_NODE)
		EXPECT_ERRNO(variant->way == WAY_FD ? EOPNOTSUPP : 0,
			     fsetxattr(fd, "trusted.x", "x", 1, 0));
}

TEST_HARNESS_MAIN
