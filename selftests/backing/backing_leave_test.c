// SPDX-License-Identifier: GPL-2.0
/* Dirty data can always leave: from a full cgroup, and after its writer gave up on a frozen disk. */
#include <fcntl.h>
#include <linux/fs.h>
#include <sched.h>
#include <sys/ioctl.h>

#include "kselftest_harness.h"
#include "await.h"
#include "lib/cgroup.h"
#include "lib/mapping.h"
#include "lib/memory.h"
#include "filesystem.h"

#define LIMIT	(4 * MiB)

FIXTURE(cgroup) {
	struct backed b;
	off_t written;
};

FS_VARIANTS(cgroup);

FIXTURE_SETUP(cgroup)
{
	REQUIRE(NEED_MEMCG);
	FS_SETUP(0);
	ASSERT_OK(ftruncate(self->b.file, 2 * LIMIT));
	ASSERT_OK(memcg_create());
}

FIXTURE_TEARDOWN_PARENT(cgroup)
{
	EXPECT_OK(memcg_set("memory.max", "max"));
	EXPECT_OK(backed_remove(&self->b));
	EXPECT_OK(memcg_destroy());
}

static int write_until_stopped(int fd, off_t *written)
{
	while (!write_bytes(fd, *written, PAGE, 'n'))
		*written += PAGE;
	return 0;
}

TEST_F(cgroup, full_of_dirty_pages_still_commits)
{
	struct backed *b = &self->b;
	long long kills;
	char limit[24];

	ASSERT_EQ(0, IN_CHILD(memcg_enter() || backed_attach(b, 0, 0) < 0));
	ASSERT_OK(backed_map(b));
	/* Holes need no load, which could outlive the writer and raise an OOM of its own. */
	ASSERT_OK(ioc_punch(b->fd, 0, 2 * LIMIT));
	sprintf(limit, "%lld", LIMIT);
	ASSERT_OK(memcg_set("memory.max", limit));
	IN_CHILD(memcg_enter() ?: write_until_stopped(b->fd, &self->written));
	ASSERT_GT(self->written, LIMIT / 2);
	ASSERT_LT(self->written, 2 * LIMIT);
	ASSERT_EQ(0, ioc_info(b->fd).commits);

	kills = memcg_get("memory.events", "oom ");
	ASSERT_OK(fsync(b->fd));
	EXPECT_EQ(kills, memcg_get("memory.events", "oom "));
	EXPECT_TRUE(reads_as(b->file, 0, self->written, 'n'));
}

/* The buffer heads that a commit adds to a cached page are charged to the page's cgroup. */
TEST_F(cgroup, of_the_attacher_gets_no_page_of_the_journal)
{
	struct backed *b = &self->b;
	char *own = map_anonymous(PAGE), *header;

	ASSERT_OK(memcg_enter());
	own[0] = 1;
	EXPECT_OK(backed_attach(b, 0, 0));
	ASSERT_OK(memcg_leave());
	header = map_range(b->journal, 0, PAGE, PROT_READ, MAP_SHARED);
	ASSERT_EQ(0, try_load(header).signo);
	EXPECT_NE(cgroup_at(own), cgroup_at(header));
}

/* The libraries read the header of a journal that a reboot has left, and the kernel reads ahead. */
TEST_F(cgroup, of_the_attacher_keeps_no_page_of_an_old_journal)
{
	struct backed *b = &self->b;
	char *own = map_anonymous(PAGE), *body, header[512];

	ASSERT_OK(backed_attach(b, 0, 0));
	ASSERT_EQ(sizeof(header), pread(b->journal, header, sizeof(header), 0));
	ASSERT_OK(backed_detach(b, 0));
	ASSERT_OK(write_bytes(b->journal, 0, 16 * PAGE, 0));
	ASSERT_EQ(sizeof(header), pwrite(b->journal, header, sizeof(header), 0));
	ASSERT_OK(fsync(b->journal));
	ASSERT_EQ(0, posix_fadvise(b->journal, 0, 0, POSIX_FADV_DONTNEED));

	ASSERT_OK(memcg_enter());
	own[0] = 1;
	EXPECT_EQ(sizeof(header), pread(b->journal, header, sizeof(header), 0));
	EXPECT_OK(backed_attach(b, 0, 0));
	ASSERT_OK(memcg_leave());
	body = map_range(b->journal, 2 * PAGE, PAGE, PROT_READ, MAP_SHARED);
	ASSERT_EQ(0, try_load(body).signo);
	EXPECT_NE(cgroup_at(own), cgroup_at(body));
}

TEST_F(cgroup, that_has_read_the_file_pays_nothing_for_a_commit)
{
	struct backed *b = &self->b;
	long long refusals;

	ASSERT_OK(ftruncate(b->file, LIMIT));
	ASSERT_OK(backed_attach(b, 0, 0));
	ASSERT_OK(backed_map(b));
	ASSERT_OK(write_bytes(b->fd, 0, LIMIT, 'n'));
	ASSERT_EQ(0, posix_fadvise(b->file, 0, 0, POSIX_FADV_DONTNEED));
	ASSERT_EQ(0, IN_CHILD(memcg_enter() || !reads_as(b->file, 0, LIMIT, 0)));
	/* Only a limit below its use makes the cgroup give up what it has charged in advance. */
	ASSERT_OK(memcg_limit(-MiB));
	ASSERT_OK(memcg_limit(0));

	refusals = memcg_get("memory.events", "max ");
	ASSERT_OK(fsync(b->fd));
	EXPECT_EQ(refusals, memcg_get("memory.events", "max "));
}

/* Pages that were just read wait in a batch of their CPU's, which holds a reference to each. */
TEST_F(cgroup, that_has_just_read_the_file_pays_nothing_for_a_commit)
{
	struct backed *b = &self->b;
	long long refusals;
	cpu_set_t cpu;

	CPU_ZERO(&cpu);
	CPU_SET(sched_getcpu(), &cpu);
	ASSERT_OK(sched_setaffinity(0, sizeof(cpu), &cpu));
	ASSERT_OK(backed_attach(b, 0, 0));
	ASSERT_OK(backed_map(b));
	ASSERT_EQ(0, posix_fadvise(b->file, 0, 0, POSIX_FADV_RANDOM));

	for (int round = 0; round < 8; round++) {
		ASSERT_OK(write_bytes(b->fd, 0, 24 * PAGE, round + 1));
		ASSERT_EQ(0, posix_fadvise(b->file, 0, 0, POSIX_FADV_DONTNEED));
		ASSERT_OK(memcg_unlimit());
		ASSERT_OK(memcg_enter());
		EXPECT_TRUE(reads_as(b->file, 0, 24 * PAGE, round));
		ASSERT_OK(memcg_leave());
		/* What was charged in advance covers this. Reclaim would empty the batch. */
		ASSERT_OK(memcg_limit(-PAGE));
		ASSERT_OK(memcg_limit(0));

		refusals = memcg_get("memory.events", "max ");
		ASSERT_OK(fsync(b->fd));
		ASSERT_EQ(refusals, memcg_get("memory.events", "max "));
	}
}

FIXTURE(frozen) {
	struct backed b;
};

FS_VARIANTS(frozen);

FIXTURE_SETUP(frozen)
{
	FS_SETUP(PAGE);
	ASSERT_OK(backed_attach(&self->b, 0, 0));
}

static int freezer(struct backed *b, unsigned long request)
{
	int dir = fs_open_real(b->dir, O_RDONLY), ret = ioctl(dir, request, 0);

	close(dir);
	return ret;
}

FIXTURE_TEARDOWN_PARENT(frozen)
{
	freezer(&self->b, FITHAW);
	EXPECT_OK(backed_remove(&self->b));
}

enum { BY_MSYNC, BY_MUNMAP, BY_CLOSE, BY_EXIT, WAYS };

static int store_and_commit(struct backed b, int way)
{
	if (backed_map(&b))
		return 1;
	if (way == BY_CLOSE) {
		munmap(b.map, b.size);
		return write_bytes(b.fd, 0, 1, 'a' + way) ?: close(b.fd);
	}
	b.map[0] = 'a' + way;
	if (way == BY_EXIT)
		return 0;
	return way == BY_MSYNC ? msync(b.map, PAGE, MS_SYNC) : munmap(b.map, b.size);
}

static bool waits_with_its_store_done(pid_t child, int reader, int way)
{
	return byte_at(reader, 0) == 'a' + way && is_blocked(child);
}

TEST_F(frozen, waiter_can_go_and_the_commit_goes_on)
{
	struct backed *b = &self->b;
	int reader = node_open(b->node, O_RDONLY), status, gone;
	pid_t child;

	for (int way = 0; way < WAYS; way++) {
		ASSERT_OK(freezer(b, FIFREEZE));
		child = child_fork();
		if (!child)
			_exit(store_and_commit(*b, way));
		if (way != BY_EXIT) {
			EXPECT_TRUE(EVENTUALLY(waits_with_its_store_done(child, reader, way)));
			kill(child, SIGKILL);
		}
		gone = EVENTUALLY(has_exited(child, &status));
		EXPECT_NE('a' + way, byte_at(b->file, 0));
		ASSERT_OK(freezer(b, FITHAW));
		if (!gone)
			child_wait(child);
		ASSERT_TRUE(gone)
			TH_LOG("way %d", way);
		EXPECT_EQ(way == BY_EXIT ? 0 : SIGKILL, status);
		ASSERT_TRUE(EVENTUALLY(ioc_info(reader).commits == way + 1));
		EXPECT_EQ('a' + way, byte_at(b->file, 0));
	}
}

TEST_HARNESS_MAIN
