// SPDX-License-Identifier: GPL-2.0
/* A cgroup driven out of memory: its limit holds, and nothing written is lost. */

#include <kselftest_harness.h>

#include "lib/feature.h"
#include "lib/subject.h"

#define LIMIT	(4 * MiB)
#define LIMIT_TEXT "4M"
#define SIZE	(2 * LIMIT)

enum greed { STORE, WRITE, RESERVE };

static int mark(off_t offset)
{
	return 1 + offset / PAGE % 200;
}

/* Takes memory until it is refused or killed. Bytes below *@done have been written. */
static int devour(const struct object *obj, enum greed greed, off_t *done)
{
	unsigned char *map = object_map(obj, PROT_RW, MAP_SHARED);

	if (memcg_enter())
		return ERRNO_OF(-1);
	if (greed == RESERVE)
		return ERRNO_OF(ioc_reserve(obj->fd, 0, SIZE));

	for (; *done < SIZE; *done += PAGE) {
		if (greed == STORE)
			map[*done] = mark(*done);
		else if (put_byte(obj->fd, *done, mark(*done)))
			return errno;
	}
	return 0;
}

static void starve(struct __test_metadata *_metadata, const struct object *obj, enum greed greed)
{
	long long before = used_memory();
	off_t *done = shared_zalloc(sizeof(*done)), at;
	int status;

	ASSERT_OK(memcg_create());
	ASSERT_OK(memcg_set("memory.max", LIMIT_TEXT));
	status = IN_CHILD(devour(obj, greed, done));
	if (status != ENOMEM)
		EXPECT_EQ(128 + SIGKILL, status);
	EXPECT_GT(memcg_get("memory.events", "oom "), 0);
	/* The kernel lets a dying task have the page that it is waiting for. */
	EXPECT_LE(used_memory() - before, LIMIT + 16 * PAGE);

	EXPECT_TRUE(greed == RESERVE ? used_memory() == before : *done > LIMIT / 4);
	for (at = 0; at < *done; at += PAGE)
		ASSERT_EQ(mark(at), byte_at(obj->fd, at));
	EXPECT_OK(put_byte(obj->fd, SIZE - 1, 1));
}

SUBJECT_FIXTURE(out_of_memory, SOME_SUBJECTS);

TEST_F(out_of_memory, by_stores)
{
	REQUIRE(NEED_MEMCG);
	ASSERT_OK(object_create(&self->obj, variant->way, variant->mode, SIZE));
	starve(_metadata, &self->obj, STORE);
}

TEST_F(out_of_memory, by_writes)
{
	REQUIRE(NEED_MEMCG);
	ASSERT_OK(object_create(&self->obj, variant->way, variant->mode, SIZE));
	starve(_metadata, &self->obj, WRITE);
}

TEST_F(out_of_memory, by_reserving)
{
	REQUIRE(NEED_MEMCG);
	ASSERT_OK(object_create(&self->obj, variant->way, variant->mode, SIZE));
	starve(_metadata, &self->obj, RESERVE);
}

#define TRACKED_SUBJECTS(fixture)			\
	WAY_VARIANT(fixture, node, WAY_NODE, 0);	\
	WAY_VARIANT(fixture, mount_huge, WAY_MOUNT, ALTMMAP_HUGE)

SUBJECT_FIXTURE(copies, TRACKED_SUBJECTS);

/* The pages are someone else's. Only the snapshot's copies are the writer's. */
TEST_F(copies, are_charged_to_the_writer)
{
	unsigned char *map;
	int snapshot;
	off_t at;

	REQUIRE(NEED_MEMCG);
	ASSERT_OK(object_create(&self->obj, variant->way, variant->mode, SIZE));
	map = object_map(&self->obj, PROT_RW, MAP_SHARED);
	for (at = 0; at < SIZE; at += PAGE)
		map[at] = 255;
	snapshot = snapshot_take(self->obj.fd);
	starve(_metadata, &self->obj, STORE);
	for (at = 0; at < SIZE; at += PAGE)
		ASSERT_EQ(255, byte_at(snapshot, at));
}

TEST_HARNESS_MAIN
