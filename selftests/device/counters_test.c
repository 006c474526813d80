// SPDX-License-Identifier: GPL-2.0
/* What an object tells about itself: by INFO, in sysfs and through tracepoints. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <sys/stat.h>

#include "lib/mapping.h"

#define INSTANCE	"/sys/kernel/tracing/instances/altmmap_selftest"

OBJECT_FIXTURE(info, ALTMMAP_VARIANTS);

TEST_F(info, of_a_new_object)
{
	struct altmmap_info want = {
		.size = OBJECT_SIZE, .flags = variant->mode, .page_size = PAGE,
	};
	struct altmmap_info info = ioc_info(self->obj.fd);

	EXPECT_EQ(0, memcmp(&want, &info, sizeof(info)));
}

TEST_F(info, resident_pages)
{
	long long before = used_memory();
	char *p = map_shared(&self->obj);

	p[0] = 9;
	EXPECT_EQ(0, p[huge_size()]);
	EXPECT_EQ(2 * FOLIO / PAGE, ioc_info(self->obj.fd).resident_pages);
	EXPECT_EQ(before + 2 * FOLIO, used_memory());
	ASSERT_OK(object_punch(&self->obj, 0, FOLIO));
	EXPECT_EQ(FOLIO / PAGE, ioc_info(self->obj.fd).resident_pages);
	ASSERT_OK(object_resize(&self->obj, FOLIO));
	EXPECT_EQ(0, ioc_info(self->obj.fd).resident_pages);
	EXPECT_EQ(before, used_memory());
}

TEST_F(info, mappings)
{
	char *p = map_shared(&self->obj), *q = map_private(&self->obj);
	int fd = self->obj.fd;

	EXPECT_EQ(2, ioc_info(fd).mappings);
	ASSERT_OK(munmap(p + PAGE, PAGE));
	EXPECT_EQ(3, ioc_info(fd).mappings);
	EXPECT_EQ(6, IN_CHILD(ioc_info(fd).mappings));
	ASSERT_OK(munmap(p, OBJECT_SIZE));
	ASSERT_OK(munmap(q, OBJECT_SIZE));
	EXPECT_EQ(0, ioc_info(fd).mappings);
}

/* The kernel may merge the two, and then closes only one. */
TEST_F(info, mappings_side_by_side)
{
	char *p = map_shared(&self->obj);
	int fd = self->obj.fd;

	ASSERT_OK(munmap(p + huge_size(), huge_size()));
	ASSERT_OK(mmap(p + huge_size(), huge_size(), PROT_RW, MAP_SHARED | MAP_FIXED, fd,
		       huge_size()));
	ASSERT_OK(munmap(p, OBJECT_SIZE));
	EXPECT_EQ(0, ioc_info(fd).mappings);
}

TEST_F(info, faults)
{
	char *p = map_range(self->obj.fd, 0, 2 * OBJECT_SIZE, PROT_RW, MAP_SHARED);
	struct altmmap_info info;

	try_store(p, 1);
	try_store(p + 1, 1);
	try_load(p + huge_size());
	info = ioc_info(self->obj.fd);
	EXPECT_EQ(2, info.faults);
	EXPECT_EQ(1, info.write_faults);
	EXPECT_EQ(0, info.sigbus);

	try_load(p + OBJECT_SIZE);
	try_store(p + OBJECT_SIZE, 1);
	try_store(map_private(&self->obj), 1);
	info = ioc_info(self->obj.fd);
	EXPECT_EQ(1, info.write_faults);
	EXPECT_EQ(2, info.sigbus);
}

TEST_F(info, loads_map_resident_neighbours)
{
	char *p = map_shared(&self->obj);

	number_pages(self->obj.fd, 64);
	for (int i = 0; i < 64; i++)
		ASSERT_EQ(i + 1, p[i * PAGE]);
	EXPECT_LE(ioc_info(self->obj.fd).faults, 5);
}

#define NODE_VARIANTS(fixture) WAY_VARIANTS(fixture, node, WAY_NODE)

OBJECT_FIXTURE(sysfs, NODE_VARIANTS);

#define EXPECT_SHOWN(field) \
	EXPECT_EQ(info.field, read_number("/sys/class/altmmap/altmmap%d/" #field, self->obj.node))

TEST_F(sysfs, agrees_with_info)
{
	char *p = map_range(self->obj.fd, 0, 2 * OBJECT_SIZE, PROT_RW, MAP_SHARED), text[8];
	struct altmmap_info info;

	/* Counts that differ, so that no file can stand in for another. */
	for (int i = 0; i < 7; i++)
		try_load(p + OBJECT_SIZE);
	touch_pages(p, 5 * PAGE, 9);
	try_load(p + huge_size());
	for (int i = 0; i < 3; i++) {
		map_private(&self->obj);
		ioc_flags(self->obj.fd, i ? ALTMMAP_IOC_TRACK : ALTMMAP_IOC_SNAPSHOT, 0);
	}

	info = ioc_info(self->obj.fd);
	EXPECT_SHOWN(size);
	EXPECT_SHOWN(flags);
	EXPECT_SHOWN(resident_pages);
	EXPECT_SHOWN(mappings);
	EXPECT_SHOWN(faults);
	EXPECT_SHOWN(write_faults);
	EXPECT_SHOWN(sigbus);
	EXPECT_SHOWN(huge_pages);
	EXPECT_SHOWN(huge_fallbacks);
	EXPECT_SHOWN(max_resident);
	EXPECT_SHOWN(commits);
	EXPECT_SHOWN(evictions);
	EXPECT_SHOWN(trackers);
	EXPECT_SHOWN(snapshots);
	ASSERT_OK(read_text(text, sizeof(text), "/sys/class/altmmap/altmmap%d/backing_file",
			    self->obj.node));
	EXPECT_EQ(0, strcspn(text, "\n"));
}

FIXTURE(trace) {
	char log[4096];
};

FIXTURE_SETUP(trace)
{
	REQUIRE(NEED_TRACING);
	ASSERT_OK(mkdir(INSTANCE, 0700));
}

FIXTURE_TEARDOWN_PARENT(trace)
{
	EXPECT_OK(rmdir(INSTANCE));
}

static bool traced(const char *log, const char *event, int fd, const char *fields)
{
	struct stat st;
	char line[128];

	if (fstat(fd, &st))
		die("fstat");
	snprintf(line, sizeof(line), "%s: ino=%ju %s", event, (uintmax_t)st.st_ino, fields);
	return strstr(log, line);
}

TEST_F(trace, events)
{
	int fd = fd_create(8 * PAGE, 0);
	char *p = map_range(fd, 0, 8 * PAGE, PROT_RW, MAP_SHARED);

	ASSERT_OK(write_text("1", INSTANCE "/events/altmmap/enable"));
	try_load(p + 2 * PAGE);
	try_store(p + 5 * PAGE, 9);
	ASSERT_OK(ioc_flags(fd, ALTMMAP_IOC_SNAPSHOT, 0));
	ASSERT_OK(ioc_resize(fd, 12345));
	ASSERT_OK(read_text(self->log, sizeof(self->log), INSTANCE "/trace"));

	EXPECT_TRUE(traced(self->log, "altmmap_fault", fd, "index=2 write=0"));
	EXPECT_TRUE(traced(self->log, "altmmap_fault", fd, "index=5 write=1"));
	EXPECT_TRUE(traced(self->log, "altmmap_mkwrite", fd, "index=5"));
	EXPECT_FALSE(traced(self->log, "altmmap_mkwrite", fd, "index=2"));
	EXPECT_TRUE(traced(self->log, "altmmap_barrier", fd, "pages=1\n"));
	EXPECT_TRUE(traced(self->log, "altmmap_resize", fd, "size=12345\n"));
	EXPECT_OK(access(INSTANCE "/events/altmmap/altmmap_commit", F_OK));
}

TEST_HARNESS_MAIN
