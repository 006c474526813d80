// SPDX-License-Identifier: GPL-2.0
/* Backed objects: loading, and evicting at each kind of limit. */
#include <fcntl.h>
#include <sys/stat.h>

#include "kselftest_harness.h"
#include "lib/cgroup.h"
#include "lib/mapping.h"
#include "lib/memory.h"
#include "filesystem.h"

#define PAGES	256
#define BOUND	32

FS_FIXTURE(memory, PAGES);

TEST_F(memory, loads_on_demand_and_reads_ahead)
{
	struct backed *b = &self->b;

	ASSERT_OK(backed_start(b, 0, 0));
	EXPECT_EQ(0, ioc_info(b->fd).resident_pages);
	EXPECT_TRUE(loads_as_created(b->map, 200, 1));
	EXPECT_LE(ioc_info(b->fd).resident_pages, BOUND);
	EXPECT_TRUE(loads_as_created(b->map, 0, 128));
	EXPECT_LT(ioc_info(b->fd).faults, 128 / 4);
}

TEST_F(memory, max_resident_holds)
{
	const int bound = ALTMMAP_MIN_RESIDENT_PAGES;
	struct backed *b = &self->b;

	ASSERT_OK(backed_start(b, 0, (bound + 1) * PAGE - 1));
	EXPECT_EQ(bound * PAGE, ioc_info(b->fd).max_resident);
	/* In order, then not; by loads and by calls. */
	for (int i = 0; i < 2 * PAGES; i++) {
		int page = i < PAGES ? i : i * 37 % PAGES;

		ASSERT_TRUE(i / 50 % 2 ? reads_as_created(b->fd, page, 1) :
					 loads_as_created(b->map, page, 1));
		ASSERT_LE(ioc_info(b->fd).resident_pages, bound);
	}
	EXPECT_GE(ioc_info(b->fd).evictions, PAGES);
}

/* Room for BOUND pages, by either limit. */
static void dirty_pages_fill(struct __test_metadata *_metadata, struct backed *b)
{
	char *other = b->map + BOUND * PAGE, byte;

	ASSERT_TRUE(loads_as_created(b->map, 0, PAGES));
	for (int page = 0; page < BOUND; page++)
		ASSERT_EQ(0, try_store(b->map + page * PAGE, 'a').signo);
	EXPECT_EQ(SIGBUS, try_load(other).signo);
	EXPECT_EQ(SIGBUS, try_store(other, 'x').signo);
	EXPECT_ERRNO(ENOSPC, pread(b->fd, &byte, 1, BOUND * PAGE));
	EXPECT_ERRNO(ENOSPC, pwrite(b->fd, "x", 1, BOUND * PAGE));
	EXPECT_EQ(0, try_store(b->map, 'b').signo);
	EXPECT_EQ(BOUND, ioc_info(b->fd).resident_pages);
	EXPECT_TRUE(reads_as_created(b->file, 0, PAGES));

	ASSERT_OK(fsync(b->fd));
	EXPECT_TRUE(loads_as_created(b->map, BOUND, PAGES - BOUND));
	for (int page = 0; page < BOUND; page++)
		EXPECT_EQ(page ? 'a' : 'b', try_load(b->map + page * PAGE).value);
}

TEST_F(memory, dirty_pages_at_max_resident)
{
	ASSERT_OK(backed_start(&self->b, 0, BOUND * PAGE));
	dirty_pages_fill(_metadata, &self->b);
}

TEST_F(memory, dirty_pages_at_max_memory)
{
	ASSERT_OK(backed_start(&self->b, 0, 0));
	ASSERT_OK(max_memory_leave(BOUND * PAGE));
	dirty_pages_fill(_metadata, &self->b);
}

TEST_F(memory, clean_pages_make_way_for_other_objects)
{
	struct backed *b = &self->b;
	int other = fd_create(PAGES * PAGE, 0);

	ASSERT_OK(backed_start(b, 0, 0));
	b->map[0] = 'a';
	ASSERT_TRUE(loads_as_created(b->map, 1, PAGES - 1));
	ASSERT_OK(max_memory_leave(0));
	EXPECT_OK(write_bytes(other, 0, PAGES / 2 * PAGE, 'w'));
	EXPECT_OK(ioc_reserve(other, 0, (PAGES - 1) * PAGE));
	EXPECT_ERRNO(ENOSPC, ioc_reserve(other, 0, PAGES * PAGE));
	EXPECT_EQ(1, ioc_info(b->fd).resident_pages);
	EXPECT_EQ('a', b->map[0]);
}

TEST_F(memory, eviction_keeps_private_copies_and_holes)
{
	struct backed *b = &self->b;
	char *private;

	ASSERT_OK(backed_start(b, 0, BOUND * PAGE));
	private = mmap(NULL, b->size, PROT_RW, MAP_PRIVATE, b->fd, 0);
	ASSERT_OK(private);
	private[0] = 'p';
	ASSERT_OK(ioc_punch(b->fd, PAGE, PAGE));
	EXPECT_EQ(0, b->map[PAGE]);
	EXPECT_TRUE(loads_as_created(private, 2, PAGES - 2));
	EXPECT_EQ('p', private[0]);
	EXPECT_EQ(0, b->map[PAGE]);
}

TEST_F(memory, locking_keeps_clean_pages)
{
	struct backed *b = &self->b;
	char *locked, *mlocked;

	ASSERT_OK(backed_start(b, 0, BOUND * PAGE));
	locked = mmap(NULL, 4 * PAGE, PROT_READ, MAP_SHARED | MAP_LOCKED, b->fd, 0);
	mlocked = mmap(NULL, 4 * PAGE, PROT_READ, MAP_SHARED, b->fd, 8 * PAGE);
	ASSERT_OK(mlock(mlocked, 4 * PAGE));
	ASSERT_TRUE(reads_as_created(b->fd, 0, PAGES));
	EXPECT_EQ(4, pages_present(locked, 4 * PAGE));
	EXPECT_EQ(4, pages_present(mlocked, 4 * PAGE));
	EXPECT_EQ(ioc_info(b->fd).resident_pages, pages_in_core(b->map, b->size));
}

static bool rewrites_its_share(struct backed *b, int first, int step)
{
	for (int page = first, n = 1; page < PAGES; page += step, n++) {
		b->map[page * PAGE] = 'a' + first;
		if (b->map[page * PAGE + 1] != backed_byte(page) || (n % 8 == 0 && fsync(b->fd)))
			return false;
	}
	return true;
}

TEST_F(memory, loads_commits_and_evictions_race)
{
	struct backed *b = &self->b;
	pid_t writers[2];

	ASSERT_OK(backed_start(b, 0, 2 * BOUND * PAGE));
	for (int i = 0; i < 2; i++) {
		writers[i] = child_fork();
		if (!writers[i])
			_exit(!rewrites_its_share(b, i, 2));
	}
	for (int i = 0; i < 4 * PAGES; i++)
		ASSERT_TRUE(reads_as(b->fd, i % PAGES * PAGE + 1, 64, backed_byte(i % PAGES)));
	for (int i = 0; i < 2; i++)
		EXPECT_EQ(0, child_wait(writers[i]));
	for (int page = 0; page < PAGES; page++)
		ASSERT_EQ('a' + page % 2, byte_at(b->file, page * PAGE));
}

/* Reads on into the hole after the file's first pages. */
static bool read_hole(struct backed *b, off_t *at, off_t length)
{
	char *window = mmap(NULL, length, PROT_READ, MAP_SHARED, b->fd, b->size + *at);
	bool zeroes = window != MAP_FAILED;

	for (off_t i = 0; zeroes && i < length; i += PAGE)
		zeroes = !window[i];
	*at += length;
	return zeroes && !munmap(window, length);
}

FIXTURE(pressure) {
	struct backed b;
	char cgroup[64];
};

/* A file far larger than RAM, with one dirty page, and no limit of altmmap's own. */
FIXTURE_SETUP(pressure)
{
	REQUIRE(NEED_DISK | NEED_MEMCG);
	snprintf(self->cgroup, sizeof(self->cgroup), "/sys/fs/cgroup/backing.%d", getpid());
	ASSERT_OK(backed_create(&self->b, NULL, PAGES * PAGE));
	ASSERT_OK(ftruncate(self->b.file, 4 * TiB));
	ASSERT_OK(backed_start(&self->b, 0, 0));
	ASSERT_OK(max_memory_leave(8 * TiB));
	ASSERT_OK(mkdir(self->cgroup, 0755));
	self->b.map[0] = 'a';
}

FIXTURE_TEARDOWN_PARENT(pressure)
{
	EXPECT_OK(max_memory_restore());
	EXPECT_OK(backed_remove(&self->b));
	EXPECT_OK(rmdir(self->cgroup));
	EXPECT_OK(memcg_destroy());
}

static void expect_survived(struct __test_metadata *_metadata, struct backed *b)
{
	EXPECT_GT(ioc_info(b->fd).evictions, 0);
	EXPECT_EQ('a', b->map[0]);
	EXPECT_TRUE(loads_as_created(b->map, 1, PAGES - 1));
	EXPECT_TRUE(reads_as_created(b->file, 0, 1));
}

TEST_F(pressure, cgroup)
{
	const off_t limit = 2048 * PAGE;
	off_t at = 0;

	ASSERT_OK(write_number(limit, "%s/memory.max", self->cgroup));
	EXPECT_EQ(0, IN_CHILD(write_text("0", "%s/cgroup.procs", self->cgroup) ||
			      !loads_as_created(self->b.map, 1, PAGES - 1) ||
			      !read_hole(&self->b, &at, 4 * limit)));
	EXPECT_LE(ioc_info(self->b.fd).resident_pages, limit / PAGE + 1);
	EXPECT_EQ(0, read_field("oom_kill", "%s/memory.events", self->cgroup));
	expect_survived(_metadata, &self->b);
}

TEST_F(pressure, cgroup_leaves_other_cgroups_pages)
{
	struct backed *b = &self->b;
	off_t at = 0;

	ASSERT_OK(memcg_create() ?: memcg_enter());
	ASSERT_TRUE(loads_as_created(b->map, 1, PAGES - 1));
	ASSERT_OK(write_number(1024 * PAGE, "%s/memory.max", self->cgroup));
	EXPECT_EQ(0, IN_CHILD(write_text("0", "%s/cgroup.procs", self->cgroup) ||
			      !read_hole(b, &at, 2048 * PAGE)));
	EXPECT_GT(ioc_info(b->fd).evictions, 0);
	EXPECT_EQ(PAGES, pages_present(b->map, b->size));
}

static int load_in_a_child_cgroup(const char *cgroup, struct backed *b, off_t length)
{
	char child[128];
	off_t at = 0;

	snprintf(child, sizeof(child), "%s/child", cgroup);
	return write_text("+memory", "%s/cgroup.subtree_control", cgroup) || mkdir(child, 0755) ||
	       IN_CHILD(write_text("0", "%s/cgroup.procs", child) || !read_hole(b, &at, length)) ||
	       rmdir(child);
}

TEST_F(pressure, parent_reclaims_for_a_removed_cgroup)
{
	ASSERT_EQ(0, load_in_a_child_cgroup(self->cgroup, &self->b, 1024 * PAGE));
	/* The pages pass to the parent some time after the rmdir. */
	for (int i = 0; i < 600 && !ioc_info(self->b.fd).evictions; i++) {
		usleep(100000);
		write_number(1024 * PAGE, "%s/memory.reclaim", self->cgroup);
	}
	EXPECT_GT(ioc_info(self->b.fd).evictions, 0);
}

/* What a commit puts into files on tmpfs stays in memory. */
TEST_F(pressure, commits_charge_whoever_attached)
{
	int file = memfd_create("file", 0), journal = memfd_create("journal", 0), node, fd;

	ASSERT_OK(ftruncate(file, PAGES * PAGE));
	ASSERT_OK(memcg_create() ?: memcg_enter());
	node = attach_fds(file, journal, 0, 0);
	fd = node_open(node, O_RDWR);
	EXPECT_OK(write_bytes(fd, 0, PAGES * PAGE, 'w') ?: fsync(fd));
	EXPECT_GE(memcg_get("memory.stat", "shmem "), PAGES * PAGE);
	EXPECT_OK(close(fd) ?: node_destroy(node));
}

TEST_F_TIMEOUT(pressure, global, 600)
{
	off_t ram = read_field("MemTotal:", "/proc/meminfo") * KiB, at = 0;
	off_t taken = read_field("MemAvailable:", "/proc/meminfo") * KiB - 96 * MiB;
	int hog = fd_create(taken, ALTMMAP_HUGE);
	struct backed *b = &self->b;

	/* Taking most of the RAM at once is quicker than reading that much. */
	ASSERT_OK(ioc_reserve(hog, 0, taken));
	ASSERT_TRUE(loads_as_created(b->map, 1, PAGES - 1));
	while (ioc_info(b->fd).evictions < 32 * MiB / PAGE && at < 2 * ram)
		ASSERT_TRUE(read_hole(b, &at, 8 * MiB));
	expect_survived(_metadata, b);
}

TEST_HARNESS_MAIN
