// SPDX-License-Identifier: GPL-2.0
/* Snapshots: one consistent cut, which shares what it can and never changes. */

#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <kselftest_harness.h>

#include "lib/feature.h"
#include "lib/pin.h"
#include "lib/subject.h"

#define COUNTERS	16	/* for each of two writers */
#define CUTS		25

static unsigned char *view_of(int snapshot, int prot, int flags)
{
	return mmap(NULL, 8 * huge_size(), prot, flags, snapshot, 0);
}

FEATURE_FIXTURE(snapshot, TRACKED_VARIANTS);

TEST_F(snapshot, is_frozen_against_every_change)
{
	unsigned char *view;
	int snapshot, i;

	memset(self->map, 1, 6 * PAGE);
	ASSERT_OK(ioc_resize(self->fd, 8 * PAGE + 1));
	snapshot = snapshot_take(self->fd);
	view = view_of(snapshot, PROT_READ, MAP_SHARED);
	ASSERT_OK(view);
	/* Mapped while still shared, and so is a hole. */
	ASSERT_TRUE(all_bytes(view, 1, 6 * PAGE) && all_bytes(view + 6 * PAGE, 0, PAGE));

	self->map[0] = 2;
	self->map[6 * PAGE] = 2;
	self->map[7 * PAGE] = 2;
	ASSERT_OK(put_byte(self->fd, PAGE, 2));
	ASSERT_OK(ioc_punch(self->fd, 2 * PAGE, PAGE + 1));
	ASSERT_OK(ioc_resize(self->fd, 4 * PAGE + 1));
	ASSERT_OK(ioc_resize(self->fd, 16 * PAGE));
	memset(self->map + 4 * PAGE, 3, 6 * PAGE);

	EXPECT_EQ(8 * PAGE + 1, size_of(snapshot));
	EXPECT_TRUE(all_bytes(view, 1, 6 * PAGE));
	EXPECT_TRUE(all_bytes(view + 6 * PAGE, 0, 3 * PAGE));
	for (i = 0; i < 9; i++)
		EXPECT_EQ(i < 6, byte_at(snapshot, i * PAGE));
	EXPECT_EQ(-1, byte_at(snapshot, 8 * PAGE + 1));
	EXPECT_EQ(SIGBUS, try_load(view + 9 * PAGE).signo);
}

TEST_F(snapshot, is_read_only_but_maps_privately)
{
	unsigned char *private;
	struct stat st;
	int snapshot;

	self->map[0] = self->map[PAGE] = 1;
	snapshot = snapshot_take(self->fd);
	ASSERT_OK(fstat(snapshot, &st));
	EXPECT_TRUE(S_ISREG(st.st_mode));
	EXPECT_EQ(ALTMMAP_SNAPSHOT | ALTMMAP_READONLY, ioc_info(snapshot).flags & ~ALTMMAP_HUGE);
	EXPECT_ERRNO(EBADF, put_byte(snapshot, 0, 2));
	EXPECT_ERRNO(EBADF, ioc_resize(snapshot, 0));
	EXPECT_ERRNO(EACCES, view_of(snapshot, PROT_RW, MAP_SHARED));
	EXPECT_ERRNO(EACCES, mprotect(view_of(snapshot, PROT_READ, MAP_SHARED), PAGE, PROT_RW));

	private = view_of(snapshot, PROT_RW, MAP_PRIVATE);
	ASSERT_OK(private);
	private[1] = 2;
	private[2 * PAGE] = 2;
	EXPECT_EQ(1, private[PAGE]);
	self->map[0] = self->map[PAGE] = 3;
	EXPECT_EQ(1, private[0]);
	EXPECT_EQ(2, private[1]);
	EXPECT_EQ(1, private[PAGE]);
	EXPECT_EQ(0, byte_at(snapshot, 1));
	EXPECT_EQ(0, byte_at(snapshot, 2 * PAGE));
	EXPECT_EQ(0, self->map[1]);
}

TEST_F(snapshot, is_published_as_a_node)
{
	struct object again;
	int snapshot;

	self->map[0] = 1;
	snapshot = snapshot_take(self->fd);
	EXPECT_ERRNO(EINVAL, snapshot_publish(&self->other, self->fd));
	ASSERT_OK(snapshot_publish(&self->other, snapshot));
	EXPECT_ERRNO(EEXIST, snapshot_publish(&again, snapshot));
	ASSERT_OK(close(snapshot));
	self->map[0] = 2;

	EXPECT_ERRNO(EROFS, object_open(&self->other, O_RDWR));
	EXPECT_EQ(self->obj.size, size_of(self->other.fd));
	EXPECT_EQ(1, byte_at(self->other.fd, 0));
	EXPECT_EQ(0, IN_CHILD(*view_of(self->other.fd, PROT_READ, MAP_SHARED) != 1));
	ASSERT_OK(snapshot_roll_back(self->fd, self->other.fd));
	EXPECT_EQ(1, self->map[0]);

	EXPECT_EQ(1, ioc_info(self->fd).snapshots);
	ASSERT_OK(object_destroy(&self->other));
	EXPECT_EQ(0, ioc_info(self->fd).snapshots);
}

static uint64_t frame_of(int pagemap, const unsigned char *p)
{
	uint64_t entry = 0;

	if (pread(pagemap, &entry, sizeof(entry), (off_t)((uintptr_t)p / PAGE) * sizeof(entry)) < 0)
		die("reading pagemap");
	return entry & ((1ULL << 55) - 1);
}

TEST_F(snapshot, holes_share_one_page)
{
	unsigned char *view = view_of(snapshot_take(self->fd), PROT_READ, MAP_SHARED);
	int pagemap = open("/proc/self/pagemap", O_RDONLY);

	ASSERT_TRUE(all_bytes(view, 0, 8 * PAGE));
	ASSERT_NE(0, frame_of(pagemap, view));
	for (int i = 1; i < 8; i++)
		EXPECT_EQ(frame_of(pagemap, view), frame_of(pagemap, view + i * PAGE));
}

TEST_F(snapshot, of_a_snapshot_is_itself)
{
	int first, second;

	self->map[0] = 1;
	first = snapshot_take(self->fd);
	self->map[0] = 2;
	second = snapshot_take(first);
	ASSERT_OK(close(first));
	EXPECT_EQ(1, ioc_info(self->fd).snapshots);
	ASSERT_OK(snapshot_roll_back(self->fd, second));
	EXPECT_EQ(1, self->map[0]);
}

TEST_F(snapshot, one_copy_serves_all)
{
	int first, second, third;
	long long used;

	self->map[0] = 1;
	self->map[self->unit] = 0;
	used = used_memory();
	first = snapshot_take(self->fd);
	second = snapshot_take(self->fd);
	EXPECT_EQ(1, *view_of(first, PROT_READ, MAP_SHARED));
	EXPECT_EQ(used, used_memory());

	/* A page of zeroes needs none. */
	self->map[self->unit] = 1;
	EXPECT_EQ(used, used_memory());
	self->map[0] = 2;
	EXPECT_EQ(used + PAGE, used_memory());
	EXPECT_EQ(1, ioc_info(second).resident_pages);

	third = snapshot_take(self->fd);
	self->map[0] = 3;
	EXPECT_EQ(used + 2 * PAGE, used_memory());
	EXPECT_EQ(1, byte_at(second, 0));
	EXPECT_EQ(2, byte_at(third, 0));
	ASSERT_OK(close(second));
	ASSERT_OK(close(third));
	EXPECT_EQ(used + PAGE, used_memory());
	EXPECT_EQ(1, byte_at(first, 0));
}

TEST_F(snapshot, outlives_its_origin)
{
	long long used = used_memory();
	unsigned char *view;
	int snapshot;

	self->map[0] = self->map[self->unit] = 1;
	snapshot = snapshot_take(self->fd);
	view = view_of(snapshot, PROT_READ, MAP_SHARED);
	EXPECT_EQ(1, view[0]);
	self->map[self->unit] = self->map[2 * self->unit] = 2;
	ASSERT_OK(munmap(self->map, self->obj.size));
	ASSERT_OK(object_destroy(&self->obj));

	EXPECT_EQ(1, view[0]);
	EXPECT_EQ(1, view[self->unit]);
	EXPECT_EQ(0, byte_at(snapshot, 2 * self->unit));
	/* Only what it shared, and its one copy, are left. */
	EXPECT_EQ(used + self->unit + PAGE, used_memory_settled(used + self->unit + PAGE));
	ASSERT_OK(munmap(view, self->obj.size));
	ASSERT_OK(close(snapshot));
	EXPECT_EQ(used, used_memory_settled(used));
}

/* Page 0 holds a 1 that @snapshot shares, and there is no room for a copy. */
static void expect_changes_refused(struct __test_metadata *_metadata, const struct object *obj,
				   unsigned char *map, int snapshot)
{
	struct fault fault = try_store(map + 5, 2);

	EXPECT_EQ(SIGBUS, fault.signo);
	EXPECT_EQ((void *)(map + 5), fault.addr);
	EXPECT_ERRNO(ENOSPC, put_byte(obj->fd, 0, 2));
	EXPECT_EQ(1, try_load(map).value);
	EXPECT_EQ(1, byte_at(snapshot, 0));
	EXPECT_EQ(0, byte_at(snapshot, 5));
}

TEST_F(snapshot, stays_intact_at_max_memory)
{
	int snapshot;

	self->map[0] = 1;
	ASSERT_OK(max_memory_leave(0));
	snapshot = snapshot_take(self->fd);
	ASSERT_OK(snapshot);
	expect_changes_refused(_metadata, &self->obj, self->map, snapshot);

	ASSERT_OK(max_memory_leave(PAGE));
	EXPECT_EQ(0, try_store(self->map, 2).signo);
	EXPECT_EQ(1, byte_at(snapshot, 0));
}

TEST_F(snapshot, does_not_see_a_direct_read_land)
{
	unsigned char *view;
	int before, during;
	struct pin pin;

	REQUIRE(NEED_PIN);
	memset(self->map, 1, PAGE);
	before = snapshot_take(self->fd);
	pin_start(&pin, self->map, 7);
	during = snapshot_take(self->fd);
	view = view_of(during, PROT_READ, MAP_SHARED);
	EXPECT_EQ(1, view[0]);
	ASSERT_EQ(0, pin_land(&pin));

	EXPECT_TRUE(all_bytes(self->map, 7, PAGE));
	EXPECT_TRUE(all_bytes(view, 1, PAGE));
	EXPECT_EQ(1, byte_at(before, 0));
	EXPECT_EQ(7, byte_at(snapshot_take(self->fd), 0));
}

TEST_F(snapshot, needs_room_for_a_pinned_page)
{
	struct pin pin;

	REQUIRE(NEED_PIN);
	self->map[0] = 1;
	pin_start(&pin, self->map, 7);
	ASSERT_OK(max_memory_leave(0));
	EXPECT_ERRNO(ENOSPC, snapshot_take(self->fd));
	EXPECT_EQ(0, ioc_info(self->fd).snapshots);
	ASSERT_EQ(0, pin_land(&pin));
	EXPECT_EQ(7, self->map[0]);
}

/* The counters straddle the edge of a huge folio. */
static off_t counter_offset(int i)
{
	return huge_size() + (i - COUNTERS / 2) * PAGE;
}

static uint32_t *counter(unsigned char *map, int i)
{
	return (uint32_t *)(map + counter_offset(i));
}

/* Bumps its counters in order, and last of all the size. */
static _Noreturn void lead(const struct object *obj, unsigned char *map)
{
	uint32_t round;
	int i;

	for (round = 1;; round++) {
		for (i = 0; i < COUNTERS; i++)
			__atomic_store_n(counter(map, i), round, __ATOMIC_RELEASE);
		if (ioc_resize(obj->fd, obj->size + round))
			die("ALTMMAP_IOC_RESIZE");
	}
}

/* Carries the leader's last counter on through its own. */
static _Noreturn void follow(unsigned char *map)
{
	uint32_t round;
	int i;

	for (;;) {
		round = __atomic_load_n(counter(map, COUNTERS - 1), __ATOMIC_ACQUIRE);
		for (i = COUNTERS; i < 2 * COUNTERS; i++)
			__atomic_store_n(counter(map, i), round, __ATOMIC_RELEASE);
		sched_yield();
	}
}

TEST_F(snapshot, is_one_cut_across_all_writers)
{
	uint32_t seen[2 * COUNTERS], previous = 0;
	pid_t leader, follower;
	int cuts = 0, i;

	leader = child_fork();
	if (!leader)
		lead(&self->obj, self->map);
	follower = child_fork();
	if (!follower)
		follow(self->map);

	while (cuts < CUTS) {
		int snapshot = snapshot_take(self->fd);
		uint32_t in_size = size_of(snapshot) - self->obj.size;

		for (i = 0; i < 2 * COUNTERS; i++) {
			ASSERT_EQ(4, pread(snapshot, &seen[i], 4, counter_offset(i)));
			ASSERT_LE(seen[i], seen[i ? i - 1 : 0]);
		}
		ASSERT_LE(in_size, seen[COUNTERS - 1]);
		ASSERT_LE(seen[0], in_size + 1);
		ASSERT_OK(close(snapshot));
		cuts += seen[2 * COUNTERS - 1] != previous;
		previous = seen[2 * COUNTERS - 1];
	}
	ASSERT_OK(kill(leader, SIGKILL) ?: kill(follower, SIGKILL));
	EXPECT_EQ(128 + SIGKILL, child_wait(leader));
	EXPECT_EQ(128 + SIGKILL, child_wait(follower));
}

TEST_F(snapshot, many_coexist_up_to_the_limit)
{
	int snapshots[ALTMMAP_MAX_SNAPSHOTS], i;

	/* Too small for a huge folio, each page of which every snapshot would note. */
	ASSERT_OK(ioc_resize(self->fd, PAGE));
	for (i = 0; i < ALTMMAP_MAX_SNAPSHOTS; i++) {
		self->map[0] = i;
		snapshots[i] = snapshot_take(self->fd);
		ASSERT_OK(snapshots[i]);
	}
	EXPECT_ERRNO(EMFILE, snapshot_take(self->fd));
	ASSERT_OK(close(snapshots[0]));
	EXPECT_OK(snapshot_take(self->fd));
	self->map[0] = 0;
	for (i = 1; i < ALTMMAP_MAX_SNAPSHOTS; i++)
		EXPECT_EQ(i, byte_at(snapshots[i], 0));
}

FEATURE_FIXTURE(full_mount, MOUNT_VARIANTS);

TEST_F(full_mount, keeps_the_snapshot_intact)
{
	char options[32];
	int snapshot;

	self->map[0] = 1;
	sprintf(options, "size=%ld", self->unit);
	ASSERT_OK(mount(NULL, self->obj.dir, NULL, MS_REMOUNT, options));
	snapshot = snapshot_take(self->fd);
	expect_changes_refused(_metadata, &self->obj, self->map, snapshot);
	ASSERT_OK(close(snapshot));
	EXPECT_EQ(0, try_store(self->map, 2).signo);
}

TEST_HARNESS_MAIN
