// SPDX-License-Identifier: GPL-2.0
/* The memory under test, and everything that a player could leave behind. */
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include <altmmap.h>

#include "bench.h"

#define CGROUP	"/sys/fs/cgroup/altmmap-bench.%d"

const struct player plain = { "default", STORE_DEFAULT };
const struct player untracked = { "untracked", STORE_UNTRACKED };
const struct player huge = { "huge", STORE_HUGE };
const struct player tmpfs = { "tmpfs", STORE_TMPFS };
const struct player tmpfs_huge = { "tmpfs-huge", STORE_TMPFS_HUGE };

static const struct {
	const char *type, *options;
	uint32_t flags;
} kinds[STORE_DISK + 1] = {
	[STORE_DEFAULT] = { "altmmap", "" },
	[STORE_UNTRACKED] = { "altmmap", "untracked", ALTMMAP_UNTRACKED },
	[STORE_HUGE] = { "altmmap", "huge", ALTMMAP_HUGE },
	[STORE_TMPFS] = { "tmpfs", "size=100%,huge=never" },
	[STORE_TMPFS_HUGE] = { "tmpfs", "size=100%,huge=always" },
};

/* Shared with the main process, which removes these once the players are gone. */
static struct {
	bool nodes[ALTMMAP_MAX_NODES];
	pid_t cgroups[2 * MAX_ROWS];
	int cgroup_count;
} *made;

static char mount_point[32] = "/tmp/altmmap-bench.XXXXXX";
static int control;

void stores_init(void)
{
	control = open(ALTMMAP_CONTROL_PATH, O_RDWR | O_CLOEXEC);
	if (control < 0)
		err(1, "needs root and the altmmap module: %s", ALTMMAP_CONTROL_PATH);
	made = must(mmap(NULL, sizeof(*made), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS,
			 -1, 0));
	if (!mkdtemp(mount_point))
		err(1, "%s", mount_point);
}

static void destroy_node(int node)
{
	struct altmmap_destroy destroy = { .node = node, .flags = ALTMMAP_DESTROY_FORCE };

	if (ioctl(control, ALTMMAP_IOC_DESTROY, &destroy))
		warn("cannot destroy node %d", node);
	made->nodes[node] = false;
}

void stores_sweep(void)
{
	char path[64];

	for (int node = 0; node < ALTMMAP_MAX_NODES; node++)
		if (made->nodes[node])
			destroy_node(node);
	while (made->cgroup_count) {
		snprintf(path, sizeof(path), CGROUP, made->cgroups[--made->cgroup_count]);
		if (rmdir(path))
			warn("%s", path);
	}
}

void stores_exit(void)
{
	rmdir(mount_point);
}

/* A filesystem of the player's kind, which only it sees and which goes with it. */
const char *store_mount(const struct run *run)
{
	static bool mounted;

	if (!mounted) {
		must(unshare(CLONE_NEWNS));
		must(mount("none", "/", NULL, MS_REC | MS_PRIVATE, NULL));
		must(mount("none", mount_point, kinds[run->store].type, 0,
			   kinds[run->store].options));
		mounted = true;
	}
	return mount_point;
}

static void open_node(struct run *run, int node)
{
	char path[32];

	made->nodes[node] = true;
	snprintf(path, sizeof(path), ALTMMAP_NODE_PREFIX "%d", node);
	run->node = node;
	run->fd = must(open(path, O_RDWR));
}

static void add_and_clear_rules(int fd)
{
	struct altmmap_rule rule = { .probability = ALTMMAP_ALWAYS, .error = EIO };
	struct altmmap_flags none = {};

	for (rule.on = ALTMMAP_ON_READ; rule.on <= ALTMMAP_ON_SYNC; rule.on++)
		must(ioctl(fd, ALTMMAP_IOC_RULE_ADD, &rule));
	must(ioctl(fd, ALTMMAP_IOC_RULE_CLEAR, &none));
}

/* A new, empty object: a node, or a file on tmpfs. */
void store_open(struct run *run)
{
	struct altmmap_create create = { .size = run->size, .flags = kinds[run->store].flags };

	if (run->store == STORE_TMPFS || run->store == STORE_TMPFS_HUGE) {
		run->fd = must(open(store_mount(run), O_TMPFILE | O_RDWR, 0600));
		must(ftruncate(run->fd, run->size));
	} else if (run->store != STORE_ANONYMOUS) {
		open_node(run, must(ioctl(control, ALTMMAP_IOC_CREATE, &create)));
	}
	if (run->store == STORE_RULES_CLEARED)
		add_and_clear_rules(run->fd);
	if (run->store == STORE_TRACKER_OPEN)
		run->tracker = must(ioctl(run->fd, ALTMMAP_IOC_TRACK, &(struct altmmap_flags) {}));
}

void store_attach(struct run *run, int file, int journal, size_t max_resident)
{
	struct altmmap_attach attach = {
		.max_resident = max_resident,
		.file_fd = file,
		.journal_fd = journal,
	};

	open_node(run, must(ioctl(control, ALTMMAP_IOC_ATTACH, &attach)));
}

void store_close(struct run *run)
{
	if (run->map)
		store_unmap(run);
	if (run->store == STORE_TRACKER_OPEN)
		close(run->tracker);
	close(run->fd);
	if (run->node >= 0)
		destroy_node(run->node);
	run->fd = -1;
	run->node = -1;
}

void store_map(struct run *run, int flags)
{
	if (run->store == STORE_ANONYMOUS)
		flags = MAP_PRIVATE | MAP_ANONYMOUS;
	run->map = must(mmap(NULL, run->size, PROT_READ | PROT_WRITE, flags, run->fd, 0));
	/* Like the default mode, which it is compared with, it has base pages. */
	if (run->store == STORE_ANONYMOUS)
		madvise(run->map, run->size, MADV_NOHUGEPAGE);
}

void store_unmap(struct run *run)
{
	must(munmap(run->map, run->size));
	run->map = NULL;
}

void store_fill_mapped(struct run *run)
{
	store_open(run);
	store_map(run, MAP_SHARED);
	store_pages(run->map, run->size);
}

void store_fill(struct run *run)
{
	store_fill_mapped(run);
	store_unmap(run);
}

void write_setting(const char *path, const char *value)
{
	int fd = open(path, O_WRONLY);

	if (fd < 0 || write(fd, value, strlen(value)) < 0)
		err(1, "%s", path);
	close(fd);
}

/* Move this player to a memory cgroup of its own. */
void limit_memory(size_t bytes)
{
	char path[64], value[32];
	int length = snprintf(path, sizeof(path), CGROUP, getpid());

	must(mkdir(path, 0755));
	made->cgroups[made->cgroup_count++] = getpid();
	snprintf(value, sizeof(value), "%zu", bytes);
	strcpy(path + length, "/memory.max");
	write_setting(path, value);
	strcpy(path + length, "/cgroup.procs");
	write_setting(path, "0");
}
