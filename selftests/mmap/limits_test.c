// SPDX-License-Identifier: GPL-2.0
/* What memory costs, who pays, and what happens when there is no more. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <sys/stat.h>

#include "lib/mapping.h"

#define CGROUP	"/sys/fs/cgroup/altmmap_limits"

FIXTURE(limits) {
	struct object obj;
};

OBJECT_VARIANTS(limits, ALTMMAP_VARIANTS);

FIXTURE_SETUP(limits)
{
	REQUIRE_MODE(variant->mode);
	ASSERT_OK(object_create(&self->obj, variant->way, variant->mode, OBJECT_SIZE));
}

FIXTURE_TEARDOWN_PARENT(limits)
{
	rmdir(CGROUP);
	EXPECT_OK(max_memory_restore());
	EXPECT_OK(object_destroy(&self->obj));
}

TEST_F(limits, sparse_object_costs_what_is_touched)
{
	static const off_t places[] = { 0, 4 * GiB, 5 * TiB, 16 * TiB - 1024 * MiB };
	long long before = used_memory();

	ASSERT_OK(object_resize(&self->obj, 16 * TiB));
	for (int i = 0; i < ARRAY_SIZE(places); i++)
		map_range(self->obj.fd, places[i], huge_size(), PROT_RW, MAP_SHARED)[0] = 9;
	EXPECT_EQ(before + 4 * FOLIO, used_memory());
	EXPECT_EQ(5 * TiB, lseek(self->obj.fd, 5 * GiB, SEEK_DATA));
	ASSERT_OK(object_punch(&self->obj, 0, 16 * TiB));
	EXPECT_EQ(before, used_memory());
}

TEST_F(limits, largest_size)
{
	off_t most = ALTMMAP_MAX_SIZE;
	int fd = self->obj.fd;

	ASSERT_OK(object_resize(&self->obj, most));
	EXPECT_EQ(1, pwrite(fd, "xy", 2, most - 1));
	EXPECT_ERRNO(variant->way == WAY_NODE ? ENOSPC : EFBIG, pwrite(fd, "x", 1, most));
	EXPECT_EQ('x', byte_at(fd, most - 1));
	EXPECT_ERRNO(ENOSPC, object_reserve(&self->obj, 0, most));
	EXPECT_EQ(most, size_of(fd));
}

TEST_F(limits, reused_pages_are_zeroed)
{
	size_t length = 32 * PAGE;
	char *p = map_shared(&self->obj);

	memset(p, 0xff, length);
	ASSERT_OK(object_punch(&self->obj, 0, OBJECT_SIZE));
	ASSERT_EQ(1, pwrite(self->obj.fd, "", 1, 100));
	ASSERT_OK(object_reserve(&self->obj, PAGE, 8 * PAGE));
	EXPECT_TRUE(all_bytes(p, 0, length));
}

TEST_F(limits, at_max_memory_nothing_is_lost)
{
	char *p = map_shared(&self->obj), buffer[2 * PAGE];
	int fd = self->obj.fd;

	ASSERT_OK(max_memory_leave(4 * PAGE));
	touch_pages(p, 4 * PAGE, 9);
	EXPECT_STORE_SIGBUS(p + 4 * PAGE);
	EXPECT_LOAD_SIGBUS(p + huge_size());
	EXPECT_ERRNO(ENOSPC, pwrite(fd, "x", 1, 4 * PAGE));
	EXPECT_ERRNO(ENOSPC, object_reserve(&self->obj, 0, 5 * PAGE));
	EXPECT_EQ(0, byte_at(fd, 4 * PAGE));

	memset(buffer, 9, sizeof(buffer));
	EXPECT_EQ(PAGE, pwrite(fd, buffer, 2 * PAGE, 3 * PAGE));
	for (int i = 0; i < 4; i++)
		ASSERT_EQ(9, p[i * PAGE]);

	ASSERT_OK(object_punch(&self->obj, 0, PAGE));
	EXPECT_EQ(0, try_store(p + 4 * PAGE, 9).signo);
}

TEST_F(limits, max_memory_is_for_all_objects)
{
	int other = fd_create(2 * PAGE, 0);

	ASSERT_OK(max_memory_leave(2 * PAGE));
	number_pages(other, 2);
	EXPECT_ERRNO(ENOSPC, pwrite(self->obj.fd, "x", 1, 0));
	ASSERT_OK(close(other));
	EXPECT_EQ(1, pwrite(self->obj.fd, "x", 1, 0));
}

TEST_F(limits, reserved_range_needs_no_room)
{
	char *p = map_shared(&self->obj);

	ASSERT_OK(object_reserve(&self->obj, PAGE + 1, 3 * PAGE));
	ASSERT_OK(write_number(0, MAX_MEMORY_PATH));
	for (int i = 1; i < 5; i++)
		ASSERT_EQ(0, try_store(p + i * PAGE, 9).signo);
	EXPECT_EQ(1, pwrite(self->obj.fd, "x", 1, 4 * PAGE));
	EXPECT_OK(object_reserve(&self->obj, PAGE, 4 * PAGE));
	EXPECT_STORE_SIGBUS(p + huge_size());
}

TEST_F(limits, reserving_five_with_room_for_four)
{
	long long before = used_memory();

	ASSERT_OK(max_memory_leave(4 * PAGE));
	EXPECT_ERRNO(ENOSPC, object_reserve(&self->obj, 0, 5 * PAGE));
	if (variant->way != WAY_NODE)
		EXPECT_ERRNO(ENOSPC, fallocate(self->obj.fd, 0, OBJECT_SIZE, 5 * PAGE));
	EXPECT_EQ(before, used_memory());
	EXPECT_EQ(OBJECT_SIZE, size_of(self->obj.fd));
	EXPECT_OK(object_reserve(&self->obj, 0, 4 * PAGE));
}

static int touch_in_cgroup(char *p, size_t length)
{
	if (write_text("0", CGROUP "/cgroup.procs"))
		return errno;
	touch_pages(p, length, 9);
	return 0;
}

TEST_F(limits, charged_to_the_toucher)
{
	char *p = map_shared(&self->obj);

	REQUIRE(NEED_MEMCG);
	ASSERT_OK(mkdir(CGROUP, 0700));
	ASSERT_EQ(0, IN_CHILD(touch_in_cgroup(p, OBJECT_SIZE)));
	EXPECT_GE(read_number(CGROUP "/memory.current"), OBJECT_SIZE);
	ASSERT_OK(object_resize(&self->obj, 0));
	/* A limit below the usage drains the charges that each CPU keeps in stock. */
	ASSERT_OK(write_number(0, CGROUP "/memory.high"));
	EXPECT_LT(read_number(CGROUP "/memory.current"), huge_size());
}

TEST_F(limits, memory_max_holds)
{
	long long before = used_memory();
	char *p;

	REQUIRE(NEED_MEMCG);
	ASSERT_OK(object_resize(&self->obj, 4 * OBJECT_SIZE));
	p = map_range(self->obj.fd, 0, 4 * OBJECT_SIZE, PROT_RW, MAP_SHARED);
	ASSERT_OK(mkdir(CGROUP, 0700));
	ASSERT_OK(write_number(OBJECT_SIZE, CGROUP "/memory.max"));
	EXPECT_EQ(128 + SIGKILL, IN_CHILD(touch_in_cgroup(p, 4 * OBJECT_SIZE)));
	/* The task that is being killed may overdraw by the fault it is in. */
	EXPECT_LE(used_memory() - before, OBJECT_SIZE + huge_size());
	EXPECT_EQ(9, p[0]);
}

TEST_F(limits, never_paged_out)
{
	char *p = map_shared(&self->obj);

	touch_pages(p, 4 * PAGE, 9);
	ASSERT_OK(madvise(p, OBJECT_SIZE, MADV_PAGEOUT));
	EXPECT_EQ(4, pages_present(p, 4 * PAGE));
	EXPECT_EQ(9, p[0]);
}

FIXTURE(nodes) {
	int made[ALTMMAP_MAX_NODES + 1];
	int count;
};

FIXTURE_SETUP(nodes)
{
}

FIXTURE_TEARDOWN_PARENT(nodes)
{
	while (self->count)
		EXPECT_OK(node_destroy(self->made[--self->count]));
}

TEST_F_TIMEOUT(nodes, run_out, 600)
{
	int node;

	while (self->count <= ALTMMAP_MAX_NODES && (node = node_create(PAGE, 0)) >= 0)
		self->made[self->count++] = node;
	ASSERT_EQ(ENOSPC, errno);
	node = self->made[self->count - 1];
	EXPECT_EQ(ALTMMAP_MAX_NODES - 1, node);
	EXPECT_EQ(0, byte_at(node_open(node, O_RDONLY), 0));
	EXPECT_OK(fd_create(PAGE, 0));
}

TEST_HARNESS_MAIN
