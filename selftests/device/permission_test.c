// SPDX-License-Identifier: GPL-2.0
/* What one unprivileged user of the control node can do to another, and to the machine. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include "lib/mapping.h"

#define OWNER	1001
#define OTHER	1002
#define GROUP	1000
#define CGROUP	"/sys/fs/cgroup/altmmap_permission"

#define AS(user, call)	IN_CHILD(become_user(user, GROUP) ? 255 : ERRNO_OF(call))

FIXTURE(users) {
	struct stat control;
	int nodes[ALTMMAP_MAX_USER_NODES + 1];
	int count;
	char dir[32];
};

/* As the udev rule does. */
FIXTURE_SETUP(users)
{
	ASSERT_OK(stat(ALTMMAP_CONTROL_PATH, &self->control));
	EXPECT_OK(chown(ALTMMAP_CONTROL_PATH, 0, GROUP));
	EXPECT_OK(chmod(ALTMMAP_CONTROL_PATH, 0660));
}

FIXTURE_TEARDOWN_PARENT(users)
{
	while (self->count)
		node_destroy(self->nodes[--self->count]);
	if (self->dir[0])
		EXPECT_OK(mount_destroy(self->dir));
	rmdir(CGROUP);
	EXPECT_OK(chmod(ALTMMAP_CONTROL_PATH, self->control.st_mode));
	EXPECT_OK(chown(ALTMMAP_CONTROL_PATH, self->control.st_uid, self->control.st_gid));
}

static int make_nodes(FIXTURE_DATA(users) * self, int count)
{
	while (count--) {
		int node = node_create(PAGE, 0);

		if (node < 0)
			return -1;
		self->nodes[self->count++] = node;
	}
	return 0;
}

TEST_F(users, outside_the_group)
{
	ASSERT_OK(become_user(OTHER, OTHER));
	EXPECT_ERRNO(EACCES, fd_create(PAGE, 0));
}

TEST_F(users, node_belongs_to_its_creator)
{
	struct altmmap_destroy force = { .flags = ALTMMAP_DESTROY_FORCE };
	char path[8];
	int node;

	ASSERT_EQ(0, AS(OWNER, make_nodes(self, 1)));
	node = self->nodes[0];
	force.node = node;
	EXPECT_EQ(0, AS(OWNER, write(node_open(node, O_RDWR), "x", 1)));
	EXPECT_EQ(EACCES, AS(OTHER, node_open(node, O_RDONLY)));
	EXPECT_EQ(EACCES, AS(OTHER, node_open(node, O_WRONLY)));
	EXPECT_EQ(EPERM, AS(OTHER, node_destroy(node)));
	EXPECT_EQ(EPERM, AS(OTHER, control_ioctl(ALTMMAP_IOC_DESTROY, &force)));
	EXPECT_EQ(EACCES, AS(OTHER, read_text(path, sizeof(path),
					      "/sys/class/altmmap/altmmap%d/backing_file", node)));
	EXPECT_EQ('x', IN_CHILD(byte_at(node_open(node, O_RDONLY), 0)));
	EXPECT_EQ(0, AS(OWNER, node_destroy(node)));
}

TEST_F(users, root_destroys_any_node)
{
	ASSERT_EQ(0, AS(OWNER, make_nodes(self, 1)));
	EXPECT_OK(node_destroy(self->nodes[0]));
}

TEST_F(users, node_shared_for_reading)
{
	int fd, regular;

	ASSERT_EQ(0, AS(OWNER, make_nodes(self, 1)));
	ASSERT_OK(fchmod(node_open(self->nodes[0], O_RDONLY), 0640));
	ASSERT_OK(become_user(OTHER, GROUP));
	fd = node_open(self->nodes[0], O_RDONLY);
	regular = ioc_flags(fd, ALTMMAP_IOC_GET_FD, 0);
	EXPECT_EQ(0, byte_at(regular, 0));
	EXPECT_ERRNO(EACCES, fd_reopen(fd, O_RDWR));
	EXPECT_ERRNO(EACCES, fd_reopen(regular, O_RDWR));
	EXPECT_ERRNO(EACCES, fchmod(regular, 0));
	EXPECT_ERRNO(EACCES, futimens(regular, NULL));
	EXPECT_ERRNO(EBADF, ioc_resize(regular, 0));
}

TEST_F(users, passed_descriptor_works)
{
	int fd = fd_create(PAGE, 0);

	EXPECT_EQ(0, AS(OTHER, write(fd_reopen(fd, O_RDWR), "x", 1)));
	EXPECT_EQ('x', byte_at(fd, 0));
}

TEST_F(users, directory_calls_need_the_owner)
{
	static const unsigned long requests[] = {
		ALTMMAP_IOC_ARM, ALTMMAP_IOC_CUT, ALTMMAP_IOC_DISARM, ALTMMAP_IOC_RULE_CLEAR,
	};
	struct altmmap_rule rule = { .on = ALTMMAP_ON_READ, .probability = 1, .error = EIO };
	struct altmmap_cut zeroes = { 0 };
	int dir;

	ASSERT_OK(mount_create(self->dir, "altmmap", "uid=1001"));
	dir = open(self->dir, O_RDONLY);
	EXPECT_EQ(EPERM, AS(OTHER, ioctl(dir, ALTMMAP_IOC_RULE_REMOVE, &zeroes)));
	EXPECT_EQ(ENOENT, AS(OWNER, ioctl(dir, ALTMMAP_IOC_RULE_REMOVE, &zeroes)));
	for (int i = 0; i < ARRAY_SIZE(requests); i++) {
		EXPECT_EQ(EPERM, AS(OTHER, ioctl(dir, requests[i], &zeroes)));
		EXPECT_EQ(0, AS(OWNER, ioctl(dir, requests[i], &zeroes)));
	}
	EXPECT_EQ(EPERM, AS(OTHER, ioctl(dir, ALTMMAP_IOC_RULE_ADD, &rule)));
	EXPECT_EQ(0, AS(OTHER, ioctl(dir, ALTMMAP_IOC_POWER, &(struct altmmap_power){ 0 })));
}

TEST_F(users, power_cut_spares_the_files_of_others)
{
	int dir, fd;

	ASSERT_OK(mount_create(self->dir, "altmmap", "uid=1001"));
	dir = open(self->dir, O_RDONLY);
	fd = openat(dir, "of root", O_RDWR | O_CREAT, 0600);
	ASSERT_EQ(0, AS(OWNER, ioc_flags(dir, ALTMMAP_IOC_ARM, 0)));
	number_pages(fd, 1);
	ASSERT_EQ(0, AS(OWNER, ioctl(dir, ALTMMAP_IOC_CUT, &(struct altmmap_cut){ 0 })));
	EXPECT_EQ(1, byte_at(fd, 0));
}

TEST_F(users, nodes_are_rationed)
{
	ASSERT_EQ(0, AS(OWNER, make_nodes(self, ALTMMAP_MAX_USER_NODES)));
	EXPECT_EQ(EDQUOT, AS(OWNER, make_nodes(self, 1)));
	EXPECT_EQ(0, AS(OTHER, make_nodes(self, 1)));
}

/* Fills an object with all the trackers, snapshots and rules that it takes. */
static int hoard(void)
{
	struct altmmap_rule rule = { .on = ALTMMAP_ON_SYNC, .probability = 1, .error = EIO };
	int fd = fd_create(PAGE, 0);

	for (int i = 0; i < ALTMMAP_MAX_RULES; i++) {
		if (ioc_flags(fd, ALTMMAP_IOC_TRACK, 0) < 0 ||
		    ioc_flags(fd, ALTMMAP_IOC_SNAPSHOT, 0) < 0 || ioctl(fd, ALTMMAP_IOC_RULE_ADD, &rule))
			return -1;
		number_pages(fd, 1);
	}
	return fd;
}

TEST_F(users, features_are_bounded_and_charged)
{
	struct altmmap_rule rule = { .on = ALTMMAP_ON_SYNC, .probability = 1, .error = EIO };
	long long before = used_memory();
	int fd;

	REQUIRE(NEED_MEMCG);
	ASSERT_OK(mkdir(CGROUP, 0755));
	ASSERT_OK(write_text("0", CGROUP "/cgroup.procs"));
	ASSERT_OK(become_user(OWNER, GROUP));
	fd = hoard();
	ASSERT_OK(fd);
	EXPECT_ERRNO(EMFILE, ioc_flags(fd, ALTMMAP_IOC_TRACK, 0));
	EXPECT_ERRNO(EMFILE, ioc_flags(fd, ALTMMAP_IOC_SNAPSHOT, 0));
	EXPECT_ERRNO(ENOSPC, ioctl(fd, ALTMMAP_IOC_RULE_ADD, &rule));
	EXPECT_EQ(ALTMMAP_MAX_SNAPSHOTS * PAGE, used_memory() - before);
	EXPECT_GE(read_number(CGROUP "/memory.current"), ALTMMAP_MAX_SNAPSHOTS * PAGE);
}

TEST_HARNESS_MAIN
