// SPDX-License-Identifier: GPL-2.0
/* libaltmmap: each function reaches its ioctl with its arguments, also under threads and fork. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <libaltmmap.h>
#include <limits.h>
#include <pthread.h>
#include <sys/file.h>
#include <sys/stat.h>

#include "lib/backed.h"

#define THREADS 4

FIXTURE(library) {
	int control;
	int fd;
};

FIXTURE_SETUP(library)
{
	self->control = altmmap_open_control();
	ASSERT_OK(self->control);
	self->fd = altmmap_create_fd(self->control, 8 * PAGE, 0);
	ASSERT_OK(self->fd);
}

FIXTURE_TEARDOWN(library)
{
	close(self->fd);
	close(self->control);
}

TEST_F(library, nodes)
{
	int node = altmmap_create_node(self->control, 123, ALTMMAP_UNTRACKED);
	int fd = node_open(node, O_RDWR), regular = altmmap_get_fd(fd, ALTMMAP_READONLY);
	struct altmmap_info info = {};

	EXPECT_EQ(FD_CLOEXEC, fcntl(self->control, F_GETFD));
	EXPECT_EQ(O_RDONLY, fcntl(regular, F_GETFL) & O_ACCMODE);
	EXPECT_OK(altmmap_get_info(regular, &info, sizeof(info)));
	EXPECT_EQ(123, info.size);
	EXPECT_EQ(ALTMMAP_UNTRACKED, info.flags);
	EXPECT_ERRNO(EOPNOTSUPP, altmmap_track(fd));
	EXPECT_ERRNO(EOPNOTSUPP, altmmap_exclude(fd));
	EXPECT_ERRNO(EBUSY, altmmap_destroy_node(self->control, node, 0));
	close(regular);
	close(fd);
	EXPECT_ERRNO(EINVAL, altmmap_destroy_node(self->control, node, 1U << 30));
	EXPECT_OK(altmmap_destroy_node(self->control, node, 0));
}

TEST_F(library, attach)
{
	struct altmmap_attach attach = { .journal_fd = -1, .flags = ALTMMAP_READONLY };
	char path[PATH_MAX];
	int node, fd;

	REQUIRE(NEED_DISK);
	snprintf(path, sizeof(path), "%s/library.XXXXXX", scratch_dir());
	attach.file_fd = mkstemp(path);
	ASSERT_EQ(1, write(attach.file_fd, "x", 1));
	node = altmmap_attach_file(self->control, &attach, sizeof(attach));
	fd = node_open(node, O_RDONLY);
	EXPECT_EQ('x', byte_at(fd, 0));
	close(fd);
	EXPECT_OK(altmmap_destroy_node(self->control, node, 0));
	unlink(path);
}

TEST_F(library, size_and_pages)
{
	ASSERT_OK(altmmap_set_size(self->fd, 8 * GiB));
	EXPECT_EQ(8 * GiB, size_of(self->fd));
	ASSERT_OK(altmmap_reserve(self->fd, 5 * GiB, 3 * PAGE));
	EXPECT_EQ(3, ioc_info(self->fd).resident_pages);
	ASSERT_OK(altmmap_punch(self->fd, 5 * GiB, PAGE));
	EXPECT_EQ(2, ioc_info(self->fd).resident_pages);
}

TEST_F(library, track_snapshot_and_rollback)
{
	int tracker = altmmap_track(self->fd), clean = altmmap_snapshot(self->fd), node;
	struct altmmap_range ranges[2];
	__u32 remaining;
	__u64 size;

	ASSERT_EQ(1, pwrite(self->fd, "a", 1, 2 * PAGE));
	ASSERT_EQ(1, pwrite(self->fd, "b", 1, 5 * PAGE));
	ASSERT_EQ(1, altmmap_collect_ranges(tracker, ranges, 1, &remaining, &size));
	EXPECT_EQ(2 * PAGE, ranges[0].offset);
	EXPECT_EQ(PAGE, ranges[0].length);
	EXPECT_EQ(1, remaining);
	EXPECT_EQ(8 * PAGE, size);
	EXPECT_EQ(1, altmmap_collect_ranges(tracker, ranges, 2, NULL, NULL));
	EXPECT_ERRNO(ENOTTY, altmmap_collect_ranges(self->fd, ranges, 2, NULL, NULL));

	ASSERT_OK(altmmap_rollback(self->fd, clean));
	EXPECT_OK(altmmap_rollback_flags(self->fd, clean, ALTMMAP_ROLLBACK_IDLE));
	EXPECT_ERRNO(EINVAL, altmmap_rollback_flags(self->fd, clean, 2));
	EXPECT_EQ(0, byte_at(self->fd, 2 * PAGE));
	node = altmmap_publish(self->control, clean);
	ASSERT_OK(node);
	EXPECT_ERRNO(EROFS, node_open(node, O_RDWR));
	EXPECT_OK(altmmap_destroy_node(self->control, node, 0));
}

TEST_F(library, clones)
{
	int clone, node, fd;

	ASSERT_EQ(1, pwrite(self->fd, "a", 1, 0));
	clone = altmmap_clone(self->fd);
	ASSERT_EQ(1, pwrite(clone, "b", 1, 1));
	node = altmmap_create_clone(self->control, clone);
	fd = node_open(node, O_RDWR);
	EXPECT_EQ('a', byte_at(fd, 0));
	EXPECT_EQ('b', byte_at(fd, 1));
	EXPECT_EQ(0, byte_at(self->fd, 1));
	close(fd);
	EXPECT_OK(altmmap_destroy_node(self->control, node, 0));
}

TEST_F(library, rules)
{
	struct altmmap_rule rule = {
		.on = ALTMMAP_ON_SYNC, .probability = ALTMMAP_ALWAYS, .error = EDQUOT,
	};
	struct altmmap_rule_info info = {};

	ASSERT_OK(altmmap_add_rule(self->fd, &rule, sizeof(rule)));
	EXPECT_ERRNO(EDQUOT, fsync(self->fd));
	ASSERT_OK(altmmap_get_rule(self->fd, &info, sizeof(info)));
	EXPECT_EQ(1, info.fired);
	ASSERT_OK(altmmap_clear_rules(self->fd));
	EXPECT_OK(fsync(self->fd));
}

TEST_F(library, power)
{
	struct altmmap_power power;
	struct altmmap_log log = {};
	struct altmmap_cut cut = {};

	ASSERT_OK(altmmap_arm(self->fd, 0));
	ASSERT_EQ(1, pwrite(self->fd, "a", 1, 0));
	ASSERT_OK(altmmap_cut_power(self->fd, &cut, sizeof(cut)));
	EXPECT_EQ(0, byte_at(self->fd, 0));
	ASSERT_OK(altmmap_disarm(self->fd));
	ASSERT_OK(altmmap_get_power(self->fd, &power, sizeof(power)));
	EXPECT_EQ(ALTMMAP_POWER_DISARMED, power.state);

	ASSERT_OK(altmmap_arm(self->fd, ALTMMAP_ARM_RECORD));
	ASSERT_OK(altmmap_read_log(self->fd, &log, sizeof(log)));
	EXPECT_GE(log.size, sizeof(struct altmmap_event));
	EXPECT_OK(altmmap_follow_output(self->fd, memfd_create("output", 0), ALTMMAP_FOLLOW_ALL));
	EXPECT_ERRNO(EINVAL, altmmap_follow_output(self->fd, self->fd, 0));
	/* This one would keep its mount, and any that are locked beneath it. */
	EXPECT_ERRNO(EINVAL, altmmap_follow_output(self->fd, open("/dev/shm", O_TMPFILE | O_RDWR, 0600), 0));
}

/* As a program that was built with a later header. */
TEST_F(library, the_callers_size_counts)
{
	struct {
		struct altmmap_info info;
		__u64 later;
	} grown = { .later = 7 };

	ASSERT_OK(altmmap_get_info(self->fd, &grown.info, sizeof(grown.info)));
	EXPECT_EQ(7, grown.later);
	ASSERT_OK(altmmap_get_info(self->fd, &grown.info, sizeof(grown)));
	EXPECT_EQ(0, grown.later);
	EXPECT_ERRNO(EINVAL, altmmap_get_info(self->fd, &grown.info, 8));
	EXPECT_ERRNO(E2BIG, altmmap_get_info(self->fd, &grown.info, MiB + sizeof(grown)));
}

struct worker {
	pthread_t thread;
	int fd, number;
	const char *path;
	int result, error;
};

/* A rule that fails reads of one page, with an errno that tells which. Returns its id. */
static int fail_page(int fd, int page)
{
	struct altmmap_rule rule = {
		.offset = page * PAGE, .length = PAGE, .on = ALTMMAP_ON_READ,
		.probability = ALTMMAP_ALWAYS, .error = EDOM + page, .flags = ALTMMAP_RULE_ID,
	};

	return altmmap_add_rule(fd, &rule, sizeof(rule));
}

static int read_error(int fd, int page)
{
	char byte;

	return ERRNO_OF(pread(fd, &byte, 1, page * PAGE));
}

/* Counts the rounds in which its rule acted from its addition to its removal, and only then. */
static void *add_and_remove(void *argument)
{
	struct worker *worker = argument;
	int fd = worker->fd, page = worker->number;

	for (int round = 0; round < 500; round++) {
		int id = fail_page(fd, page);
		__u64 hits, fired;

		worker->result += id > 0 && read_error(fd, page) == EDOM + page &&
				  !altmmap_remove_rule(fd, id, &hits, &fired) &&
				  hits == 1 && fired == 1 && !read_error(fd, page);
	}
	return NULL;
}

TEST_F(library, threads_keep_to_their_own_rules)
{
	int bystander = fail_page(self->fd, THREADS);
	struct worker workers[THREADS];
	struct altmmap_rule_info info = {};

	for (int i = 0; i < THREADS; i++) {
		workers[i] = (struct worker) { .fd = self->fd, .number = i };
		ASSERT_EQ(0, pthread_create(&workers[i].thread, NULL, add_and_remove, &workers[i]));
	}
	for (int i = 0; i < THREADS; i++) {
		pthread_join(workers[i].thread, NULL);
		EXPECT_EQ(500, workers[i].result);
	}
	EXPECT_EQ(EDOM + THREADS, read_error(self->fd, THREADS));
	EXPECT_OK(altmmap_remove_rule(self->fd, bystander, NULL, NULL));
	EXPECT_ERRNO(ENOENT, altmmap_remove_rule(self->fd, bystander, NULL, NULL));
	EXPECT_ERRNO(ENOENT, altmmap_get_rule(self->fd, &info, sizeof(info)));
}

TEST_F(library, a_child_shares_rules_and_trackers)
{
	int tracker = altmmap_track(self->fd), id = fail_page(self->fd, 0);
	struct altmmap_range range;

	ASSERT_EQ(1, pwrite(self->fd, "a", 1, 5 * PAGE));
	EXPECT_EQ(1, IN_CHILD(altmmap_collect_ranges(tracker, &range, 1, NULL, NULL)));
	EXPECT_EQ(0, altmmap_collect_ranges(tracker, &range, 1, NULL, NULL));

	EXPECT_EQ(EDOM, IN_CHILD(read_error(self->fd, 0)));
	EXPECT_EQ(0, IN_CHILD(fail_page(self->fd, 1) < 0));
	EXPECT_EQ(0, IN_CHILD(altmmap_remove_rule(self->fd, id, NULL, NULL)));
	EXPECT_EQ(0, read_error(self->fd, 0));
	EXPECT_EQ(EDOM + 1, read_error(self->fd, 1));
	ASSERT_OK(altmmap_clear_rules(self->fd));
	EXPECT_EQ(0, read_error(self->fd, 1));
}

TEST_F(library, a_childs_exit_changes_nothing)
{
	struct altmmap_power power;
	pid_t child;

	ASSERT_OK(fail_page(self->fd, 0));
	ASSERT_OK(altmmap_arm(self->fd, 0));
	fflush(NULL);
	child = child_fork();
	if (!child)
		exit(0);
	EXPECT_EQ(0, child_wait(child));
	EXPECT_EQ(EDOM, read_error(self->fd, 0));
	ASSERT_OK(altmmap_get_power(self->fd, &power, sizeof(power)));
	EXPECT_NE(ALTMMAP_POWER_DISARMED, power.state);
}

/* A file with no journal yet. The teardown destroys b.node. */
FIXTURE(by_path) {
	struct backed b;
	int control;
};

FIXTURE_SETUP(by_path)
{
	REQUIRE(NEED_DISK);
	ASSERT_OK(backed_create(&self->b, NULL, 64 * PAGE));
	ASSERT_OK(unlink(self->b.journal_path));
	self->control = altmmap_open_control();
}

FIXTURE_TEARDOWN_PARENT(by_path)
{
	EXPECT_OK(backed_remove(&self->b));
}

static int open_descriptors(void)
{
	int count = 0;

	for (int fd = 0; fd < 256; fd++)
		count += fcntl(fd, F_GETFD) >= 0;
	return count;
}

/* Whether the call fails with @error and a message with @cause in it, and leaks no descriptor. */
static bool refused(int control, const char *path, __u32 flags, __u64 max_resident, int error,
		    const char *cause)
{
	int before = open_descriptors();
	char *message = NULL;
	int got = ERRNO_OF(altmmap_attach_path(control, path, flags, max_resident, &message));
	bool expected = got == error && message && strstr(message, cause);

	if (!expected)
		printf("# errno %d: %s\n", got, message ?: "no message");
	free(message);
	return expected && open_descriptors() == before;
}

TEST_F(by_path, commits_to_the_file)
{
	const char *link = backed_path(&self->b, "link");
	int before = open_descriptors(), fd;
	char *message = "unset";

	ASSERT_OK(symlink(self->b.file_path, link));
	self->b.node = altmmap_attach_path(self->control, link, ALTMMAP_TRANSACTIONAL, 16 * PAGE,
					   &message);
	ASSERT_OK(self->b.node);
	EXPECT_EQ(NULL, message);
	EXPECT_EQ(before, open_descriptors());
	EXPECT_OK(access(self->b.journal_path, F_OK));

	fd = node_open(self->b.node, O_RDWR);
	EXPECT_TRUE(ioc_info(fd).flags & ALTMMAP_TRANSACTIONAL);
	EXPECT_TRUE(reads_as_created(fd, 0, 64));
	EXPECT_LE(ioc_info(fd).resident_pages, 16);
	ASSERT_EQ(1, pwrite(fd, "x", 1, 0));
	ASSERT_OK(fsync(fd));
	EXPECT_EQ('x', byte_at(self->b.file, 0));
	close(fd);
}

TEST_F(by_path, read_only_makes_no_journal)
{
	self->b.node = altmmap_attach_path(self->control, self->b.file_path, ALTMMAP_READONLY, 0, NULL);
	ASSERT_OK(self->b.node);
	EXPECT_ERRNO(EROFS, node_open(self->b.node, O_RDWR));
	EXPECT_TRUE(refused(self->control, self->b.file_path, 0, 0, EBUSY, "already attached"));
	EXPECT_ERRNO(ENOENT, access(self->b.journal_path, F_OK));
}

TEST_F(by_path, failures_name_their_cause)
{
	const char *file = self->b.file_path, *missing = backed_path(&self->b, "missing");
	int control = self->control, journal;

	EXPECT_TRUE(refused(control, missing, 0, 0, ENOENT, "missing: No such file"));
	EXPECT_ERRNO(ENOENT, altmmap_attach_path(control, missing, 0, 0, NULL));
	EXPECT_TRUE(refused(control, self->b.dir, 0, 0, EINVAL, "not a regular file"));
	EXPECT_TRUE(refused(control, file, ALTMMAP_HUGE, 0, EINVAL, "a flag is unknown"));
	EXPECT_TRUE(refused(control, file, 0, 16 * PAGE - 1, EINVAL, "max_resident"));
	EXPECT_TRUE(refused(-1, file, 0, 0, EBADF, "cannot attach"));

	journal = open(self->b.journal_path, O_WRONLY | O_CREAT | O_EXCL, 0600);
	ASSERT_OK(journal);
	ASSERT_OK(write_bytes(journal, 0, PAGE, 'x'));
	EXPECT_TRUE(refused(control, file, 0, 0, EBADMSG, "not an altmmap journal"));
	ASSERT_OK(fchown(journal, 65534, 65534));
	EXPECT_TRUE(refused(control, file, 0, 0, EPERM, "belongs to another user"));
	EXPECT_OK(access(self->b.journal_path, F_OK));
}

static void *attach_path(void *argument)
{
	struct worker *worker = argument;

	worker->result = altmmap_attach_path(worker->fd, worker->path, 0, 0, NULL);
	worker->error = ERRNO_OF(worker->result);
	pthread_testcancel();
	return NULL;
}

TEST_F(by_path, one_thread_wins)
{
	struct worker workers[THREADS];

	for (int round = 0; round < 10; round++) {
		int busy = 0;

		for (int i = 0; i < THREADS; i++) {
			workers[i] = (struct worker) { .fd = self->control, .path = self->b.file_path };
			ASSERT_EQ(0, pthread_create(&workers[i].thread, NULL, attach_path, &workers[i]));
		}
		for (int i = 0; i < THREADS; i++) {
			pthread_join(workers[i].thread, NULL);
			busy += workers[i].error == EBUSY;
			if (!workers[i].error)
				self->b.node = workers[i].result;
		}
		ASSERT_EQ(THREADS - 1, busy);
		ASSERT_OK(access(self->b.journal_path, F_OK));
		ASSERT_OK(altmmap_destroy_node(self->control, self->b.node, 0));
		self->b.node = -1;
		ASSERT_OK(unlink(self->b.journal_path));
	}
}

/* Locks @dir, and starts @worker, which waits for that lock. Returns the lock's descriptor. */
static int start_waiting(struct worker *worker, const char *dir)
{
	int lock = open(dir, O_RDONLY), before = open_descriptors();

	if (flock(lock, LOCK_EX) || pthread_create(&worker->thread, NULL, attach_path, worker))
		die("start_waiting");
	/* The worker opens the file and the directory. */
	while (open_descriptors() < before + 2)
		usleep(1000);
	return lock;
}

TEST_F(by_path, a_child_does_not_keep_the_lock)
{
	struct worker worker = { .fd = self->control, .path = self->b.file_path };
	int lock = start_waiting(&worker, self->b.dir);
	pid_t child = child_fork();

	if (!child)
		_exit(pause());
	flock(lock, LOCK_UN);
	pthread_join(worker.thread, NULL);
	self->b.node = worker.result;
	EXPECT_EQ(0, worker.error);
	EXPECT_OK(flock(lock, LOCK_EX | LOCK_NB));
	kill(child, SIGKILL);
	child_wait(child);
}

TEST_F(by_path, a_cancelled_thread_finishes_the_call)
{
	struct worker worker = { .fd = self->control, .path = self->b.file_path, .result = -1 };
	int before = open_descriptors(), lock = start_waiting(&worker, self->b.dir);
	void *status;

	pthread_cancel(worker.thread);
	close(lock);
	pthread_join(worker.thread, &status);
	self->b.node = worker.result;
	EXPECT_EQ(PTHREAD_CANCELED, status);
	EXPECT_GE(worker.result, 0);
	EXPECT_EQ(before, open_descriptors());
}

/* A node over the old file would acknowledge commits that nobody can find. */
TEST_F(by_path, a_file_that_is_replaced_during_the_wait_is_refused)
{
	struct worker worker = { .fd = self->control, .path = self->b.file_path };
	const char *successor = backed_path(&self->b, "successor");
	int lock = start_waiting(&worker, self->b.dir);

	EXPECT_OK(mknod(successor, S_IFREG | 0600, 0));
	EXPECT_OK(rename(successor, self->b.file_path));
	close(lock);
	pthread_join(worker.thread, NULL);
	self->b.node = worker.result;
	ASSERT_EQ(ESTALE, worker.error);
	EXPECT_ERRNO(ENOENT, access(self->b.journal_path, F_OK));
}

/* A writer that is refused makes a journal and removes it, and readers take no lock. */
TEST_F(by_path, a_reader_does_not_mind_a_journal_that_goes)
{
	const char *file = self->b.file_path;
	int node = 0;
	pid_t child = child_fork();

	while (!child) {
		mknod(self->b.journal_path, S_IFREG | 0600, 0);
		unlink(self->b.journal_path);
	}
	for (int round = 0; round < 200 && node >= 0; round++) {
		node = altmmap_attach_path(self->control, file, ALTMMAP_READONLY, 0, NULL);
		EXPECT_OK(node < 0 ? node : altmmap_destroy_node(self->control, node, 0));
	}
	kill(child, SIGKILL);
	child_wait(child);
}

TEST_F(by_path, the_wait_for_the_lock_ends)
{
	ASSERT_OK(flock(open(self->b.dir, O_RDONLY), LOCK_EX));
	self->b.node = altmmap_attach_path(self->control, self->b.file_path, 0, 0, NULL);
	EXPECT_GE(self->b.node, 0);
}

/* Such a journal is also what another call has, just after it has created one. */
TEST_F(by_path, no_journal_is_replaced_without_the_lock)
{
	struct stat st;
	int journal;

	ASSERT_OK(chmod(self->b.file_path, 0644));
	journal = open(self->b.journal_path, O_RDWR | O_CREAT | O_TRUNC, 0600);
	ASSERT_OK(fchmod(journal, 0600));
	ASSERT_OK(flock(open(self->b.dir, O_RDONLY), LOCK_EX));
	EXPECT_ERRNO(EBUSY, altmmap_attach_path(self->control, self->b.file_path, 0, 0, NULL));
	ASSERT_OK(fstat(journal, &st));
	EXPECT_EQ(1, st.st_nlink);
}

TEST_HARNESS_MAIN
