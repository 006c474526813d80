// SPDX-License-Identifier: GPL-2.0
/* Loading and unloading, and the parameters. This empties /dev/altmmap0. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>

#include "lib/mapping.h"

#define SIZE_PATH	"/sys/module/altmmap/parameters/size"
#define NODE_SIZE_PATH	"/sys/class/altmmap/altmmap0/size"

static int unload(void)
{
	return syscall(SYS_delete_module, "altmmap", O_NONBLOCK);
}

static int load(const char *parameters)
{
	int fd = open(module_file(), O_RDONLY);
	int ret = syscall(SYS_finit_module, fd, parameters, 0);

	close(fd);
	return ret;
}

OBJECT_FIXTURE(in_use, DEFAULT_VARIANTS);

TEST_F(in_use, rmmod_refused_while_only_a_mapping_remains)
{
	char *p = map_shared(&self->obj);

	REQUIRE(NEED_UNLOAD);
	ASSERT_OK(close(self->obj.fd));
	ASSERT_ERRNO(EWOULDBLOCK, unload());
	EXPECT_EQ(0, try_store(p, 9).signo);
}

FIXTURE(module) {
	char parameters[64];
	char dir[32];
};

FIXTURE_SETUP(module)
{
	REQUIRE(NEED_UNLOAD | NEED_MODULE_FILE);
	snprintf(self->parameters, sizeof(self->parameters), "size=%lld max_memory=%lld",
		 read_number(SIZE_PATH), read_number(MAX_MEMORY_PATH));
}

FIXTURE_TEARDOWN_PARENT(module)
{
	if (self->dir[0])
		EXPECT_OK(mount_destroy(self->dir));
	unload();
	EXPECT_OK(load(self->parameters));
}

TEST_F(module, rmmod_refused_while_mounted_or_open)
{
	int fd = open(ALTMMAP_CONTROL_PATH, O_RDONLY), tracker;

	ASSERT_ERRNO(EWOULDBLOCK, unload());
	close(fd);

	fd = fd_create(PAGE, 0);
	tracker = ioc_flags(fd, ALTMMAP_IOC_TRACK, 0);
	close(fd);
	ASSERT_ERRNO(EWOULDBLOCK, unload());
	close(tracker);

	ASSERT_OK(mount_create(self->dir, "altmmap", NULL));
	ASSERT_ERRNO(EWOULDBLOCK, unload());
}

TEST_F(module, rmmod_takes_idle_nodes_along)
{
	int node = node_create(PAGE, 0), fd = node_open(node, O_RDWR);

	number_pages(fd, 1);
	close(fd);
	ASSERT_OK(unload());
	EXPECT_ERRNO(ENOENT, node_open(node, O_RDONLY));
	EXPECT_ERRNO(ENOENT, node_open(0, O_RDONLY));
	EXPECT_ERRNO(ENOENT, access(ALTMMAP_CONTROL_PATH, F_OK));
	EXPECT_ERRNO(ENOENT, access("/sys/class/altmmap", F_OK));
}

/* Such a descriptor opens nothing, yet its inode needs the module's code. */
TEST_F(module, rmmod_refused_while_a_path_descriptor_remains)
{
	struct object obj;
	int path;

	ASSERT_OK(object_create(&obj, WAY_FD, 0, PAGE));
	path = object_open(&obj, O_PATH);
	ASSERT_OK(path);
	ASSERT_OK(object_destroy(&obj));
	/* Were it not counted, the unloading would wait for this very process. */
	ASSERT_GT(read_number("/sys/module/altmmap/refcnt"), 0) {
		close(path);
	}
	EXPECT_ERRNO(EWOULDBLOCK, unload());
}

TEST_F(module, defaults)
{
	struct sysinfo ram;
	struct stat st;

	ASSERT_OK(unload());
	ASSERT_OK(load(""));
	EXPECT_EQ(64 * MiB, read_number(NODE_SIZE_PATH));
	EXPECT_EQ(0, used_memory());
	ASSERT_OK(sysinfo(&ram));
	EXPECT_EQ((long long)ram.totalram * ram.mem_unit / PAGE / 2 * PAGE,
		  read_number(MAX_MEMORY_PATH));
	ASSERT_OK(stat(ALTMMAP_NODE_PREFIX "0", &st));
	EXPECT_EQ(0, st.st_mode & 0007);
	ASSERT_OK(stat(ALTMMAP_CONTROL_PATH, &st));
	EXPECT_EQ(0, st.st_mode & 0007);
}

TEST_F(module, parameters)
{
	ASSERT_OK(unload());
	EXPECT_ERRNO(EINVAL, load("size=12x"));
	EXPECT_ERRNO(ERANGE, load("max_memory=2P"));
	ASSERT_OK(load("size=3TiB max_memory=.125M"));
	EXPECT_EQ(3 * TiB, read_number(SIZE_PATH));
	EXPECT_EQ(3 * TiB, read_number(NODE_SIZE_PATH));
	EXPECT_EQ(128 * KiB, read_number(MAX_MEMORY_PATH));
	EXPECT_ERRNO(EACCES, write_text("1M", SIZE_PATH));
}

TEST_F(module, max_memory_is_writable)
{
	static const char * const bad[] = { "\n", "x", "-1", "1.5", "1MM", "1  M", "50%" };

	ASSERT_OK(write_text("1P\n", MAX_MEMORY_PATH));
	EXPECT_EQ(1024 * TiB, read_number(MAX_MEMORY_PATH));
	ASSERT_OK(write_text("3G", MAX_MEMORY_PATH));
	for (int i = 0; i < ARRAY_SIZE(bad); i++)
		ASSERT_ERRNO(EINVAL, write_text(bad[i], MAX_MEMORY_PATH));
	EXPECT_ERRNO(ERANGE, write_text("16384P", MAX_MEMORY_PATH));
	EXPECT_EQ(3 * GiB, read_number(MAX_MEMORY_PATH));
}

TEST_HARNESS_MAIN
