// SPDX-License-Identifier: GPL-2.0
/* Clones: writable objects that share each page with their origin until one of them writes it. */

#include <fcntl.h>
#include <linux/futex.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <kselftest_harness.h>

#include "lib/feature.h"
#include "lib/mapping.h"
#include "lib/memory.h"
#include "lib/pin.h"
#include "lib/subject.h"

/* Long enough for a run to get large folios. */
#define PAGES	128
#define LENGTH	(PAGES * PAGE)
#define MANY	1024

static char *map_all(int fd, int flags)
{
	return map_range(fd, 0, LENGTH, PROT_RW, flags);
}

static long pages_since(long long used)
{
	return (used_memory() - used) / PAGE;
}

#define ORIGIN_VARIANTS(fixture)			\
	WAY_VARIANT(fixture, node, WAY_NODE, 0);	\
	WAY_VARIANT(fixture, mount_huge, WAY_MOUNT, ALTMMAP_HUGE)

FEATURE_FIXTURE(clone, ORIGIN_VARIANTS);

/* Of an origin whose first pages have their marks, and whose others are holes. */
static int clone_of_marks(FIXTURE_DATA(clone) * self)
{
	int fd;

	mark_pages((char *)self->map, 0, PAGES);
	fd = clone_take(self->fd);
	if (fd < 0)
		die("ALTMMAP_IOC_CLONE");
	return fd;
}

TEST_F(clone, is_a_regular_file_that_starts_as_its_origin)
{
	int fd = clone_of_marks(self);

	EXPECT_EQ(ALTMMAP_CLONE, ioc_info(fd).flags);
	EXPECT_EQ(self->obj.size, size_of(fd));
	EXPECT_EQ(PAGES, marks_read(fd, 0, PAGES));
	EXPECT_EQ(FD_CLOEXEC, fcntl(fd, F_GETFD));
	EXPECT_EQ(ioc_info(self->fd).resident_pages * PAGE, allocated_bytes(fd));
	EXPECT_EQ(0, lseek(fd, 0, SEEK_DATA));
	EXPECT_EQ(lseek(self->fd, 0, SEEK_HOLE), lseek(fd, 0, SEEK_HOLE));
	EXPECT_EQ(0, ioc_info(self->fd).snapshots);
}

TEST_F(clone, takes_only_read_access_and_refuses_bad_input)
{
	struct altmmap_snapshot_fd other = { .fd = STDERR_FILENO };

	EXPECT_OK(put_byte(clone_take(object_open(&self->obj, O_RDONLY)), 0, 1));
	EXPECT_ERRNO(EBADF, clone_take(object_open(&self->obj, O_WRONLY)));
	EXPECT_ERRNO(EBADF, clone_to_node(&self->other, object_open(&self->obj, O_WRONLY)));
	EXPECT_ERRNO(EINVAL, ioc_flags(self->fd, ALTMMAP_IOC_CLONE, 1));
	EXPECT_ERRNO(EINVAL, control_ioctl(ALTMMAP_IOC_CREATE_CLONE, &other));
	EXPECT_ERRNO(EOPNOTSUPP, clone_take(fd_create(PAGE, ALTMMAP_UNTRACKED)));
	EXPECT_ERRNO(EXDEV, snapshot_roll_back(clone_take(self->fd), snapshot_take(self->fd)));
}

TEST_F(clone, reading_copies_nothing)
{
	int fd = clone_of_marks(self);
	long long used = used_memory();
	char *p = map_range(fd, 0, self->obj.size, PROT_RW, MAP_SHARED | MAP_POPULATE);

	EXPECT_EQ(PAGES, marks_mapped(p, 0, PAGES));
	EXPECT_EQ(PAGES, marks_mapped(map_all(fd, MAP_PRIVATE), 0, PAGES));
	EXPECT_EQ(frame_at(self->map + PAGE), frame_at(p + PAGE));
	EXPECT_TRUE(all_bytes(p + huge_size(), 0, huge_size()));
	EXPECT_EQ(0, pages_since(used));
	EXPECT_EQ(0, ioc_info(fd).resident_pages);
}

TEST_F(clone, maps_borrowed_pages_in_batches_at_any_depth)
{
	int fd = clone_of_marks(self);

	for (int depth = 1; depth <= 8; depth++) {
		int reader = depth % 2 ? snapshot_take(fd) : fd;
		char *p = map_range(reader, 0, LENGTH, PROT_READ, MAP_SHARED);

		EXPECT_EQ(PAGES, marks_mapped(p, 0, PAGES));
		EXPECT_LE(ioc_info(reader).faults, PAGES / 16 + 1);
		EXPECT_EQ(NULL, strstr(area_at(p).flags, " mm "));
		ASSERT_OK(put_byte(fd, depth * 9 * PAGE + 1, 1));
		fd = clone_take(fd);
	}
}

TEST_F(clone, each_side_has_its_own_writes_alone)
{
	int fd = clone_of_marks(self), sibling = clone_take(self->fd);
	char *p = map_all(fd, MAP_SHARED), *q = map_all(sibling, MAP_SHARED);
	long long used = used_memory();

	ASSERT_EQ(2 * PAGES, marks_mapped(p, 0, PAGES) + marks_mapped(q, 0, PAGES));
	p[PAGE + 1] = 'c';
	ASSERT_OK(put_byte(fd, 2 * PAGE + 1, 'c'));
	EXPECT_EQ(2, pages_since(used));
	self->map[70 * PAGE + 1] = 'o';
	ASSERT_OK(put_byte(self->fd, 71 * PAGE + 1, 'o'));
	if (self->unit == PAGE)
		EXPECT_EQ(4, pages_since(used));

	EXPECT_TRUE(p[PAGE + 1] == 'c' && p[2 * PAGE + 1] == 'c');
	EXPECT_EQ(0, q[PAGE + 1] | q[2 * PAGE + 1] | self->map[PAGE + 1] | self->map[2 * PAGE + 1]);
	EXPECT_EQ(0, p[70 * PAGE + 1] | p[71 * PAGE + 1] | q[70 * PAGE + 1] | q[71 * PAGE + 1]);
	EXPECT_EQ(2 * PAGES, marks_mapped(p, 0, PAGES) + marks_mapped(q, 0, PAGES));
}

TEST_F(clone, a_store_reaches_every_mapping_that_had_the_shared_page)
{
	int fd = clone_of_marks(self);
	off_t hole = 3 * huge_size();
	char *shared = map_range(fd, 0, self->obj.size, PROT_READ, MAP_SHARED | MAP_POPULATE);
	char *private = map_range(fd, 0, self->obj.size, PROT_READ, MAP_PRIVATE | MAP_POPULATE);
	char *p = map_range(fd, 0, self->obj.size, PROT_RW, MAP_SHARED);

	/* The second page is now a saved copy. */
	self->map[PAGE] = 0;
	ASSERT_EQ(shared[PAGE], private[PAGE]);
	ASSERT_EQ(0, IN_CHILD((p[0] = p[PAGE] = p[hole] = 'x', 0)));
	EXPECT_TRUE(shared[0] == 'x' && shared[PAGE] == 'x' && shared[hole] == 'x');
	EXPECT_TRUE(private[0] == 'x' && private[PAGE] == 'x' && private[hole] == 'x');
}

TEST_F(clone, a_store_to_a_page_that_was_read_takes_one_fault)
{
	char *p = map_all(clone_of_marks(self), MAP_SHARED | MAP_POPULATE);
	struct rusage before, after;

	getrusage(RUSAGE_SELF, &before);
	touch_pages(p, LENGTH, 1);
	getrusage(RUSAGE_SELF, &after);
	EXPECT_LT(after.ru_minflt - before.ru_minflt, PAGES + PAGES / 4);
}

TEST_F(clone, mprotect_does_not_make_a_shared_page_writable)
{
	int fd = clone_of_marks(self);
	char *p = map_range(fd, 0, LENGTH, PROT_READ, MAP_SHARED | MAP_POPULATE);

	ASSERT_OK(mprotect(p, LENGTH, PROT_RW));
	memset(p, 0, LENGTH);
	EXPECT_EQ(PAGES, marks_read(self->fd, 0, PAGES));
	EXPECT_EQ(PAGES, ioc_info(fd).resident_pages);
}

TEST_F(clone, can_be_locked_without_a_copy)
{
	int fd = clone_of_marks(self);
	char *p = map_all(fd, MAP_SHARED);

	ASSERT_OK(mlock(p, LENGTH));
	EXPECT_EQ(PAGES, pages_present(p, LENGTH));
	EXPECT_EQ(LENGTH / KiB, read_field("VmLck:", "/proc/self/status"));
	EXPECT_EQ(0, ioc_info(fd).resident_pages);
}

TEST_F(clone, has_futexes_of_its_own)
{
	int fd = clone_of_marks(self);
	uint32_t *word = (void *)map_all(fd, MAP_SHARED), *same = (void *)map_all(fd, MAP_SHARED);
	pid_t waiter = child_fork();

	if (!waiter)
		_exit(ERRNO_OF(syscall(SYS_futex, word, FUTEX_WAIT, *word, NULL)));
	wait_in_syscall(waiter, SYS_futex);
	EXPECT_EQ(0, syscall(SYS_futex, self->map, FUTEX_WAKE, 1));
	EXPECT_EQ(0, syscall(SYS_futex, map_all(clone_take(fd), MAP_SHARED), FUTEX_WAKE, 1));
	*same = 0;
	EXPECT_EQ(1, syscall(SYS_futex, same, FUTEX_WAKE, 1));
	EXPECT_EQ(0, child_wait(waiter));
}

/* The kernel keys such a wait by the page that is mapped, without asking to write to it. */
TEST_F(clone, a_read_only_waiter_needs_the_page_to_be_the_clones_own)
{
	int fd = clone_of_marks(self);
	char *reader = map_range(fd, 0, LENGTH, PROT_READ, MAP_SHARED), *p = map_all(fd, MAP_SHARED);

	ASSERT_OK(ioc_reserve(fd, PAGE, 1));
	for (int page = 0; page < 2; page++) {
		pid_t waiter = child_fork();

		if (!waiter)
			_exit(ERRNO_OF(syscall(SYS_futex, reader + page * PAGE + 4, FUTEX_WAIT, 0, NULL)));
		wait_in_syscall(waiter, SYS_futex);
		EXPECT_EQ(page, syscall(SYS_futex, p + page * PAGE + 4, FUTEX_WAKE, 1));
		kill(waiter, SIGKILL);
		child_wait(waiter);
	}
}

TEST_F(clone, a_read_only_waiter_can_wait_on_any_page)
{
	int fd = clone_of_marks(self);
	off_t offsets[] = { 0, PAGE, 3 * huge_size() };
	char *p = map_range(fd, 0, self->obj.size, PROT_READ, MAP_SHARED);

	/* A page that is shared, one that has been saved, and a hole. */
	self->map[PAGE] = 0;
	for (int i = 0; i < ARRAY_SIZE(offsets); i++)
		EXPECT_ERRNO(EAGAIN, syscall(SYS_futex, p + offsets[i] + 4, FUTEX_WAIT, 1, NULL));
}

TEST_F(clone, takes_direct_io_both_ways)
{
	int fd = clone_of_marks(self), file;
	char *p = map_all(fd, MAP_SHARED);

	REQUIRE(NEED_DISK);
	file = subject_scratch_file(O_DIRECT);
	ASSERT_EQ(LENGTH, write(file, p, LENGTH));
	EXPECT_EQ(0, ioc_info(fd).resident_pages);
	ASSERT_EQ(2 * PAGE, pread(file, p, 2 * PAGE, 4 * PAGE));
	EXPECT_TRUE(p[0] == p[4 * PAGE] && p[PAGE] == p[5 * PAGE]);
	EXPECT_EQ(PAGES, marks_read(self->fd, 0, PAGES));
}

TEST_F(clone, a_pinned_page_does_not_show_the_origins_later_writes)
{
	int heirs[] = { clone_of_marks(self), snapshot_take(self->fd) }, pipes[2];
	unsigned char seen[2];

	ASSERT_OK(pipe(pipes));
	for (int i = 0; i < 2; i++) {
		char *p = map_range(heirs[i], 0, LENGTH, PROT_READ, MAP_SHARED);

		ASSERT_EQ(1, vmsplice(pipes[1], &(struct iovec) { p + i * 70 * PAGE + 1, 1 }, 1, 0));
	}
	self->map[1] = 'o';
	ASSERT_OK(put_byte(self->fd, 70 * PAGE + 1, 'o'));

	ASSERT_EQ(2, read(pipes[0], seen, 2));
	EXPECT_EQ(0, seen[0]);
	EXPECT_EQ(0, seen[1]);
	EXPECT_TRUE(byte_at(self->fd, 1) == 'o' && self->map[70 * PAGE + 1] == 'o');
	EXPECT_EQ(PAGES, marks_mapped((char *)self->map, 0, PAGES));
}

TEST_F(clone, a_pinned_page_stays_as_it_was_after_the_clone_has_let_go)
{
	int fd = clone_of_marks(self), pipes[2];
	char *p = map_all(fd, MAP_SHARED);
	unsigned char seen[2];

	ASSERT_OK(pipe(pipes));
	ASSERT_EQ(2, vmsplice(pipes[1], (struct iovec[]) { { p + 1, 1 }, { p + 70 * PAGE + 1, 1 } }, 2, 0));
	p[2] = 'c';
	self->map[1] = 'o';
	munmap(p, LENGTH);
	close(fd);
	ASSERT_OK(put_byte(self->fd, 70 * PAGE + 1, 'o'));

	ASSERT_EQ(2, read(pipes[0], seen, 2));
	EXPECT_EQ(0, seen[0]);
	EXPECT_EQ(0, seen[1]);
}

/* The origin is writing to the page beside it, perhaps in the same folio. */
TEST_F(clone, a_direct_write_does_not_carry_the_origins_later_writes)
{
	char *p = map_all(clone_of_marks(self), MAP_SHARED);
	long mark = self->map[71 * PAGE];
	struct pin pin;

	REQUIRE(NEED_PIN);
	self->map[70 * PAGE] = 0;
	pin_start_write(&pin, p + 71 * PAGE);
	self->map[71 * PAGE] = 0;
	EXPECT_EQ(mark, pin_land(&pin));
}

TEST_F(clone, is_tracked_snapshotted_and_rolled_back)
{
	int fd = clone_of_marks(self), tracker = tracker_open(fd), snapshot = snapshot_take(fd);
	char *p = map_all(fd, MAP_SHARED | MAP_POPULATE);

	self->map[9 * PAGE] = 0;
	p[PAGE] = 0;
	ASSERT_OK(ioc_punch(fd, 3 * PAGE + 1, 2 * PAGE));
	EXPECT_STREQ("1 3-5", tracker_spell(tracker, PAGE));
	ASSERT_OK(ftruncate(fd, 20 * PAGE + 1));
	EXPECT_EQ(PAGES, marks_read(snapshot, 0, PAGES));

	ASSERT_OK(snapshot_roll_back(fd, snapshot));
	EXPECT_EQ(self->obj.size, size_of(fd));
	EXPECT_EQ(PAGES, marks_mapped(p, 0, PAGES));
}

TEST_F(clone, a_rollback_that_shrinks_it_keeps_a_borrowed_last_page)
{
	int fd, snapshot;

	mark_pages((char *)self->map, 0, 10);
	ASSERT_OK(ioc_resize(self->fd, 9 * PAGE + 1));
	fd = clone_take(self->fd);
	snapshot = snapshot_take(fd);
	ASSERT_OK(ftruncate(fd, LENGTH) ?: snapshot_roll_back(fd, snapshot));
	EXPECT_EQ(20, marks_read(fd, 0, 10) + marks_read(snapshot, 0, 10));
}

TEST_F(clone, a_rollback_reports_no_page_that_was_only_reserved)
{
	int fd = clone_of_marks(self), snapshot = snapshot_take(fd), tracker = tracker_open(fd);

	ASSERT_OK(ioc_reserve(fd, 0, LENGTH) ?: snapshot_roll_back(fd, snapshot));
	EXPECT_STREQ("", tracker_spell(tracker, PAGE));
}

TEST_F(clone, keeps_a_hole_that_its_origin_fills)
{
	int fd = clone_of_marks(self);
	off_t hole = 3 * huge_size();

	EXPECT_EQ(0, try_load(self->map + hole).value);
	EXPECT_ERRNO(ENXIO, lseek(fd, hole, SEEK_DATA));
}

TEST_F(clone, loses_unsynced_changes_in_a_power_cut)
{
	int fd = clone_of_marks(self);
	char *p = map_all(fd, MAP_SHARED);

	ASSERT_OK(power_arm(fd));
	p[1] = 's';
	ASSERT_OK(fsync(fd));
	p[0] = p[PAGE] = 0;
	ASSERT_OK(ioc_punch(fd, 2 * PAGE, PAGE));
	ASSERT_OK(CUT(fd));
	EXPECT_EQ(PAGES, marks_mapped(p, 0, PAGES));
	EXPECT_EQ('s', p[1]);
}

TEST_F(clone, has_rules_of_its_own)
{
	int fd = clone_of_marks(self);
	char *p = map_all(fd, MAP_SHARED | MAP_POPULATE);

	ASSERT_OK(RULE(self->fd, READ, .error = EIO));
	ASSERT_OK(RULE(fd, READ, .offset = PAGE, .length = 1, .error = EIO));
	ASSERT_OK(RULE(fd, WRITE, .offset = 2 * PAGE, .length = 1, .error = EIO));
	EXPECT_EQ(PAGES - 1, marks_mapped(p, 0, PAGES));
	EXPECT_STORE_SIGBUS(p + 2 * PAGE);
	EXPECT_EQ(0, ioc_info(fd).resident_pages);
}

TEST_F(clone, what_it_has_dropped_does_not_come_back)
{
	int fd = clone_of_marks(self);
	char *p = map_all(fd, MAP_SHARED | MAP_POPULATE);

	ASSERT_OK(ioc_punch(fd, PAGE, 2 * PAGE));
	ASSERT_OK(ftruncate(fd, 5 * PAGE));
	EXPECT_LOAD_SIGBUS(p + 5 * PAGE);
	ASSERT_OK(ftruncate(fd, LENGTH));
	self->map[PAGE] = self->map[6 * PAGE] = 'o';

	EXPECT_EQ(PAGE, lseek(fd, 0, SEEK_HOLE));
	EXPECT_EQ(3 * PAGE, lseek(fd, PAGE, SEEK_DATA));
	EXPECT_EQ(3, marks_mapped(p, 0, PAGES));
	EXPECT_TRUE(all_bytes(p + PAGE, 0, 2 * PAGE) && all_bytes(p + 5 * PAGE, 0, LENGTH - 5 * PAGE));
}

TEST_F(clone, without_room_the_writer_fails_and_all_stay_intact)
{
	int fd = clone_of_marks(self);
	char *p = map_all(fd, MAP_SHARED);

	ASSERT_OK(max_memory_leave(0));
	EXPECT_ERRNO(ENOSPC, put_byte(fd, 0, 0));
	EXPECT_STORE_SIGBUS(p + LENGTH - PAGE);
	EXPECT_STORE_SIGBUS(self->map + LENGTH - PAGE);
	EXPECT_ERRNO(ENOSPC, ioc_reserve(fd, 0, LENGTH));
	EXPECT_EQ(PAGES, marks_mapped(p, 0, PAGES));
	EXPECT_EQ(PAGES, marks_read(self->fd, 0, PAGES));
	EXPECT_OK(ftruncate(fd, 0));
}

TEST_F(clone, reserving_makes_the_pages_its_own)
{
	int fd = clone_of_marks(self);

	ASSERT_OK(ioc_reserve(fd, 0, LENGTH));
	ASSERT_OK(max_memory_leave(0));
	EXPECT_EQ(PAGES, marks_read(fd, 0, PAGES));
	touch_pages(map_all(fd, MAP_SHARED), LENGTH, 0);
	EXPECT_EQ(PAGES, marks_read(self->fd, 0, PAGES));
}

TEST_F(clone, of_a_snapshot_is_a_node_that_outlives_both)
{
	int snapshot;

	mark_pages((char *)self->map, 0, PAGES);
	snapshot = snapshot_take(self->fd);
	self->map[0] = 0;
	ASSERT_OK(clone_to_node(&self->other, snapshot));
	ASSERT_OK(snapshot_roll_back(self->fd, snapshot));
	close(snapshot);
	touch_pages((char *)self->map, 2 * PAGE, 0);
	EXPECT_EQ(PAGES, marks_mapped(map_shared(&self->other), 0, PAGES));
	EXPECT_OK(put_byte(self->other.fd, 0, 0));
}

/* Descriptors alone, so that a test can close the origin. */
FIXTURE(family) {
	long long used;
	int origin;
};

FIXTURE_SETUP(family)
{
	struct rlimit files = { 2 * ALTMMAP_MAX_CLONES, 2 * ALTMMAP_MAX_CLONES };
	char *p;

	self->used = used_memory();
	ASSERT_OK(setrlimit(RLIMIT_NOFILE, &files));
	self->origin = fd_create(LENGTH, 0);
	p = map_all(self->origin, MAP_SHARED);
	mark_pages(p, 0, PAGES);
	munmap(p, LENGTH);
}

FIXTURE_TEARDOWN_PARENT(family)
{
	EXPECT_OK(max_memory_restore());
	EXPECT_OK(memcg_destroy());
	EXPECT_EQ(self->used, used_memory_settled(self->used));
}

TEST_F(family, an_origin_that_is_gone_keeps_only_what_can_be_reached)
{
	int one = clone_take(self->origin), other = clone_take(self->origin);

	close(self->origin);
	EXPECT_EQ(PAGES, pages_since(self->used));
	for (int page = 0; page < PAGES; page += 2)
		ASSERT_OK(put_byte(one, page * PAGE + 1, 1));
	EXPECT_EQ(PAGES + PAGES / 2, pages_since(self->used));
	ASSERT_OK(ioc_punch(other, 0, LENGTH / 2));
	EXPECT_EQ(PAGES + PAGES / 4, pages_since(self->used));
	close(other);
	EXPECT_EQ(PAGES, pages_since(self->used));
	EXPECT_EQ(PAGES, marks_read(one, 0, PAGES));
	ASSERT_OK(ftruncate(one, 3 * PAGE));
	EXPECT_EQ(3, pages_since(self->used));
}

TEST_F(family, no_copy_is_kept_or_made_for_a_page_that_the_clone_has_replaced)
{
	int snapshot = snapshot_take(self->origin), fd = clone_take(snapshot);

	close(snapshot);
	ASSERT_OK(put_byte(self->origin, 1, 1));
	EXPECT_EQ(PAGES + 1, pages_since(self->used));
	ASSERT_OK(put_byte(fd, 1, 2));
	ASSERT_OK(put_byte(fd, PAGE + 1, 2));
	ASSERT_OK(put_byte(self->origin, PAGE + 1, 1));
	EXPECT_EQ(PAGES + 2, pages_since(self->used));
}

TEST_F(family, has_room_for_many_clones_of_one_template)
{
	static char *maps[MANY];
	int i;

	for (i = 0; i < MANY; i++) {
		maps[i] = map_range(clone_take(self->origin), 0, 2 * PAGE, PROT_RW, MAP_SHARED);
		((short *)maps[i])[1] = maps[i][PAGE] + i;
	}
	ASSERT_OK(put_byte(self->origin, PAGE, 0));
	EXPECT_EQ(PAGES + MANY + 1, pages_since(self->used));
	for (i = 0; i < MANY; i++)
		ASSERT_TRUE(((short *)maps[i])[1] == maps[i][PAGE] + i && marks_mapped(maps[i], 0, 2) == 2);

	while (clone_take(self->origin) >= 0)
		i++;
	EXPECT_EQ(EMFILE, errno);
	EXPECT_EQ(ALTMMAP_MAX_CLONES, i);
}

TEST_F(family, a_chain_of_any_depth_needs_no_room)
{
	int fd = self->origin, depth;
	char *p;

	for (depth = 1; depth <= ALTMMAP_MAX_CLONE_DEPTH; depth++) {
		fd = clone_take(fd);
		ASSERT_OK(put_byte(fd, depth, 1));
	}
	EXPECT_EQ(PAGES + ALTMMAP_MAX_CLONE_DEPTH, pages_since(self->used));
	p = map_all(fd, MAP_SHARED | MAP_POPULATE);
	ASSERT_OK(put_byte(self->origin, 5 * PAGE, 0));
	EXPECT_EQ(PAGES, marks_mapped(p, 0, PAGES));

	ASSERT_OK(max_memory_leave(0));
	fd = clone_take(snapshot_take(fd));
	ASSERT_OK(ftruncate(self->origin, 0));
	EXPECT_EQ(2 * PAGES, marks_mapped(p, 0, PAGES) + marks_read(fd, 0, PAGES));
	EXPECT_TRUE(all_bytes(map_all(fd, MAP_SHARED) + 1, 1, ALTMMAP_MAX_CLONE_DEPTH));
}

TEST_F(family, generations_that_replace_one_another_never_pile_up)
{
	int fd = self->origin, next;

	for (int i = 0; i < ALTMMAP_MAX_CLONE_DEPTH + 50; i++, fd = next) {
		next = clone_take(fd);
		close(fd);
		ASSERT_OK(put_byte(next, i % 50 * PAGE + 1, 1));
		ASSERT_EQ(PAGES, pages_since(self->used));
	}
	EXPECT_EQ(PAGES, marks_read(fd, 0, PAGES));
}

TEST_F(family, the_last_one_left_is_an_ordinary_object)
{
	int fd = clone_take(self->origin);
	char *p = map_all(fd, MAP_SHARED | MAP_POPULATE);

	ASSERT_OK(put_byte(self->origin, 1, 1) ?: put_byte(fd, PAGE + 1, 2));
	close(self->origin);
	EXPECT_EQ(PAGES, ioc_info(fd).resident_pages);
	EXPECT_EQ(PAGES, pages_since(self->used));
	EXPECT_EQ(PAGES, pages_in_core(map_all(fd, MAP_SHARED), LENGTH));
	EXPECT_EQ(PAGES, marks_mapped(p, 0, PAGES));
	EXPECT_TRUE(p[1] == 0 && p[PAGE + 1] == 2);
}

TEST_F(family, a_pipe_keeps_the_bytes_of_an_origin_whose_pages_a_clone_has_taken)
{
	int fd = clone_take(self->origin), pipes[2];
	char *p = map_all(self->origin, MAP_SHARED), seen;

	ASSERT_OK(pipe(pipes));
	ASSERT_EQ(1, vmsplice(pipes[1], &(struct iovec) { p + 70 * PAGE + 1, 1 }, 1, 0));
	ASSERT_OK(munmap(p, LENGTH) ?: close(self->origin));
	ASSERT_OK(put_byte(fd, 70 * PAGE + 1, 'c'));
	ASSERT_EQ(1, read(pipes[0], &seen, 1));
	EXPECT_EQ(0, seen);
}

TEST_F(family, a_full_cgroup_can_truncate_an_origin)
{
	long length = 64 * MiB;
	int clone;

	REQUIRE(NEED_MEMCG);
	ASSERT_OK(fallocate(self->origin, 0, 0, length));
	clone = clone_take(self->origin);
	ASSERT_OK(memcg_create() ?: memcg_set("memory.max", "512K"));
	EXPECT_EQ(0, IN_CHILD(memcg_enter() ?: ftruncate(self->origin, 0)));
	EXPECT_EQ(PAGES, marks_read(clone, 0, PAGES));
}

TEST_F(family, the_writers_cgroup_pays_for_copies_alone)
{
	char *p = map_all(clone_take(self->origin), MAP_SHARED);

	REQUIRE(NEED_MEMCG);
	ASSERT_OK(memcg_create());
	ASSERT_EQ(PAGES, IN_CHILD(memcg_enter() ?: marks_mapped(p, 0, PAGES)));
	EXPECT_EQ(0, memcg_get("memory.stat", "file "));
	ASSERT_EQ(0, IN_CHILD(memcg_enter() ?: (touch_pages(p, LENGTH, 1), 0)));
	EXPECT_GE(memcg_get("memory.current", ""), LENGTH);
}

TEST_HARNESS_MAIN
