// SPDX-License-Identifier: GPL-2.0
/* Injection: which accesses hit a rule, when it fires, and what that does. */

#include <fcntl.h>
#include <pthread.h>
#include <sys/ioctl.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <time.h>
#include <kselftest_harness.h>

#include "lib/feature.h"
#include "lib/mapping.h"

#define AT(page)		(self->map + (page) * PAGE)
#define ON_PAGE(page)		.offset = (page) * PAGE, .length = PAGE
#define HITS(fd)		rule_info(fd, 0).hits
#define EXPECT_SIGBUS(access)	EXPECT_EQ(SIGBUS, (access).signo)
#define EXPECT_WORKS(access)	EXPECT_EQ(0, (access).signo)

#define BATCH_PAGES 160		/* more than any fault maps at once, huge folios apart */

static int read_error(int fd, off_t offset, size_t length)
{
	char buffer[length];

	return ERRNO_OF(pread(fd, buffer, length, offset));
}

/* One bit for each of 64 reads that failed. */
static uint64_t failing_reads(int fd)
{
	uint64_t failed = 0;
	int i;

	for (i = 0; i < 64; i++)
		failed |= (uint64_t)!!read_error(fd, 0, 1) << i;
	return failed;
}

static long elapsed_ms(const struct timespec *since)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (now.tv_sec - since->tv_sec) * 1000 + (now.tv_nsec - since->tv_nsec) / 1000000;
}

#define EVERY_MODE(fixture)		\
	ALTMMAP_VARIANTS(fixture);	\
	WAY_VARIANT(fixture, fd_huge_untracked, WAY_FD, ALTMMAP_HUGE | ALTMMAP_UNTRACKED)

FEATURE_FIXTURE(rule, EVERY_MODE);

TEST_F(rule, on_read_fails_calls_and_faults)
{
	unsigned char *private = object_map(&self->obj, PROT_RW, MAP_PRIVATE);
	off_t from = 2 * PAGE + 10;
	struct fault fault;
	int pipes[2];

	memset(self->map, 1, 4 * PAGE);
	EXPECT_EQ(1, private[2 * PAGE]);
	ASSERT_OK(RULE(self->fd, READ, .offset = 2 * PAGE + 10, .length = 5, .error = ESTALE));

	/* A call hits by its bytes, and fails as a whole. */
	EXPECT_EQ(0, read_error(self->fd, 2 * PAGE, 10));
	EXPECT_EQ(0, read_error(self->fd, 2 * PAGE + 15, 10));
	EXPECT_EQ(ESTALE, read_error(self->fd, 2 * PAGE + 14, 1));
	EXPECT_EQ(ESTALE, read_error(self->fd, 0, 4 * PAGE));
	EXPECT_EQ(2, HITS(self->fd));
	ASSERT_OK(pipe(pipes));
	EXPECT_ERRNO(ESTALE, sendfile(pipes[1], self->fd, &from, 1));
	EXPECT_OK(put_byte(self->fd, 2 * PAGE + 10, 1));

	/* A fault hits by its page, even one that was mapped before. */
	fault = try_load(AT(2) + 100);
	EXPECT_SIGBUS(fault);
	EXPECT_EQ(BUS_ADRERR, fault.code);
	EXPECT_EQ((void *)(AT(2) + 100), fault.addr);
	EXPECT_SIGBUS(try_store(AT(2), 2));
	EXPECT_SIGBUS(try_load(private + 2 * PAGE));
	EXPECT_SIGBUS(try_store(private + 2 * PAGE, 2));
	EXPECT_EQ(7, HITS(self->fd));
	EXPECT_EQ(4, ioc_info(self->fd).sigbus);
	EXPECT_ERRNO(EFAULT, write(pipes[1], AT(2), 1));

	ASSERT_OK(rules_clear(self->fd));
	EXPECT_TRUE(all_bytes(self->map, 1, 4 * PAGE));
}

TEST_F(rule, no_batch_or_huge_page_slips_past)
{
	unsigned char *fresh;
	int pass, i;

	ASSERT_OK(RULE(self->fd, READ, ON_PAGE(70), .error = EIO));
	/* Stores into holes, then loads of what is resident, then a populated mapping. */
	for (pass = 0; pass < 3; pass++) {
		fresh = object_map(&self->obj, PROT_RW, MAP_SHARED);
		if (pass == 2)
			ASSERT_OK(mmap(fresh, huge_size(), PROT_RW,
				       MAP_SHARED | MAP_FIXED | MAP_POPULATE, self->fd, 0));
		for (i = 0; i < BATCH_PAGES; i++)
			ASSERT_EQ(i == 70 ? SIGBUS : 0, pass ? try_load(fresh + i * PAGE).signo :
							       try_store(fresh + i * PAGE, 1).signo);
		EXPECT_SIGBUS(try_load(fresh + 70 * PAGE));
		ASSERT_OK(put_byte(self->fd, 70 * PAGE, 1));
	}
}

TEST_F(rule, pages_come_back_one_hit_each)
{
	int i;

	memset(self->map, 1, 8 * PAGE);
	ASSERT_OK(RULE(self->fd, READ, .skip = 8, .error = EIO));
	for (i = 0; i < 16; i++)
		EXPECT_EQ(1, try_load(AT(i % 8)).value);
	EXPECT_EQ(8, HITS(self->fd));
	ASSERT_OK(madvise(AT(3), PAGE, MADV_DONTNEED));
	EXPECT_SIGBUS(try_load(AT(3)));
	EXPECT_WORKS(try_load(AT(4)));
}

static int rule_remove(int fd, struct altmmap_rule_remove *arg)
{
	return ioctl(fd, ALTMMAP_IOC_RULE_REMOVE, arg);
}

TEST_F(rule, one_is_removed_by_its_id)
{
	struct altmmap_rule_info info = { .index = 2, .flags = ALTMMAP_RULE_ID };
	struct altmmap_rule_remove second = { .id = 2 };

	ASSERT_EQ(0, RULE(self->fd, READ, .skip = 2, .error = EIO));
	ASSERT_EQ(2, RULE(self->fd, READ, .times = 1, .error = ENOSPC, .flags = ALTMMAP_RULE_ID));
	ASSERT_EQ(3, RULE(self->fd, SYNC, .error = EDQUOT, .flags = ALTMMAP_RULE_ID));
	EXPECT_ERRNO(ENOSPC, pread(self->fd, &(char) { 0 }, 1, 0));
	EXPECT_EQ(1, pread(self->fd, &(char) { 0 }, 1, 0));

	ASSERT_OK(rule_remove(self->fd, &second));
	EXPECT_EQ(2, second.hits);
	EXPECT_EQ(1, second.fired);
	EXPECT_ERRNO(ENOENT, rule_remove(self->fd, &second));
	EXPECT_ERRNO(EIO, pread(self->fd, &(char) { 0 }, 1, 0));
	EXPECT_EQ(3, HITS(self->fd));

	ASSERT_OK(ioctl(self->fd, ALTMMAP_IOC_RULE_INFO, &info));
	EXPECT_EQ(3, info.index);
	EXPECT_EQ(EDQUOT, info.rule.error);
	EXPECT_EQ(0, info.rule.flags);

	/* A stale id must not come to name somebody else's rule. */
	ASSERT_OK(rules_clear(self->fd));
	EXPECT_EQ(4, RULE(self->fd, SYNC, .error = EIO, .flags = ALTMMAP_RULE_ID));
}

TEST_F(rule, stays_if_its_counts_cannot_be_returned)
{
	struct altmmap_rule_remove *arg = mmap(NULL, PAGE, PROT_READ | PROT_WRITE,
					       MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	arg->id = RULE(self->fd, SYNC, .error = EIO, .flags = ALTMMAP_RULE_ID);
	ASSERT_OK(mprotect(arg, PAGE, PROT_READ));
	EXPECT_ERRNO(EFAULT, rule_remove(self->fd, arg));
	EXPECT_ERRNO(EIO, fsync(self->fd));
}

TEST_F(rule, skip_times_and_probability)
{
	struct altmmap_rule spec = {
		.on = ALTMMAP_ON_READ, .skip = 2, .times = 3, .seed = 5,
		.probability = ALTMMAP_ALWAYS, .error = 511,
	};
	struct altmmap_rule_info info;
	uint64_t failed[3];
	int i;

	ASSERT_OK(rule_add(self->fd, spec));
	EXPECT_EQ(0x1c, failing_reads(self->fd));
	info = rule_info(self->fd, 0);
	EXPECT_EQ(64, info.hits);
	EXPECT_EQ(3, info.fired);
	EXPECT_EQ(0, memcmp(&spec, &info.rule, sizeof(spec)));
	info.index = 1;
	EXPECT_ERRNO(ENOENT, ioctl(self->fd, ALTMMAP_IOC_RULE_INFO, &info));

	for (i = 0; i < 3; i++) {
		ASSERT_OK(rules_clear(self->fd));
		ASSERT_OK(RULE(self->fd, READ, .probability = ALTMMAP_ALWAYS / 4, .seed = i / 2,
			       .error = EIO));
		failed[i] = failing_reads(self->fd);
		EXPECT_GE(__builtin_popcountll(failed[i]), 4);
		EXPECT_LE(__builtin_popcountll(failed[i]), 30);
	}
	EXPECT_EQ(failed[0], failed[1]);
	EXPECT_NE(failed[0], failed[2]);
}

TEST_F(rule, on_sync_hits_every_kind_of_sync)
{
	int sync_fd = object_open(&self->obj, O_RDWR | O_SYNC);

	ASSERT_OK(RULE(self->fd, SYNC, ON_PAGE(2), .error = EDQUOT));
	EXPECT_WORKS(try_store(AT(2), 1));
	EXPECT_OK(put_byte(self->fd, 2 * PAGE, 1));
	EXPECT_OK(msync(AT(0), 2 * PAGE, MS_SYNC));
	EXPECT_OK(msync(AT(3), PAGE, MS_SYNC));
	EXPECT_OK(msync(AT(2), PAGE, MS_ASYNC));
	EXPECT_OK(put_byte(sync_fd, PAGE, 1));
	EXPECT_EQ(0, HITS(self->fd));

	EXPECT_ERRNO(EDQUOT, msync(AT(1), 2 * PAGE, MS_SYNC));
	EXPECT_ERRNO(EDQUOT, fsync(self->fd));
	EXPECT_ERRNO(EDQUOT, fdatasync(self->fd));
	EXPECT_ERRNO(EDQUOT, put_byte(sync_fd, 2 * PAGE, 1));
	EXPECT_EQ(4, HITS(self->fd));
	ASSERT_OK(rules_clear(self->fd));
	EXPECT_OK(fsync(self->fd));
}

TEST_F(rule, delays_add_up_and_the_first_failure_wins)
{
	struct timespec start;

	ASSERT_OK(RULE(self->fd, READ, .delay_ms = 10));
	ASSERT_OK(RULE(self->fd, READ, ON_PAGE(1), .error = ENXIO));
	ASSERT_OK(RULE(self->fd, READ, ON_PAGE(1), .error = EIO));
	ASSERT_OK(RULE(self->fd, READ, .delay_ms = 15));

	clock_gettime(CLOCK_MONOTONIC, &start);
	EXPECT_EQ(ENXIO, read_error(self->fd, PAGE, 1));
	EXPECT_GE(elapsed_ms(&start), 25);
	EXPECT_WORKS(try_store(AT(0), 1));
	EXPECT_GE(elapsed_ms(&start), 50);
	EXPECT_SIGBUS(try_load(AT(1)));
	EXPECT_EQ(3, HITS(self->fd));
	EXPECT_EQ(2, rule_info(self->fd, 2).fired);
}

struct stall {
	int fd;
	unsigned char *map;
	int on;
	bool call;
};

static void *stall(void *arg)
{
	struct stall *how = arg;

	if (how->on == ALTMMAP_ON_SYNC)
		how->call ? fsync(how->fd) : msync(how->map, PAGE, MS_SYNC);
	else if (how->on == ALTMMAP_ON_READ)
		how->call ? byte_at(how->fd, 0) : try_load(how->map).signo;
	else
		how->call ? put_byte(how->fd, 0, 1) : try_store(how->map, 1).signo;
	_exit(1);
}

/* Works on beside a thread that is delayed for longer than the test may take, and kills it. */
static int work_beside_stall(struct stall *how, bool tracked)
{
	struct altmmap_rule delay = {
		.on = how->on, ON_PAGE(0), .times = 1, .delay_ms = ALTMMAP_MAX_DELAY_MS,
	};
	pthread_t thread;
	void *map;

	if (rules_clear(how->fd) || rule_add(how->fd, delay) ||
	    pthread_create(&thread, NULL, stall, how))
		return 2;
	while (!HITS(how->fd))
		usleep(1000);

	map = mmap(NULL, PAGE, PROT_RW, MAP_SHARED, how->fd, 0);
	if (try_store(map, 2).signo || munmap(map, PAGE) || mprotect(how->map, PAGE, PROT_RW) ||
	    madvise(how->map, 8 * huge_size(), MADV_RANDOM) || put_byte(how->fd, 0, 2) ||
	    fsync(how->fd) || ioc_punch(how->fd, 0, PAGE) || ioc_resize(how->fd, size_of(how->fd)))
		return 3;
	if (tracked && snapshot_take(how->fd) < 0)
		return 4;
	return raise(SIGKILL);
}

TEST_F_TIMEOUT(rule, delay_is_killable_and_stalls_nobody, ALTMMAP_MAX_DELAY_MS / 1000 - 1)
{
	bool tracked = !(variant->mode & ALTMMAP_UNTRACKED);
	struct stall how = { .fd = self->fd, .map = self->map };
	int call;

	ASSERT_OK(ioc_reserve(self->fd, 0, PAGE));
	for (how.on = ALTMMAP_ON_READ; how.on <= ALTMMAP_ON_SYNC; how.on++) {
		for (call = 0; call < 2 && (tracked || how.on != ALTMMAP_ON_WRITE); call++) {
			how.call = call;
			EXPECT_EQ(128 + SIGKILL, IN_CHILD(work_beside_stall(&how, tracked)))
				TH_LOG("with a rule on %d, call %d", how.on, call);
		}
	}
}

static void *load_after_first_hit(void *arg)
{
	struct stall *how = arg;

	while (!HITS(how->fd))
		usleep(1000);
	try_load(how->map);
	return NULL;
}

/* The other thread maps the page, so the delayed fault has no need to come back to the module. */
TEST_F(rule, a_fault_that_was_overtaken_excuses_no_later_one)
{
	struct stall how = { .fd = self->fd, .map = self->map };
	pthread_t thread;
	uint64_t hits;

	ASSERT_OK(RULE(self->fd, READ, ON_PAGE(0), .times = 1, .delay_ms = 200));
	ASSERT_EQ(0, pthread_create(&thread, NULL, load_after_first_hit, &how));
	EXPECT_WORKS(try_load(AT(0)));
	pthread_join(thread, NULL);

	hits = HITS(self->fd);
	ASSERT_OK(madvise(AT(0), PAGE, MADV_DONTNEED));
	EXPECT_WORKS(try_load(AT(0)));
	EXPECT_EQ(hits + 1, HITS(self->fd));
}

static void take_a_fault(int signo)
{
	*map_anonymous(PAGE) = 1;
}

static void *signal_after_first_hit(void *fd)
{
	while (!HITS(*(int *)fd))
		usleep(1000);
	syscall(SYS_tgkill, getpid(), getpid(), SIGUSR1);
	return NULL;
}

TEST_F(rule, a_signal_during_a_delay_makes_no_second_hit)
{
	pthread_t thread;

	signal(SIGUSR1, take_a_fault);
	ASSERT_OK(RULE(self->fd, READ, ON_PAGE(0), .delay_ms = 200));
	ASSERT_EQ(0, pthread_create(&thread, NULL, signal_after_first_hit, &self->fd));
	EXPECT_WORKS(try_load(AT(0)));
	pthread_join(thread, NULL);
	EXPECT_EQ(1, HITS(self->fd));
}

FEATURE_FIXTURE(write_rule, TRACKED_AND_CLONE);

TEST_F(write_rule, fails_stores_but_not_loads)
{
	unsigned char *private = object_map(&self->obj, PROT_RW, MAP_PRIVATE);
	struct fault fault;

	memset(self->map, 1, 4 * PAGE);
	ASSERT_OK(RULE(self->fd, WRITE, ON_PAGE(2), .error = EIO));
	EXPECT_EQ(1, try_load(AT(2)).value);
	fault = try_store(AT(2) + 9, 2);
	EXPECT_SIGBUS(fault);
	EXPECT_EQ((void *)(AT(2) + 9), fault.addr);
	EXPECT_WORKS(try_store(private + 2 * PAGE, 2));
	EXPECT_EQ(1, HITS(self->fd));
	EXPECT_EQ(1, AT(2)[9]);

	ASSERT_OK(rules_clear(self->fd));
	EXPECT_WORKS(try_store(AT(2) + 9, 2));
	EXPECT_EQ(2, byte_at(self->fd, 2 * PAGE + 9));
}

TEST_F(write_rule, fails_a_whole_call_and_changes_nothing)
{
	int fd = ioc_flags(self->fd, ALTMMAP_IOC_GET_FD, 0), tracker;
	char *zeroes = shared_zalloc(3 * PAGE);

	memset(self->map, 1, 4 * PAGE);
	tracker = tracker_open(self->fd);
	ASSERT_OK(RULE(self->fd, WRITE, .offset = 2 * PAGE, .error = EDQUOT));
	EXPECT_ERRNO(EDQUOT, pwrite(self->fd, zeroes, 3 * PAGE, PAGE));
	EXPECT_ERRNO(EDQUOT, ioc_punch(self->fd, 0, 4 * PAGE));
	EXPECT_ERRNO(EDQUOT, fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, 3 * PAGE));
	EXPECT_ERRNO(EDQUOT, put_byte(fd, GiB, 1));
	EXPECT_EQ(4, HITS(self->fd));

	EXPECT_EQ(self->obj.size, size_of(self->fd));
	EXPECT_TRUE(all_bytes(self->map, 1, 4 * PAGE));
	EXPECT_STREQ("", tracker_spell(tracker, PAGE));
	EXPECT_OK(put_byte(self->fd, 2 * PAGE - 1, 2));
}

TEST_F(write_rule, no_neighbour_or_huge_page_opens_the_page)
{
	int resident, i;

	for (resident = 0; resident < 2; resident++) {
		/* The second time, all of it is mapped and writable when the rule comes. */
		ASSERT_OK(RULE(self->fd, WRITE, ON_PAGE(70), .error = EIO));
		for (i = 0; i < BATCH_PAGES; i++) {
			ASSERT_EQ(0, try_load(AT(i)).signo);
			ASSERT_EQ(i == 70 ? SIGBUS : 0, try_store(AT(i), 1).signo);
		}
		ASSERT_OK(mprotect(self->map, self->obj.size, PROT_READ));
		ASSERT_OK(mprotect(self->map, self->obj.size, PROT_RW));
		EXPECT_SIGBUS(try_store(AT(70), 1));
		EXPECT_EQ(0, byte_at(self->fd, 70 * PAGE));

		ASSERT_OK(rules_clear(self->fd));
		ASSERT_OK(madvise(self->map, self->obj.size, MADV_DONTNEED));
		memset(self->map, 0, BATCH_PAGES * PAGE);
	}
}

/* On x86, soft-dirty bits keep mprotect from joining the PTEs, until a move sets them all. */
TEST_F(write_rule, mprotect_does_not_open_a_page_beside_a_dirty_one)
{
	size_t size = BATCH_PAGES * PAGE;
	char *map = map_anonymous(size);

	touch_pages((char *)self->map, size, 1);
	ASSERT_OK(RULE(self->fd, WRITE, ON_PAGE(71), .error = EIO));
	for (int i = 64; i < 80; i++)
		EXPECT_WORKS(try_load(AT(i)));
	EXPECT_WORKS(try_store(AT(69), 1));
	ASSERT_EQ(map, mremap(self->map, size, size, MREMAP_MAYMOVE | MREMAP_FIXED, map));
	ASSERT_OK(mprotect(map, size, PROT_READ));
	ASSERT_OK(mprotect(map, size, PROT_RW));
	EXPECT_SIGBUS(try_store(map + 71 * PAGE, 1));
}

TEST_F(write_rule, a_store_hits_again_after_each_barrier)
{
	int tracker = tracker_open(self->fd), barrier;
	struct altmmap_collect nothing = {};

	ASSERT_OK(RULE(self->fd, WRITE, ON_PAGE(1), .skip = 4, .error = EIO));
	for (barrier = 0; barrier < 4; barrier++) {
		EXPECT_WORKS(try_store(AT(1), 1));
		EXPECT_WORKS(try_store(AT(1), 2));
		EXPECT_EQ(barrier + 1, HITS(self->fd));
		ASSERT_OK(barrier == 0 ? msync(AT(1), PAGE, MS_SYNC) :
			  barrier == 1 ? ioctl(tracker, ALTMMAP_IOC_COLLECT, &nothing) :
			  barrier == 2 ? snapshot_take(self->fd) : fsync(self->fd));
	}
	EXPECT_SIGBUS(try_store(AT(1), 3));
}

TEST_F(write_rule, number_is_limited)
{
	int i;

	for (i = 0; i < ALTMMAP_MAX_RULES; i++)
		ASSERT_OK(RULE(self->fd, WRITE, ON_PAGE(i), .error = i + 1));
	EXPECT_ERRNO(ENOSPC, RULE(self->fd, READ, .error = EIO));
	EXPECT_EQ(ALTMMAP_MAX_RULES, rule_info(self->fd, ALTMMAP_MAX_RULES - 1).rule.error);
	EXPECT_ERRNO(EIO, put_byte(self->fd, (EIO - 1) * PAGE, 1));
	EXPECT_EQ(0, byte_at(self->fd, 0));
}

#define MOUNT_MODES(fixture) WAY_VARIANTS(fixture, mount, WAY_MOUNT)

FEATURE_FIXTURE(mount_rule, MOUNT_MODES);

TEST_F(mount_rule, covers_present_and_future_files)
{
	int root = open_beside(&self->obj, ".", O_RDONLY), later;

	memset(self->map, 1, 2 * PAGE);
	ASSERT_OK(RULE(self->fd, READ, ON_PAGE(5), .error = ENXIO));
	ASSERT_OK(RULE(root, READ, ON_PAGE(1), .error = EIO));
	ASSERT_OK(mkdirat(root, "dir", 0700));
	later = open_beside(&self->obj, "dir/later", O_RDWR | O_CREAT);
	ASSERT_OK(put_byte(later, PAGE, 1));

	EXPECT_WORKS(try_load(AT(0)));
	EXPECT_SIGBUS(try_load(AT(1)));
	EXPECT_EQ(EIO, read_error(later, PAGE, 1));
	EXPECT_SIGBUS(try_load(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, later, PAGE)));
	EXPECT_EQ(3, HITS(root));
	EXPECT_EQ(0, HITS(self->fd));

	/* Each clears only its own. */
	ASSERT_OK(RULE(later, SYNC, .error = EIO));
	ASSERT_OK(rules_clear(later));
	EXPECT_EQ(EIO, read_error(later, PAGE, 1));
	ASSERT_OK(rules_clear(root));
	EXPECT_WORKS(try_load(AT(1)));
	EXPECT_EQ(ENXIO, read_error(self->fd, 5 * PAGE, 1));
}

TEST_F(mount_rule, on_sync_hits_syncfs)
{
	int root = open_beside(&self->obj, ".", O_RDONLY);

	ASSERT_OK(RULE(self->fd, SYNC, .error = ENXIO));
	EXPECT_OK(syncfs(root));
	ASSERT_OK(rules_clear(self->fd));

	ASSERT_OK(RULE(root, SYNC, .times = 2, .error = EDQUOT));
	EXPECT_OK(fsync(root));
	EXPECT_ERRNO(EDQUOT, fsync(self->fd));
	EXPECT_ERRNO(EDQUOT, syncfs(root));
	EXPECT_OK(syncfs(root));
	EXPECT_EQ(3, HITS(root));
}

TEST_HARNESS_MAIN
