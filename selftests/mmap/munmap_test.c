// SPDX-License-Identifier: GPL-2.0
/* How mappings end: munmap(2) and exit, but not close(2). */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <sys/prctl.h>

#include "lib/mapping.h"

OBJECT_FIXTURE(munmap, ALL_AND_CLONE);

TEST_F(munmap, whole_and_again)
{
	char *p = map_shared(&self->obj);

	p[0] = 9;
	ASSERT_OK(munmap(p, OBJECT_SIZE));
	EXPECT_UNMAPPED(p);
	EXPECT_UNMAPPED(p + OBJECT_SIZE - 1);
	EXPECT_OK(munmap(p, OBJECT_SIZE));
	EXPECT_EQ(9, byte_at(self->obj.fd, 0));
}

TEST_F(munmap, head_middle_and_tail)
{
	char *p = map_shared(&self->obj);

	number_pages(self->obj.fd, 5);
	touch_pages(p, 5 * PAGE, 9);
	ASSERT_OK(munmap(p + 2 * PAGE, PAGE));
	ASSERT_OK(munmap(p, PAGE));
	ASSERT_OK(munmap(p + 4 * PAGE, OBJECT_SIZE - 4 * PAGE));
	for (int i = 0; i < 5; i += 2)
		EXPECT_UNMAPPED(p + i * PAGE);
	for (int i = 1; i < 5; i += 2) {
		EXPECT_EQ(i + 1, p[i * PAGE + 1]);
		p[i * PAGE] = 8;
	}
	ASSERT_OK(munmap(p, OBJECT_SIZE));
	for (int i = 0; i < 5; i++)
		EXPECT_EQ(i % 2 ? 8 : 9, byte_at(self->obj.fd, i * PAGE));
}

TEST_F(munmap, pieces_fault_at_their_own_offsets)
{
	char *p = map_shared(&self->obj);

	number_pages(self->obj.fd, 4);
	ASSERT_OK(munmap(p + PAGE, PAGE));
	EXPECT_EQ(3, p[2 * PAGE]);
	EXPECT_EQ(1, p[0]);
	EXPECT_EQ(4, p[3 * PAGE]);
	EXPECT_UNMAPPED(p + PAGE);
}

TEST_F(munmap, takes_every_page_it_touches)
{
	char *p = map_shared(&self->obj);

	touch_pages(p, 3 * PAGE, 9);
	ASSERT_OK(munmap(p, PAGE + 1));
	EXPECT_UNMAPPED(p + 2 * PAGE - 1);
	EXPECT_EQ(9, p[2 * PAGE]);
}

TEST_F(munmap, einval)
{
	char *p = map_shared(&self->obj);

	p[0] = 9;
	EXPECT_ERRNO(EINVAL, munmap(p + 1, PAGE));
	EXPECT_ERRNO(EINVAL, munmap(p, 0));
	EXPECT_ERRNO(EINVAL, munmap(p, -PAGE));
	EXPECT_EQ(9, try_load(p).value);
}

TEST_F(munmap, close_does_not_unmap)
{
	char *p = map_shared(&self->obj), *q = map_shared(&self->obj);

	p[0] = 1;
	ASSERT_OK(close(self->obj.fd));
	p[OBJECT_SIZE - 1] = 2;
	ASSERT_OK(msync(p, OBJECT_SIZE, MS_SYNC));
	ASSERT_OK(munmap(p, OBJECT_SIZE));
	EXPECT_EQ(1, q[0]);
	EXPECT_EQ(2, q[OBJECT_SIZE - 1]);
}

TEST_F(munmap, child_exits_first)
{
	char *p = map_shared(&self->obj);

	p[0] = 1;
	ASSERT_OK(close(self->obj.fd));
	EXPECT_EQ(128 + SIGKILL, IN_CHILD((p[PAGE] = p[0] + 1, raise(SIGKILL))));
	EXPECT_EQ(2, p[PAGE]);
	EXPECT_EQ(0, try_store(p + OBJECT_SIZE - 1, 3).signo);
}

/* Maps, forks and exits. The orphan waits for that, then uses the mapping. */
static int leave_an_orphan(struct object *obj)
{
	char *p = map_shared(obj);
	pid_t parent = getpid();

	p[0] = 1;
	if (fork())
		return 0;
	while (getppid() == parent)
		usleep(1000);
	p[OBJECT_SIZE - 1] = p[0] + 1;
	return 0;
}

TEST_F(munmap, parent_exits_first)
{
	ASSERT_OK(prctl(PR_SET_CHILD_SUBREAPER, 1));
	EXPECT_EQ(0, IN_CHILD(leave_an_orphan(&self->obj)));
	ASSERT_OK(wait(NULL));
	EXPECT_EQ(2, byte_at(self->obj.fd, OBJECT_SIZE - 1));
	if (variant->way != WAY_TMPFS)
		EXPECT_EQ(0, ioc_info(self->obj.fd).mappings);
}

TEST_HARNESS_MAIN
