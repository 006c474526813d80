// SPDX-License-Identifier: GPL-2.0
/* What a user who may open the control node can make is bounded, and charged to that user. */

#include <fcntl.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/wait.h>
#include <kselftest_harness.h>

#include "lib/cgroup.h"
#include "lib/feature.h"

#define USER	60001
#define OBJECTS	4
#define CLONES		256
/* Enough to stand out from the batch that the kernel charges ahead. */
#define RANGES		16384

struct user {
	int control, fds[OBJECTS];
	int nodes[ALTMMAP_MAX_USER_NODES + 1], nr_nodes;
	int made;
};

FIXTURE(user) {
	struct user user;
};

FIXTURE_SETUP(user)
{
	cpu_set_t one;

	REQUIRE(NEED_MEMCG);
	/* The kernel charges in batches per CPU, and returns only the local one at once. */
	CPU_ZERO(&one);
	CPU_SET(sched_getcpu(), &one);
	ASSERT_OK(sched_setaffinity(0, sizeof(one), &one));
	self->user.control = open(ALTMMAP_CONTROL_PATH, O_RDWR);
	ASSERT_OK(self->user.control);
	ASSERT_OK(memcg_create());
}

FIXTURE_TEARDOWN_PARENT(user)
{
	/* After a failure the child dies with the test, but perhaps not at once. */
	while (memcg_get("cgroup.events", "populated ") > 0)
		usleep(1000);
	while (self->user.nr_nodes)
		EXPECT_OK(node_destroy(self->user.nodes[--self->user.nr_nodes]));
	EXPECT_OK(memcg_destroy());
}

/* What the cgroup holds once the stopped child's batch has been returned. */
static long long charged(pid_t child)
{
	int status;

	if (waitpid(child, &status, WUNTRACED) != child || !WIFSTOPPED(status))
		return -1;
	if (memcg_set("memory.high", "0") || memcg_set("memory.high", "max"))
		die("memory.high");
	return memcg_get("memory.current", "");
}

/* Makes things on each object until it is refused with @error. */
static int make_all(struct user *user, int (*make)(struct user *user, int fd), int error)
{
	struct altmmap_create create = { .size = GiB };
	int i;

	if (memcg_enter() || become_user(USER, USER))
		return 1;
	for (i = 0; i < OBJECTS; i++)
		user->fds[i] = ioctl(user->control, ALTMMAP_IOC_CREATE_FD, &create);
	raise(SIGSTOP);

	for (i = 0; i < OBJECTS; i++) {
		while (make(user, user->fds[i]) >= 0)
			user->made++;
		if (errno != error)
			return 2;
	}
	return raise(SIGSTOP);
}

static void expect_charged(struct __test_metadata *_metadata, struct user *user,
			   int (*make)(struct user *user, int fd), int error, int count,
			   int bytes_each)
{
	pid_t child = child_fork();
	long long before, after;

	if (!child)
		_exit(make_all(user, make, error));
	before = charged(child);
	ASSERT_GT(before, 0);
	ASSERT_OK(kill(child, SIGCONT));
	after = charged(child);
	ASSERT_GT(after, 0);

	EXPECT_EQ(count, user->made);
	EXPECT_GE(after - before, count * bytes_each);
	ASSERT_OK(kill(child, SIGKILL));
	child_wait(child);
}

static int make_node(struct user *user, int fd)
{
	struct altmmap_create create = { .size = GiB };
	int node;

	if (user->nr_nodes == ARRAY_SIZE(user->nodes))
		abort();
	node = ioctl(user->control, ALTMMAP_IOC_CREATE, &create);
	if (node >= 0)
		user->nodes[user->nr_nodes++] = node;
	return node;
}

static int make_tracker(struct user *user, int fd)
{
	return tracker_open(fd);
}

static int make_snapshot(struct user *user, int fd)
{
	return snapshot_take(fd);
}

static int make_clone(struct user *user, int fd)
{
	return ioc_flags(fd, ALTMMAP_IOC_CLONE, user->made == CLONES);
}

static int make_rule(struct user *user, int fd)
{
	return RULE(fd, SYNC, .error = EIO);
}

/* One more range in a tracker. The object is a hole, so this takes no page. */
static int make_range(struct user *user, int fd)
{
	if (!user->made && tracker_open(fd) < 0)
		return -1;
	return ioc_punch(fd, 2LL * user->made * PAGE, user->made < RANGES ? PAGE : 0);
}

/* The sizes are well below the real ones, yet above what the VFS alone would charge. */
TEST_F(user, nodes)
{
	expect_charged(_metadata, &self->user, make_node, EDQUOT, ALTMMAP_MAX_USER_NODES, 1024);
	/* One user's limit is not another's. */
	EXPECT_OK(make_node(&self->user, -1));
}

TEST_F(user, trackers)
{
	expect_charged(_metadata, &self->user, make_tracker, EMFILE,
		       OBJECTS * ALTMMAP_MAX_TRACKERS, 256);
}

TEST_F(user, tracked_ranges)
{
	expect_charged(_metadata, &self->user, make_range, EINVAL,
		       RANGES, sizeof(struct altmmap_range));
}

TEST_F(user, snapshots)
{
	expect_charged(_metadata, &self->user, make_snapshot, EMFILE,
		       OBJECTS * ALTMMAP_MAX_SNAPSHOTS, 1024);
}

TEST_F(user, clones)
{
	expect_charged(_metadata, &self->user, make_clone, EINVAL, CLONES, 1024);
}

TEST_F(user, rules)
{
	expect_charged(_metadata, &self->user, make_rule, ENOSPC,
		       OBJECTS * ALTMMAP_MAX_RULES, sizeof(struct altmmap_rule));
}

static int publish_one_too_many(struct user *user)
{
	struct altmmap_create create = { .size = PAGE };
	struct altmmap_snapshot_fd arg = {};

	if (become_user(USER, USER))
		return 1;
	while (make_node(user, -1) >= 0)
		;
	arg.fd = snapshot_take(ioctl(user->control, ALTMMAP_IOC_CREATE_FD, &create));
	user->nodes[user->nr_nodes] = ioctl(user->control, ALTMMAP_IOC_PUBLISH, &arg);
	if (user->nodes[user->nr_nodes] < 0)
		return errno;
	user->nr_nodes++;
	return 0;
}

TEST_F(user, published_snapshots_count_as_nodes)
{
	EXPECT_EQ(EDQUOT, IN_CHILD(publish_one_too_many(&self->user)));
}

TEST_F(user, cannot_reach_the_node_of_another)
{
	struct altmmap_destroy destroy = { .node = make_node(&self->user, -1) };
	int control = self->user.control;

	ASSERT_EQ(1, self->user.nr_nodes);
	EXPECT_EQ(EACCES, IN_CHILD(become_user(USER, USER) ?:
				   ERRNO_OF(node_open(destroy.node, O_RDONLY))));
	EXPECT_EQ(EPERM, IN_CHILD(become_user(USER, USER) ?:
				  ERRNO_OF(ioctl(control, ALTMMAP_IOC_DESTROY, &destroy))));
}

TEST_HARNESS_MAIN
