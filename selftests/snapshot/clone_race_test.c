// SPDX-License-Identifier: GPL-2.0
/* Narrow races within a family of clones, each with threads that aim at it. A hang is a failure. */

#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <kselftest_harness.h>

#include "lib/feature.h"
#include "lib/mapping.h"
#include "lib/subject.h"

#define PAGES	512
#define LENGTH	(PAGES * PAGE)
#define CLOSES	400

#define ONE_MOUNT(fixture) WAY_VARIANT(fixture, mount, WAY_MOUNT, 0)

FEATURE_FIXTURE(race, ONE_MOUNT);

/* What a rival thread does over and over, until rival_stop(). */
static struct {
	_Atomic bool over;
	_Atomic long acts, wrong, page;
	pthread_t thread;
	void (*act)(void);
	long long used;
	int fd;
	char *map;
} rival;

static void *rival_run(void *arg)
{
	for (; !rival.over; rival.acts++)
		rival.act();
	return NULL;
}

static void rival_start(void (*act)(void))
{
	rival.act = act;
	rival.over = false;
	rival.acts = 0;
	errno = pthread_create(&rival.thread, NULL, rival_run, NULL);
	if (errno)
		die("pthread_create");
	while (!rival.acts)
		sched_yield();
}

static void rival_stop(void)
{
	rival.over = true;
	pthread_join(rival.thread, NULL);
}

static int rounds(int usually)
{
	return has_fail_nth() ? 1 + usually / 8 : usually;
}

/* An unnamed file on the mount, with @value in its pages from @first on. */
static int file_of(const struct object *obj, int first, int pages, int value)
{
	int fd = open(obj->dir, O_TMPFILE | O_RDWR, 0600);

	for (; first < pages; first++)
		if (put_byte(fd, first * PAGE, value))
			die("a file on the mount");
	return fd;
}

static void load_anew(void)
{
	madvise(rival.map, 16 * PAGE, MADV_DONTNEED);
	rival.wrong += !!*(volatile char *)(rival.map + PAGE + 1);
}

TEST_F(race, a_batch_of_holes_meets_writes_that_fill_them)
{
	uint64_t random = test_seed();

	for (int round = rounds(150); round; round--) {
		int fd = clone_take(self->fd);

		rival.map = map_range(fd, 0, LENGTH, PROT_READ, MAP_SHARED);
		rival_start(load_anew);
		for (int page = 0; page < 16; page++) {
			for (volatile int spin = prng_below(&random, 3000); spin; spin--)
				;
			ASSERT_OK(put_byte(fd, page * PAGE, 'c'));
			ASSERT_EQ('c', rival.map[page * PAGE]);
		}
		rival_stop();
		munmap(rival.map, LENGTH);
		close(fd);
	}
	EXPECT_EQ(0, rival.wrong);
}

static void read_page(void)
{
	rival.wrong += byte_at(rival.fd, rival.page * PAGE) <= 0;
}

static void *close_slowly(void *fds)
{
	for (int i = 0; i < CLOSES; i++) {
		close(((int *)fds)[i]);
		usleep(1);
	}
	return NULL;
}

TEST_F(race, a_closed_origin_is_read_pruned_and_left_at_once)
{
	int siblings[CLOSES];
	pthread_t closer;

	for (int round = rounds(8); round; round--) {
		int origin = file_of(&self->obj, 0, PAGES, 'o'), fd = clone_take(origin);

		rival.fd = clone_take(fd);
		for (int i = 0; i < CLOSES; i++)
			siblings[i] = clone_take(origin);
		close(origin);
		rival_start(read_page);
		ASSERT_EQ(0, pthread_create(&closer, NULL, close_slowly, siblings));
		for (int page = 0; page < PAGES; page++) {
			rival.page = page;
			ASSERT_OK(put_byte(fd, page * PAGE, 'c'));
		}
		rival_stop();
		pthread_join(closer, NULL);
		close(rival.fd);
		close(fd);
	}
	EXPECT_EQ(0, rival.wrong);
}

TEST_F(race, a_read_during_a_reflink_sees_one_file_or_the_other)
{
	int files[] = { file_of(&self->obj, 0, 4, 'a'), file_of(&self->obj, 0, 4, 'b') };

	rival.fd = file_of(&self->obj, 0, 4, 'a');
	rival_start(read_page);
	for (int round = rounds(3000); round; round--)
		ASSERT_OK(reflink(rival.fd, files[round % 2]));
	rival_stop();
	EXPECT_EQ(0, rival.wrong);
}

static char *grandchild_map;

/* The first copy shows that the parent has got past the hole, to the data behind it. */
static void fill_and_borrow_the_hole(void)
{
	if (used_memory() > rival.used)
		(void)(*(volatile char *)rival.map + *(volatile char *)grandchild_map);
}

TEST_F(race, a_hole_is_filled_while_the_clone_between_drops_it)
{
	long pages = rounds(16) * PAGES;

	for (int how = 0; how < 4; how++) {
		int origin = file_of(&self->obj, 64, pages, 'o'), parent = file_of(&self->obj, 0, 0, 0);
		int other = file_of(&self->obj, pages - 1, pages, 'x');

		ASSERT_OK(put_byte(other, 0, 'x'));
		ASSERT_OK(reflink(parent, origin));
		grandchild_map = map_range(how < 3 ? clone_take(parent) : snapshot_take(parent), 0, PAGE,
					   PROT_READ, MAP_SHARED);
		rival.map = map_range(origin, 0, PAGE, PROT_RW, MAP_SHARED);
		rival.used = used_memory();
		rival_start(fill_and_borrow_the_hole);
		ASSERT_OK(how == 0 ? ftruncate(parent, 0) :
			  how == 1 ? ioc_punch(parent, 0, (pages - 1) * PAGE) : reflink(parent, other));
		rival_stop();

		*rival.map = 'o';
		ASSERT_EQ(0, *grandchild_map);
	}
}

TEST_HARNESS_MAIN
