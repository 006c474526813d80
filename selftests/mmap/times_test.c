// SPDX-License-Identifier: GPL-2.0
/* Which accesses move an object's timestamps. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <sys/stat.h>
#include <time.h>

#include "lib/mapping.h"

enum { ATIME = 1, MTIME = 2, CTIME = 4, MODIFIED = MTIME | CTIME };

static bool later(struct timespec a, struct timespec b)
{
	return a.tv_sec > b.tv_sec || (a.tv_sec == b.tv_sec && a.tv_nsec > b.tv_nsec);
}

/* Takes the times, then waits until a new stamp could not equal them. */
static struct stat mark(int fd)
{
	struct timespec start, now;
	struct stat st;

	if (fstat(fd, &st))
		die("fstat");
	clock_gettime(CLOCK_REALTIME, &start);
	do {
		usleep(1000);
		clock_gettime(CLOCK_REALTIME_COARSE, &now);
	} while (!later(now, start));
	return st;
}

static int advanced(int fd, const struct stat *before)
{
	struct stat st;

	if (fstat(fd, &st))
		die("fstat");
	return later(st.st_atim, before->st_atim) * ATIME |
	       later(st.st_mtim, before->st_mtim) * MTIME |
	       later(st.st_ctim, before->st_ctim) * CTIME;
}

/* Which of mtime and ctime the statements move. */
#define STAMPED_BY(statements) ({			\
	struct stat before_ = mark(self->obj.fd);	\
							\
	statements;					\
	advanced(self->obj.fd, &before_) & MODIFIED;	\
})

static void store_and_sync(char *p, int how)
{
	p[0]++;
	if (msync(p, PAGE, how))
		die("msync");
}

OBJECT_FIXTURE(times, ALL_AND_CLONE);

TEST_F(times, atime_by_the_first_reference)
{
	struct stat before;

	/* Under relatime, only an atime that is not after the mtime moves. */
	number_pages(self->obj.fd, 1);
	before = mark(self->obj.fd);
	EXPECT_EQ(1, map_range(self->obj.fd, 0, PAGE, PROT_READ, MAP_SHARED)[0]);
	EXPECT_EQ(ATIME, advanced(self->obj.fd, &before));
}

TEST_F(times, every_store_and_msync)
{
	char *p = map_shared(&self->obj);
	int again = variant->way == WAY_TMPFS ? 0 : MODIFIED;

	EXPECT_EQ(MODIFIED, STAMPED_BY((p[0] = 1, msync(p, PAGE, MS_SYNC))));
	EXPECT_EQ(again, STAMPED_BY(store_and_sync(p, MS_SYNC)));
	EXPECT_EQ(again, STAMPED_BY(store_and_sync(p, MS_SYNC)));
}

TEST_F(times, store_after_a_load)
{
	char *p = map_shared(&self->obj);

	EXPECT_EQ(0, try_load(p).value);
	EXPECT_EQ(variant->way == WAY_TMPFS ? 0 : MODIFIED, STAMPED_BY(store_and_sync(p, MS_SYNC)));
}

/* MS_ASYNC never reaches a driver, so it cannot ask to hear of the next store. */
TEST_F(times, ms_async_stamps_only_the_first_store)
{
	char *p = map_shared(&self->obj);

	EXPECT_EQ(MODIFIED, STAMPED_BY((p[0] = 1, msync(p, PAGE, MS_ASYNC))));
	EXPECT_EQ(0, STAMPED_BY(store_and_sync(p, MS_ASYNC)));
}

TEST_F(times, msync_without_a_store)
{
	char *p = map_shared(&self->obj);

	store_and_sync(p, MS_SYNC);
	EXPECT_EQ(variant->mode & ALTMMAP_UNTRACKED ? MODIFIED : 0,
		  STAMPED_BY(msync(p, PAGE, MS_SYNC)));
	EXPECT_EQ(variant->mode & ALTMMAP_UNTRACKED ? MODIFIED : 0,
		  STAMPED_BY(munmap(p, OBJECT_SIZE)));
	ASSERT_OK(fsync(self->obj.fd));
	EXPECT_EQ(0, STAMPED_BY(fsync(self->obj.fd)));
}

TEST_F(times, not_by_loads_or_private_stores)
{
	char *p = map_range(object_open(&self->obj, O_RDONLY), 0, PAGE, PROT_READ, MAP_SHARED);
	char *private = map_private(&self->obj);

	EXPECT_EQ(0, STAMPED_BY((try_load(p), store_and_sync(private, MS_SYNC),
				 byte_at(self->obj.fd, 0), fsync(self->obj.fd))));
}

TEST_F(times, write_resize_and_punch)
{
	EXPECT_EQ(MODIFIED, STAMPED_BY(number_pages(self->obj.fd, 1)));
	EXPECT_EQ(MODIFIED, STAMPED_BY(object_punch(&self->obj, 0, PAGE)));
	EXPECT_EQ(MODIFIED, STAMPED_BY(object_resize(&self->obj, PAGE)));
}

TEST_HARNESS_MAIN
