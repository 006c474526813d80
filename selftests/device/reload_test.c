// SPDX-License-Identifier: GPL-2.0
/* The module loads and unloads a hundred times, with something left in it each time. */

#include <fcntl.h>
#include <sys/syscall.h>
#include <kselftest_harness.h>

#include "lib/feature.h"

#define CYCLES 100

static int load(const char *parameters)
{
	int file = open(module_file(), O_RDONLY);
	int result = syscall(SYS_finit_module, file, parameters, 0);

	close(file);
	return result;
}

static int unload(void)
{
	return syscall(SYS_delete_module, "altmmap", O_NONBLOCK);
}

/* A mount lets go of the module a little after it is gone. */
static int unload_soon(void)
{
	int tries = 500;

	while (unload()) {
		if (errno != EWOULDBLOCK || !--tries)
			return -1;
		usleep(10000);
	}
	return 0;
}

FIXTURE(module) {
	char parameters[32];
	struct object mounted;
	bool unloaded;
};

FIXTURE_SETUP(module)
{
	REQUIRE(NEED_UNLOAD | NEED_MODULE_FILE);
	sprintf(self->parameters, "size=%lld", read_number("/sys/class/altmmap/altmmap0/size"));
}

FIXTURE_TEARDOWN_PARENT(module)
{
	if (self->mounted.creator)
		EXPECT_OK(object_destroy(&self->mounted));
	if (!self->unloaded)
		return;
	unload_soon();
	EXPECT_OK(load(self->parameters));
	EXPECT_OK(max_memory_restore());
}

/* Leaves nodes with pages, a published snapshot, a rule and a synced image for the unload. */
static int litter(int cycle)
{
	int node = node_create(2 * huge_size(), cycle % 8 ? 0 : ALTMMAP_HUGE);
	int fd = node_open(node, O_RDWR), first = node_open(0, O_RDWR);
	unsigned char *map = mmap(NULL, PAGE, PROT_RW, MAP_SHARED, fd, 0);
	struct altmmap_rule rule = { .on = ALTMMAP_ON_SYNC, .error = EIO };
	struct object published;

	if (node != 1 || used_memory() || byte_at(first, 0) || put_byte(first, 0, 1))
		return 1;
	if (try_store(map, 1).signo || snapshot_publish(&published, snapshot_take(fd)) ||
	    power_arm(fd) || tracker_open(fd) < 0 || rule_add(fd, rule) ||
	    try_store(map, 2).signo || byte_at(published.fd, 0) != 1)
		return 2;
	return ERRNO_OF(unload()) == EWOULDBLOCK ? 0 : 3;
}

TEST_F_TIMEOUT(module, loads_and_unloads_again_and_again, 600)
{
	int cycle;

	ASSERT_OK(unload_soon());
	self->unloaded = true;
	for (cycle = 0; cycle < CYCLES; cycle++) {
		ASSERT_OK(load("size=1M"));
		ASSERT_EQ(0, IN_CHILD(litter(cycle)));
		if (cycle % 10 == 0) {
			ASSERT_OK(object_create(&self->mounted, WAY_MOUNT, 0, PAGE));
			ASSERT_OK(put_byte(self->mounted.fd, 0, 1));
			ASSERT_OK(object_destroy(&self->mounted));
		}

		ASSERT_OK(unload_soon());
		ASSERT_ERRNO(ENOENT, access(ALTMMAP_CONTROL_PATH, F_OK));
		ASSERT_ERRNO(ENOENT, access(ALTMMAP_NODE_PREFIX "1", F_OK));
		ASSERT_ERRNO(ENOENT, access("/sys/class/altmmap", F_OK));
	}
}

TEST_HARNESS_MAIN
