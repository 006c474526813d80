// SPDX-License-Identifier: GPL-2.0
/* Who sees a store: every user of the object, or only the private mapping. */
#include <fcntl.h>
#include <kselftest_harness.h>

#include "lib/mapping.h"

#define RACE_PAGES 128

OBJECT_FIXTURE(coherence, ALL_AND_CLONE);

TEST_F(coherence, shared_with_read_and_write)
{
	char *p = map_shared(&self->obj), text[6] = "";
	off_t across = huge_size() - 2;

	EXPECT_EQ(0, p[across]);
	ASSERT_EQ(5, pwrite(self->obj.fd, "write", 5, across));
	EXPECT_EQ(0, memcmp(p + across, "write", 5));
	memcpy(p + across, "store", 5);
	ASSERT_EQ(5, pread(self->obj.fd, text, 5, across));
	EXPECT_STREQ("store", text);
}

static int map_afresh_and_add(struct object *obj, off_t offset)
{
	char *p = map_range(object_open(obj, O_RDWR), offset, PAGE, PROT_RW, MAP_SHARED);

	return ++p[0];
}

TEST_F(coherence, shared_between_processes)
{
	char *p = map_shared(&self->obj);

	p[PAGE] = 5;
	EXPECT_EQ(6, IN_CHILD(map_afresh_and_add(&self->obj, PAGE)));
	EXPECT_EQ(6, p[PAGE]);

	/* A hole that was only read must not be left showing a page of zeroes. */
	EXPECT_EQ(0, p[huge_size()]);
	EXPECT_EQ(1, IN_CHILD(map_afresh_and_add(&self->obj, huge_size())));
	EXPECT_EQ(1, p[huge_size()]);
}

static int add_to_each_page(char *p, int gate)
{
	char none;

	if (read(gate, &none, 1))
		return 1;
	for (int i = 0; i < RACE_PAGES; i++)
		__atomic_add_fetch((int *)(p + i * PAGE), 1, __ATOMIC_RELAXED);
	return 0;
}

TEST_F(coherence, racing_first_faults_get_one_page)
{
	char *p = map_shared(&self->obj);
	pid_t children[3];
	int gate[2];

	ASSERT_OK(pipe(gate));
	for (int i = 0; i < ARRAY_SIZE(children); i++) {
		children[i] = child_fork();
		if (!children[i])
			_exit(close(gate[1]) || add_to_each_page(p, gate[0]));
	}
	close(gate[1]);
	for (int i = 0; i < ARRAY_SIZE(children); i++)
		ASSERT_EQ(0, child_wait(children[i]));
	for (int i = 0; i < RACE_PAGES; i++)
		ASSERT_EQ(ARRAY_SIZE(children), *(int *)(p + i * PAGE));
}

TEST_F(coherence, private_never_reaches_the_object)
{
	char *shared = map_shared(&self->obj), *p = map_private(&self->obj);

	number_pages(self->obj.fd, 40);
	/* After a load, after a neighbour's load, with no load, and in a hole. */
	EXPECT_EQ(1, p[0]);
	touch_pages(p, 48 * PAGE, 99);
	EXPECT_EQ(40, p[39 * PAGE + 1]);
	ASSERT_OK(msync(p, OBJECT_SIZE, MS_SYNC));
	EXPECT_EQ(99, p[0]);
	EXPECT_EQ(1, map_private(&self->obj)[0]);
	ASSERT_OK(munmap(p, OBJECT_SIZE));
	for (int i = 0; i < 48; i++)
		ASSERT_EQ(i < 40 ? i + 1 : 0, shared[i * PAGE]);
}

TEST_F(coherence, private_made_writable_later)
{
	char *p = map_range(self->obj.fd, 0, OBJECT_SIZE, PROT_READ, MAP_PRIVATE);

	number_pages(self->obj.fd, 2);
	EXPECT_EQ(1, p[0]);
	ASSERT_OK(mprotect(p, OBJECT_SIZE, PROT_RW));
	touch_pages(p, 2 * PAGE, 9);
	EXPECT_EQ(1, byte_at(self->obj.fd, 0));
	EXPECT_EQ(2, byte_at(self->obj.fd, PAGE));
}

TEST_F(coherence, private_follows_the_object_until_written)
{
	char *shared = map_shared(&self->obj), *p = map_private(&self->obj);

	EXPECT_EQ(0, try_load(p).value);
	try_store(shared, 1);
	EXPECT_EQ(1, try_load(p).value);
	try_store(p + 1, 9);
	try_store(shared, 2);
	EXPECT_EQ(1, try_load(p).value);
}

TEST_F(coherence, msync_takes_any_length)
{
	char *p = map_shared(&self->obj);

	p[PAGE] = 9;
	EXPECT_OK(msync(p, PAGE + 1, MS_SYNC));
	EXPECT_OK(msync(p, 1, MS_ASYNC));
	EXPECT_OK(msync(p, 0, MS_SYNC));
	EXPECT_OK(msync(p, OBJECT_SIZE - 1, MS_SYNC | MS_INVALIDATE));
	EXPECT_ERRNO(EINVAL, msync(p + 1, PAGE, MS_SYNC));
	EXPECT_OK(msync(map_range(self->obj.fd, OBJECT_SIZE, PAGE, PROT_RW, MAP_SHARED), 1, MS_SYNC));
	EXPECT_EQ(10, ++p[PAGE]);
	EXPECT_EQ(10, byte_at(self->obj.fd, PAGE));
}

TEST_F(coherence, data_outlives_mappings_and_descriptors)
{
	char *p = map_shared(&self->obj);

	p[OBJECT_SIZE - 1] = 9;
	ASSERT_OK(munmap(p, OBJECT_SIZE));
	/* An unnamed object does go with its last descriptor. */
	if (variant->way != WAY_FD)
		ASSERT_OK(close(self->obj.fd));
	EXPECT_EQ(9, byte_at(object_open(&self->obj, O_RDONLY), OBJECT_SIZE - 1));
}

TEST_HARNESS_MAIN
