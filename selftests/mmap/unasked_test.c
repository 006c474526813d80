// SPDX-License-Identifier: GPL-2.0
/*
 * The kernel reads from, reads ahead into and collapses a file's page cache
 * without asking its owner. None of that may add a page, lose one or change one.
 */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <pthread.h>
#include <sys/ioctl.h>
#include <sys/swap.h>

#include "kmod/cache_reader.h"
#include "lib/backed.h"
#include "lib/feature.h"
#include "lib/mapping.h"
#include "lib/memory.h"
#include "lib/subject.h"

#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE	25
#endif

#define PAGES		(OBJECT_SIZE / PAGE)
/* The first pages are written in a run, for large folios. The last ones are holes. */
#define DATA_PAGES	(4 * RUN_FOLIO_PAGES)
#define RACE_PAGES	4
#define RACE_ROUNDS	200

/* Pages with a history, once the heir exists. */
enum { REWRITTEN_BY_ORIGIN = 3, PUNCHED_BY_ORIGIN, REWRITTEN_BY_HEIR, PUNCHED_BY_HEIR, SHARED };

enum kin { ALONE, REFLINK, CLONE, SNAPSHOT };

/* A file, and the byte that fills each of its pages. */
struct view {
	int fd;
	unsigned char *bytes;
};

FIXTURE(unasked) {
	struct object obj;
	struct backed backed;
	struct view views[2];	/* the origin, and any heir */
	int count;
	long long used;
};

FIXTURE_VARIANT(unasked) {
	enum way way;
	unsigned int mode;
	enum kin kin;
};

FIXTURE_VARIANT_ADD(unasked, node) { WAY_NODE };
FIXTURE_VARIANT_ADD(unasked, mount) { WAY_MOUNT };
FIXTURE_VARIANT_ADD(unasked, mount_huge) { WAY_MOUNT, ALTMMAP_HUGE };
FIXTURE_VARIANT_ADD(unasked, fd_untracked) { WAY_FD, ALTMMAP_UNTRACKED };
FIXTURE_VARIANT_ADD(unasked, reflink) { WAY_MOUNT, 0, REFLINK };
FIXTURE_VARIANT_ADD(unasked, reflink_huge) { WAY_MOUNT, ALTMMAP_HUGE, REFLINK };
FIXTURE_VARIANT_ADD(unasked, clone) { WAY_NODE, 0, CLONE };
FIXTURE_VARIANT_ADD(unasked, snapshot) { WAY_FD, 0, SNAPSHOT };
FIXTURE_VARIANT_ADD(unasked, backed) { WAY_NODE, ALTMMAP_BACKED };
FIXTURE_VARIANT_ADD(unasked, backed_clone) { WAY_NODE, ALTMMAP_BACKED, CLONE };

#define BACKED			(variant->mode & ALTMMAP_BACKED)
#define ORIGIN			(&self->views[0])
#define YOUNGEST		(&self->views[self->count - 1])
#define for_each_view(view)	for (struct view *view = ORIGIN; view <= YOUNGEST; view++)

static int view_write(struct view *view, long page, int value)
{
	view->bytes[page] = value;
	return write_bytes(view->fd, page * PAGE, PAGE, value);
}

static int view_punch(struct view *view, long page)
{
	view->bytes[page] = 0;
	return ioc_punch(view->fd, page * PAGE, PAGE);
}

static int heir_of(const struct object *obj, int origin, enum kin kin)
{
	int fd;

	if (kin != REFLINK)
		return kin == CLONE ? clone_take(origin) : snapshot_take(origin);
	fd = open_beside(obj, "copy", O_RDWR | O_CREAT);
	return reflink(fd, origin) ?: fd;
}

FIXTURE_SETUP(unasked)
{
	struct view *origin = ORIGIN, *heir = origin + 1;
	char *p;

	REQUIRE(BACKED ? NEED_DISK : 0);
	REQUIRE_MODE(variant->mode);
	self->used = used_memory();
	origin->bytes = calloc(PAGES, 1);
	if (BACKED) {
		ASSERT_OK(backed_create(&self->backed, NULL, OBJECT_SIZE));
		ASSERT_OK(backed_attach(&self->backed, 0, 0));
		origin->fd = node_open(self->backed.node, O_RDWR);
		for (long i = 0; i < PAGES; i++)
			origin->bytes[i] = backed_byte(i);
	} else {
		ASSERT_OK(object_create(&self->obj, variant->way, variant->mode, OBJECT_SIZE));
		origin->fd = self->obj.fd;
	}
	p = map_range(origin->fd, 0, OBJECT_SIZE, PROT_RW, MAP_SHARED);
	for (long i = 0; i < DATA_PAGES; i++) {
		origin->bytes[i] = 100 + i;
		memset(p + i * PAGE, 100 + i, PAGE);
	}
	munmap(p, OBJECT_SIZE);
	self->count = 1;

	if (variant->kin != ALONE) {
		heir->fd = heir_of(&self->obj, origin->fd, variant->kin);
		ASSERT_OK(heir->fd);
		heir->bytes = memcpy(malloc(PAGES), origin->bytes, PAGES);
		self->count = 2;
	}
	ASSERT_OK(view_write(origin, REWRITTEN_BY_ORIGIN, 200));
	ASSERT_OK(view_punch(origin, PUNCHED_BY_ORIGIN));
	if (variant->kin == REFLINK || variant->kin == CLONE) {
		ASSERT_OK(view_write(heir, REWRITTEN_BY_HEIR, 201));
		ASSERT_OK(view_punch(heir, PUNCHED_BY_HEIR));
	}
	/* No commit is then left to change the counts later. */
	ASSERT_OK(fsync(origin->fd));
}

FIXTURE_TEARDOWN_PARENT(unasked)
{
	EXPECT_OK(BACKED ? backed_remove(&self->backed) : object_destroy(&self->obj));
	EXPECT_GE(self->used, used_memory_settled(self->used));
}

/* Every way in which a page that was left behind, or lost, would show. */
struct traces {
	long long used;
	struct {
		long long resident, in_core, data, allocated;
	} of[2];
};

static long long data_bytes(int fd)
{
	off_t start, end = 0, total = 0;

	while ((start = lseek(fd, end, SEEK_DATA)) >= 0) {
		end = lseek(fd, start, SEEK_HOLE);
		if (end <= start)
			return -1;
		total += end - start;
	}
	return total;
}

static struct traces traces_of(FIXTURE_DATA(unasked) * self)
{
	struct traces traces = { .used = used_memory() };

	for (int i = 0; i < self->count; i++) {
		int fd = self->views[i].fd;
		/* One page more, for what may be left past the end. */
		char *p = map_range(fd, 0, OBJECT_SIZE + PAGE, PROT_READ, MAP_SHARED);

		traces.of[i].resident = ioc_info(fd).resident_pages;
		traces.of[i].in_core = pages_in_core(p, OBJECT_SIZE + PAGE);
		traces.of[i].data = data_bytes(fd);
		traces.of[i].allocated = allocated_bytes(fd);
		munmap(p, OBJECT_SIZE + PAGE);
	}
	return traces;
}

static void expect_contents(struct __test_metadata *_metadata, FIXTURE_DATA(unasked) * self)
{
	for_each_view(view) {
		char *p = map_range(view->fd, 0, OBJECT_SIZE, PROT_READ, MAP_SHARED);
		long wrong = 0;

		for (long i = 0; i < PAGES; i += i < DATA_PAGES ? 1 : 31)
			wrong += !reads_as(view->fd, i * PAGE, PAGE, view->bytes[i]) ||
				 try_load(p + i * PAGE).value != view->bytes[i];
		EXPECT_EQ(0, wrong);
		munmap(p, OBJECT_SIZE);
	}
}

static void expect_traces(struct __test_metadata *_metadata, FIXTURE_DATA(unasked) * self,
			  const struct traces *before)
{
	struct traces after = traces_of(self);

	EXPECT_EQ(before->used, after.used);
	for (int i = 0; i < self->count; i++) {
		EXPECT_EQ(before->of[i].resident, after.of[i].resident);
		EXPECT_EQ(before->of[i].in_core, after.of[i].in_core);
		EXPECT_EQ(before->of[i].data, after.of[i].data);
		EXPECT_EQ(before->of[i].allocated, after.of[i].allocated);
	}
}

static int reader = -1;

#define REQUIRE_READER() do {							\
	reader = open("/dev/" CACHE_READER_NAME, O_RDONLY);			\
	if (reader < 0)								\
		SKIP(return, "needs cache_reader.ko, from selftests/kmod, loaded"); \
} while (0)

#define REFUSED	-1
#define MIXED	-2

/* The byte that fills what read_cache_folio() returns, or one of those two. */
static int cache_byte(int fd, long page, bool no_file)
{
	unsigned char buffer[PAGE];
	struct cache_read arg = {
		.index = page, .buffer = (uintptr_t)buffer, .fd = fd, .no_file = no_file,
	};

	if (ioctl(reader, CACHE_READER_READ, &arg))
		return REFUSED;
	return all_bytes(buffer, buffer[0], PAGE) ? buffer[0] : MIXED;
}

TEST_F(unasked, read_cache_folio)
{
	struct traces before = traces_of(self);

	REQUIRE_READER();
	for_each_view(view) {
		for (long i = 0; i < PAGES; i += i < DATA_PAGES ? 1 : 31) {
			int byte = cache_byte(view->fd, i, i % 2);

			/* What is only in a backing file need not be loaded. */
			if (BACKED && byte == REFUSED && (i >= DATA_PAGES || !ORIGIN->bytes[i]))
				continue;
			EXPECT_EQ(view->bytes[i], byte)
				TH_LOG("page %ld of view %td", i, view - ORIGIN);
		}
		/* Past the end, either zeroes or an error will do. */
		EXPECT_TRUE(cache_byte(view->fd, PAGES, false) == 0 ||
			    cache_byte(view->fd, PAGES, false) == REFUSED);
	}
	expect_traces(_metadata, self, &before);
	expect_contents(_metadata, self);
}

TEST_F(unasked, read_cache_folio_keeps_nothing_stale)
{
	const long pages[] = { SHARED, PAGES - 1 };

	REQUIRE_READER();
	for (int i = 0; i < ARRAY_SIZE(pages); i++) {
		for_each_view(view)
			cache_byte(view->fd, pages[i], false);
		ASSERT_OK(view_write(ORIGIN, pages[i], 210));
		for_each_view(view)
			EXPECT_EQ(view->bytes[pages[i]], cache_byte(view->fd, pages[i], false));
		if (variant->kin != SNAPSHOT)
			ASSERT_OK(view_write(YOUNGEST, pages[i], 211));
		for_each_view(view)
			EXPECT_EQ(view->bytes[pages[i]], cache_byte(view->fd, pages[i], false));
	}
	expect_contents(_metadata, self);
}

/* This costs the machine a page until it reboots. */
TEST_F(unasked, read_cache_folio_of_poison)
{
	struct traces before;
	int byte;

	REQUIRE_READER();
	if (IN_CHILD(ERRNO_OF(madvise(map_range(ORIGIN->fd, SHARED * PAGE, PAGE, PROT_READ,
						MAP_SHARED), PAGE, MADV_HWPOISON))) == EINVAL)
		SKIP(return, "needs CONFIG_MEMORY_FAILURE");
	before = traces_of(self);
	for_each_view(view) {
		byte = cache_byte(view->fd, SHARED, false);
		EXPECT_TRUE(byte == REFUSED || byte == view->bytes[SHARED]);
		EXPECT_EQ(view->bytes[SHARED + 1], cache_byte(view->fd, SHARED + 1, false));
	}
	expect_traces(_metadata, self, &before);
}

struct race {
	FIXTURE_DATA(unasked) * self;
	bool may_refuse, stop;
	long wrong;
	pthread_t threads[2];
};

/* Half of them begin as data, and half as holes. */
static long race_page(long i)
{
	i %= RACE_PAGES;
	return i % 2 ? PAGES - i : SHARED + i;
}

/* A store changes only a page's first byte, to a value that names the view. */
static int race_mark(int view)
{
	return 220 + view;
}

static bool race_allows(FIXTURE_DATA(unasked) * self, int view, long page, int byte)
{
	return !byte || byte == race_mark(view) || byte == self->views[view].bytes[page];
}

/* The first byte by read_cache_folio(), or REFUSED. */
static int cache_first_byte(int fd, long page)
{
	unsigned char buffer[PAGE];
	struct cache_read arg = { .index = page, .buffer = (uintptr_t)buffer, .fd = fd };

	return ioctl(reader, CACHE_READER_READ, &arg) ? REFUSED : buffer[0];
}

static void *race_reader(void *arg)
{
	struct race *race = arg;

	for (long i = 0; !__atomic_load_n(&race->stop, __ATOMIC_RELAXED); i++) {
		int view = i / RACE_PAGES % race->self->count;
		int byte = cache_first_byte(race->self->views[view].fd, race_page(i));

		if (byte == REFUSED ? !race->may_refuse :
				      !race_allows(race->self, view, race_page(i), byte))
			__atomic_add_fetch(&race->wrong, 1, __ATOMIC_RELAXED);
	}
	return NULL;
}

static void race_start(struct race *race)
{
	for (int i = 0; i < ARRAY_SIZE(race->threads); i++)
		if (pthread_create(&race->threads[i], NULL, race_reader, race))
			die("pthread_create");
}

/* Returns how many reads were wrong. */
static long race_stop(struct race *race)
{
	__atomic_store_n(&race->stop, true, __ATOMIC_RELAXED);
	for (int i = 0; i < ARRAY_SIZE(race->threads); i++)
		pthread_join(race->threads[i], NULL);
	return race->wrong;
}

TEST_F(unasked, read_cache_folio_races_with_stores_punches_and_faults)
{
	struct race race = { .self = self, .may_refuse = BACKED };
	int writable = variant->kin == SNAPSHOT ? 1 : self->count;
	int now[2][RACE_PAGES];
	uint64_t random;
	char *maps[2];

	REQUIRE_READER();
	random = test_seed();
	for (int v = 0; v < self->count; v++) {
		maps[v] = map_range(self->views[v].fd, 0, OBJECT_SIZE,
				    v < writable ? PROT_RW : PROT_READ, MAP_SHARED);
		for (int i = 0; i < RACE_PAGES; i++)
			now[v][i] = self->views[v].bytes[race_page(i)];
	}
	race_start(&race);

	for (int round = 0; round < RACE_ROUNDS && _metadata->exit_code == KSFT_PASS; round++) {
		int v = prng_below(&random, writable), i = prng_below(&random, RACE_PAGES);
		int fd = self->views[v].fd, how = prng_below(&random, 4);
		off_t at = race_page(i) * PAGE;

		if (how == 0)
			maps[v][at] = race_mark(v);
		else
			EXPECT_OK(how == 1 ? put_byte(fd, at, race_mark(v)) :
					     ioc_punch(fd, at, PAGE));
		now[v][i] = how < 2 ? race_mark(v) : 0;

		for (v = 0; v < self->count; v++) {
			int byte = cache_first_byte(self->views[v].fd, race_page(i));

			if (byte != REFUSED || !BACKED)
				EXPECT_EQ(now[v][i], byte);
			EXPECT_EQ(now[v][i], byte_at(self->views[v].fd, at));
			/* A load fills a hole, and the readers need some. */
			if (prng_below(&random, 3))
				continue;
			EXPECT_OK(madvise(maps[v] + at, PAGE, MADV_DONTNEED));
			EXPECT_EQ(now[v][i], try_load(maps[v] + at).value);
		}
	}
	EXPECT_EQ(0, race_stop(&race));

	/* Every page that the readers brought has gone, and none was ever counted. */
	for (int v = writable - 1; v >= 0; v--) {
		ASSERT_OK(ioc_punch(self->views[v].fd, 0, OBJECT_SIZE));
		EXPECT_EQ(0, ioc_info(self->views[v].fd).resident_pages);
		EXPECT_EQ(0, pages_in_core(maps[v], OBJECT_SIZE));
	}
}

/* ->read_folio holds no lock against a file's ceasing to borrow, or starting anew. */
TEST_F(unasked, read_cache_folio_races_with_truncation_and_cloning)
{
	struct race race = { .self = self, .may_refuse = BACKED };
	int rounds = setting("ALTMMAP_UNASKED_ROUNDS", RACE_ROUNDS);

	REQUIRE_READER();
	race_start(&race);
	for (int round = 0; round < rounds; round++) {
		int fd;

		if (variant->kin != SNAPSHOT)
			ASSERT_OK(ioc_resize(YOUNGEST->fd, 0));
		if (variant->kin == ALONE) {
			ASSERT_OK(ioc_resize(ORIGIN->fd, OBJECT_SIZE));
			continue;
		}
		fd = heir_of(&self->obj, ORIGIN->fd, variant->kin);
		ASSERT_OK(dup2(fd, YOUNGEST->fd));
		close(fd);
		EXPECT_EQ(ORIGIN->bytes[SHARED], cache_byte(YOUNGEST->fd, SHARED, false));
	}
	EXPECT_EQ(0, race_stop(&race));
}

TEST_F(unasked, readahead_and_fadvise)
{
	static const int advices[] = {
		POSIX_FADV_SEQUENTIAL, POSIX_FADV_WILLNEED, POSIX_FADV_RANDOM, POSIX_FADV_NOREUSE,
		POSIX_FADV_NORMAL, POSIX_FADV_DONTNEED,
	};
	struct traces before = traces_of(self);

	for_each_view(view) {
		bool node = view == ORIGIN && variant->way == WAY_NODE;

		EXPECT_ERRNO(node ? EINVAL : 0, readahead(view->fd, 0, OBJECT_SIZE));
		expect_traces(_metadata, self, &before);
		for (int i = 0; i < ARRAY_SIZE(advices); i++) {
			EXPECT_EQ(0, posix_fadvise(view->fd, 0, 0, advices[i]));
			expect_traces(_metadata, self, &before);
		}
	}
	expect_contents(_metadata, self);
}

TEST_F(unasked, madv_willneed)
{
	struct traces before = traces_of(self);

	for_each_view(view) {
		EXPECT_OK(madvise(map_range(view->fd, 0, OBJECT_SIZE, PROT_READ, MAP_SHARED),
				  OBJECT_SIZE, MADV_WILLNEED));
		EXPECT_OK(madvise(map_range(view->fd, 0, OBJECT_SIZE, PROT_RW, MAP_PRIVATE),
				  OBJECT_SIZE, MADV_WILLNEED));
	}
	expect_traces(_metadata, self, &before);
	expect_contents(_metadata, self);
}

/* Whether the kernel refuses depends on its version and options. */
static void collapse(int fd, int prot, int flags)
{
	char *p = mmap(aligned_hint(OBJECT_SIZE), OBJECT_SIZE, prot, flags, fd, 0);

	/* /dev may be mounted noexec. */
	if (p == MAP_FAILED && errno == EPERM && prot & PROT_EXEC)
		return;
	if (p == MAP_FAILED)
		die("mmap");
	try_load(p + SHARED * PAGE);
	madvise(p, OBJECT_SIZE, MADV_HUGEPAGE);
	for (long at = 0; at < OBJECT_SIZE; at += huge_size())
		madvise(p + at, huge_size(), MADV_COLLAPSE);
	munmap(p, OBJECT_SIZE);
}

TEST_F(unasked, madv_collapse)
{
	struct traces before = traces_of(self);

	for_each_view(view)
		collapse(view->fd, PROT_READ, MAP_SHARED);
	expect_traces(_metadata, self, &before);

	/* CONFIG_READ_ONLY_THP_FOR_FS takes program text that nobody has open for writing. */
	for_each_view(view) {
		int fd = fd_reopen(view->fd, O_RDONLY);

		ASSERT_OK(dup2(fd, view->fd));
		close(fd);
	}
	for_each_view(view) {
		collapse(view->fd, PROT_READ | PROT_EXEC, MAP_PRIVATE);
		collapse(view->fd, PROT_READ | PROT_EXEC, MAP_SHARED);
	}
	expect_traces(_metadata, self, &before);
	expect_contents(_metadata, self);
}

/* swapon(2) reads the header through the page cache, with the inode locked. */
TEST_F(unasked, swapon_is_refused)
{
	const uint32_t version_and_last_page[] = { 1, PAGES - 1 };
	struct traces before;
	char path[32];
	int fd = ORIGIN->fd;

	ASSERT_OK(view_write(ORIGIN, 0, 0));
	ASSERT_OK(pwrite(fd, version_and_last_page, sizeof(version_and_last_page), KiB));
	ASSERT_OK(pwrite(fd, "SWAPSPACE2", 10, PAGE - 10));
	ASSERT_OK(fsync(fd));
	before = traces_of(self);
	for_each_view(view) {
		sprintf(path, "/proc/self/fd/%d", view->fd);
		EXPECT_NE(0, ERRNO_OF(swapon(path, 0))) {
			swapoff(path);
		}
	}
	expect_traces(_metadata, self, &before);
}

TEST_HARNESS_MAIN
