// SPDX-License-Identifier: GPL-2.0
/* Untracked mode: what it gains by not hearing of stores, and what it gives up. */
#include <kselftest_harness.h>
#include <sys/ioctl.h>

#include "lib/mapping.h"

#define RUN_PAGES	1024
#define SCATTERED	1000
#define SPREAD_PAGES	65536

OBJECT_FIXTURE(untracked, UNTRACKED_VARIANTS);

static char *map_pages(struct object *obj, long pages)
{
	if (object_resize(obj, pages * PAGE))
		die("resize");
	return map_range(obj->fd, 0, pages * PAGE, PROT_RW, MAP_SHARED);
}

TEST_F(untracked, sequential_stores_fault_in_batches)
{
	int fd = self->obj.fd;
	uint64_t first;

	touch_pages(map_pages(&self->obj, RUN_PAGES), RUN_PAGES * PAGE, 1);
	first = ioc_info(fd).faults;
	EXPECT_LE(first, RUN_PAGES / 16);
	EXPECT_EQ(RUN_PAGES, ioc_info(fd).resident_pages);

	touch_pages(map_pages(&self->obj, RUN_PAGES), RUN_PAGES * PAGE, 2);
	EXPECT_LE(ioc_info(fd).faults - first, RUN_PAGES / 16);
	for (int i = 0; i < RUN_PAGES; i++)
		ASSERT_EQ(2, byte_at(fd, i * PAGE));
}

TEST_F(untracked, scattered_stores_allocate_little_ahead)
{
	char *p = map_pages(&self->obj, SPREAD_PAGES);
	uint64_t state = test_seed();

	for (int i = 0; i < SCATTERED; i++)
		p[prng_below(&state, SPREAD_PAGES) * PAGE] = 9;
	EXPECT_LE(ioc_info(self->obj.fd).resident_pages, 1100);
}

TEST_F(untracked, allocating_ahead_stops_at_the_end)
{
	char *p = map_shared(&self->obj);

	ASSERT_OK(object_resize(&self->obj, 37 * PAGE));
	touch_pages(p, 37 * PAGE, 9);
	EXPECT_EQ(37, ioc_info(self->obj.fd).resident_pages);
	EXPECT_STORE_SIGBUS(p + 37 * PAGE);
}

TEST_F(untracked, refuses_what_needs_write_notification)
{
	struct altmmap_rule rule = {
		.on = ALTMMAP_ON_WRITE, .probability = ALTMMAP_ALWAYS, .error = EIO,
	};
	int fd = self->obj.fd;

	EXPECT_ERRNO(EOPNOTSUPP, ioc_flags(fd, ALTMMAP_IOC_TRACK, 0));
	EXPECT_ERRNO(EOPNOTSUPP, ioc_flags(fd, ALTMMAP_IOC_SNAPSHOT, 0));
	EXPECT_ERRNO(EOPNOTSUPP, ioc_flags(fd, ALTMMAP_IOC_ARM, 0));
	EXPECT_ERRNO(EOPNOTSUPP, ioctl(fd, ALTMMAP_IOC_RULE_ADD, &rule));
	rule.on = ALTMMAP_ON_READ;
	EXPECT_OK(ioctl(fd, ALTMMAP_IOC_RULE_ADD, &rule));
}

TEST_HARNESS_MAIN
