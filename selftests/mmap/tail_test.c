// SPDX-License-Identifier: GPL-2.0
/* The bytes between the end of an object and the end of its last page. */
#include <fcntl.h>
#include <kselftest_harness.h>

#include "lib/mapping.h"

#define END	(PAGE + 100)
#define TAIL	(PAGE - 100)
#define STRAY	7

/* tmpfs keeps what was stored there, which POSIX forbids. */
#define EXPECT_TAIL_CLEARED(p) do {							\
	EXPECT_TRUE(all_bytes((p) + END, variant->way == WAY_TMPFS ? STRAY : 0, TAIL));	\
	EXPECT_TRUE(all_bytes(p, 1, END));						\
} while (0)

/* Writes before it shrinks, so that in huge mode the tail lies within a huge folio. */
static char *map_with_tail(struct object *obj)
{
	char *p = map_shared(obj);

	memset(p, 1, 2 * PAGE);
	if (object_resize(obj, END))
		die("resize");
	return p;
}

static char *map_with_stray_bytes(struct object *obj)
{
	char *p = map_with_tail(obj);

	memset(p + END, STRAY, TAIL);
	return p;
}

OBJECT_FIXTURE(tail, ALL_AND_CLONE);

TEST_F(tail, is_zero)
{
	EXPECT_TRUE(all_bytes(map_with_tail(&self->obj) + END, 0, TAIL));
}

TEST_F(tail, is_not_part_of_the_object)
{
	char buffer[8];

	map_with_stray_bytes(&self->obj);
	EXPECT_EQ(END, size_of(self->obj.fd));
	EXPECT_EQ(1, pread(self->obj.fd, buffer, sizeof(buffer), END - 1));
}

TEST_F(tail, cleared_by_every_msync)
{
	char *p = map_with_tail(&self->obj);

	for (int i = 0; i < 3; i++) {
		memset(p + END, STRAY, TAIL);
		ASSERT_OK(msync(p, END, MS_SYNC));
		EXPECT_TAIL_CLEARED(p);
	}
}

TEST_F(tail, cleared_by_munmap)
{
	char *p;

	ASSERT_OK(munmap(map_with_stray_bytes(&self->obj), OBJECT_SIZE));
	p = map_shared(&self->obj);
	EXPECT_TAIL_CLEARED(p);
}

TEST_F(tail, cleared_by_exit)
{
	char *p = map_shared(&self->obj);

	ASSERT_EQ(0, IN_CHILD(!map_with_stray_bytes(&self->obj)));
	EXPECT_TAIL_CLEARED(p);
}

TEST_F(tail, cleared_by_growing)
{
	char *p = map_with_stray_bytes(&self->obj);

	ASSERT_OK(object_resize(&self->obj, OBJECT_SIZE));
	EXPECT_TAIL_CLEARED(p);
}

TEST_F(tail, private_copy_keeps_its_own)
{
	char *p = map_private(&self->obj);

	ASSERT_OK(munmap(map_with_tail(&self->obj), OBJECT_SIZE));
	p[END] = STRAY;
	ASSERT_OK(fsync(self->obj.fd));
	EXPECT_EQ(STRAY, p[END]);
	EXPECT_EQ(0, map_shared(&self->obj)[END]);
}

OBJECT_FIXTURE(file_tail, REGULAR_VARIANTS);

TEST_F(file_tail, cleared_by_a_write_beyond_it)
{
	char *p = map_with_stray_bytes(&self->obj);

	ASSERT_EQ(1, pwrite(self->obj.fd, "x", 1, 3 * PAGE));
	EXPECT_TAIL_CLEARED(p);
}

TEST_F(file_tail, cleared_by_a_write_within_it)
{
	char *p = map_with_stray_bytes(&self->obj);

	ASSERT_EQ(1, pwrite(self->obj.fd, "x", 1, END + 10));
	EXPECT_TRUE(all_bytes(p + END, 0, 10));
	EXPECT_EQ('x', p[END + 10]);
}

TEST_F(file_tail, cleared_by_fallocate)
{
	char *p = map_with_stray_bytes(&self->obj);

	ASSERT_OK(fallocate(self->obj.fd, 0, 3 * PAGE, PAGE));
	EXPECT_TAIL_CLEARED(p);
}

TEST_HARNESS_MAIN
