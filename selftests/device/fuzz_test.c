// SPDX-License-Identifier: GPL-2.0
/*
 * Seeded random arguments to every ioctl, on every kind of descriptor. A call
 * may fail only as documented, and then changes nothing. Descriptors, nodes and
 * addresses in the arguments are always this test's own, or invalid.
 *
 * ALTMMAP_SEED repeats a run, and ALTMMAP_FUZZ_CALLS makes it longer.
 */

#include <fcntl.h>
#include <sys/ioctl.h>
#include <kselftest_harness.h>

#include "lib/feature.h"
#include "lib/subject.h"

#define NEW_FDS		6
#define NEW_NODES	4
#define ARG_SPACE	256
#define RANGES		16
#define WATCHED		(8 * PAGE)
#define GUARD		0xa5

enum { CONTROL, OBJECT, ROOT, TRACKER, SNAPSHOT, FILE_A, FILE_B, FIRST_NEW };
enum result { ZERO, NEW_FD, NEW_NODE, ZERO_OR_ID };

/* The struct's fields: 8 a size, 4 a number, f flags, p padding, d descriptor, n node, a address. */
static const struct call {
	unsigned long request;
	const char *fields;
	int on;
	enum result result;
} calls[] = {
	{ ALTMMAP_IOC_CREATE,		"8fp",		CONTROL, NEW_NODE },
	{ ALTMMAP_IOC_DESTROY,		"nf",		CONTROL },
	{ ALTMMAP_IOC_CREATE_FD,	"8fp",		CONTROL, NEW_FD },
	{ ALTMMAP_IOC_PUBLISH,		"dp",		CONTROL, NEW_NODE },
	{ ALTMMAP_IOC_ATTACH,		"8ddfp",	CONTROL, NEW_NODE },
	{ ALTMMAP_IOC_CREATE_CLONE,	"dp",		CONTROL, NEW_NODE },
	{ ALTMMAP_IOC_INFO,		"",		OBJECT },
	{ ALTMMAP_IOC_RESIZE,		"8pp",		OBJECT },
	{ ALTMMAP_IOC_RESERVE,		"88pp",		OBJECT },
	{ ALTMMAP_IOC_PUNCH,		"88pp",		OBJECT },
	{ ALTMMAP_IOC_GET_FD,		"fp",		OBJECT, NEW_FD },
	{ ALTMMAP_IOC_TRACK,		"pp",		OBJECT, NEW_FD },
	{ ALTMMAP_IOC_SNAPSHOT,		"pp",		OBJECT, NEW_FD },
	{ ALTMMAP_IOC_ROLLBACK,		"df",		OBJECT },
	{ ALTMMAP_IOC_EXCLUDE,		"pp",		OBJECT },
	{ ALTMMAP_IOC_CLONE,		"pp",		OBJECT, NEW_FD },
	{ ALTMMAP_IOC_COLLECT,		"a8444p",	TRACKER },
	{ ALTMMAP_IOC_RULE_ADD,		"888884444fp",	OBJECT, ZERO_OR_ID },
	{ ALTMMAP_IOC_RULE_CLEAR,	"pp",		OBJECT },
	{ ALTMMAP_IOC_RULE_INFO,	"4f88",		OBJECT },
	{ ALTMMAP_IOC_RULE_REMOVE,	"4p88",		OBJECT },
	{ ALTMMAP_IOC_ARM,		"fp",		OBJECT },
	{ ALTMMAP_IOC_DISARM,		"pp",		OBJECT },
	{ ALTMMAP_IOC_CUT,		"884f",		OBJECT },
	{ ALTMMAP_IOC_POWER,		"",		OBJECT },
	{ ALTMMAP_IOC_LOG,		"a888fp",	OBJECT },
};

static const int documented[] = {
	EINVAL, E2BIG, EFAULT, ENOTTY, EBADF, EFBIG, ENOSPC, ENOENT, EBUSY, EEXIST, EMFILE, EXDEV,
	EOPNOTSUPP, ENODATA, ELOOP, EBADMSG, EROFS,
};

struct fuzz {
	uint64_t random;
	int fds[FIRST_NEW + NEW_FDS], nodes[NEW_NODES];
	unsigned char *hole;		/* inaccessible, right after the ranges */
	unsigned int successes[ARRAY_SIZE(calls)];
};

/* Shared, so that the teardown finds the nodes. */
static struct fuzz *fuzz;

static unsigned int below(unsigned int bound)
{
	return prng_below(&fuzz->random, bound);
}

static uint64_t any_number(void)
{
	switch (below(12)) {
	case 0:
		return prng_next(&fuzz->random);
	case 1:
		return (1ULL << below(64)) + below(3) - 1;
	case 2:
		return (below(2) ? ALTMMAP_MAX_SIZE : 0) - below(2) * PAGE + below(3) - 1;
	case 3 ... 5:
		return below(40 * PAGE);
	case 6 ... 7:
		return 0;
	default:
		return below(4);
	}
}

static uint64_t any_field(char kind)
{
	int node = fuzz->nodes[below(NEW_NODES)];

	switch (kind) {
	case 'f':
		return below(8) ? (1U << below(6)) * !below(3) : any_number();
	case 'p':
		return below(16) ? 0 : any_number();
	case 'd':
		return below(8) ? fuzz->fds[below(FIRST_NEW + (below(2) ? 0 : NEW_FDS))] :
				  -1 - (int)below(200);
	case 'n':
		return node >= 0 ? node : ALTMMAP_MAX_NODES + below(INT32_MAX);
	case 'a':
		return below(8) ? (uintptr_t)fuzz->hole - below(RANGES * 16) : -(uint64_t)below(64);
	default:
		return any_number();
	}
}

static void fill(unsigned char *arg, const struct call *call)
{
	const char *kind;

	for (kind = call->fields; *kind; kind++) {
		uint64_t wide = any_field(*kind);
		uint32_t narrow = wide;
		bool is_wide = *kind == '8' || *kind == 'a';

		memcpy(arg, is_wide ? (void *)&wide : (void *)&narrow, is_wide ? 8 : 4);
		arg += is_wide ? 8 : 4;
	}
}

static void keep_node(int node)
{
	int *slot = &fuzz->nodes[below(NEW_NODES)];
	struct altmmap_destroy old = { .node = *slot, .flags = ALTMMAP_DESTROY_FORCE };

	if (*slot >= 0 && control_ioctl(ALTMMAP_IOC_DESTROY, &old)) {
		/* It is open through a descriptor that we keep. The new one is not. */
		old.node = node;
		if (control_ioctl(ALTMMAP_IOC_DESTROY, &old))
			die("destroying a new node");
		return;
	}
	*slot = node;
}

static void keep_result(const struct call *call, int result, const void *arg)
{
	int *slot = &fuzz->fds[FIRST_NEW + below(NEW_FDS)], i;

	if (call->result == NEW_NODE) {
		keep_node(result);
	} else if (call->result == NEW_FD) {
		close(*slot);
		*slot = result;
	} else if (call->request == ALTMMAP_IOC_DESTROY) {
		for (i = 0; i < NEW_NODES; i++)
			if (fuzz->nodes[i] == *(int *)arg)
				fuzz->nodes[i] = -1;
	}
	fuzz->successes[call - calls]++;
}

/* Returns 0, or the errno of the call, or -1 if it did what it must not. */
static int call_once(const struct call *call)
{
	int fd = fuzz->fds[below(4) ? call->on : (int)below(ARRAY_SIZE(fuzz->fds))], result, error;
	size_t size = below(8) ? _IOC_SIZE(call->request) : below(ARG_SPACE);
	uint64_t space[ARG_SPACE / 8] = {};
	unsigned char *arg = (void *)space;

	if (fd == fuzz->fds[FILE_A] || fd == fuzz->fds[FILE_B])
		return 0;
	fill(arg, call);
	if (size && !below(32))
		arg[size - 1] |= 0x80;
	memset(arg + size, GUARD, ARG_SPACE - size);

	result = ioctl(fd, (call->request & ~IOCSIZE_MASK) | size << IOCSIZE_SHIFT,
		       below(32) ? arg : fuzz->hole - below(4));
	error = result < 0 ? errno : 0;
	if (!all_bytes(arg + size, GUARD, ARG_SPACE - size) || (result > 0 && !call->result))
		return -1;
	if (!error)
		keep_result(call, result, arg);
	/* Rules would fail or delay the checks. */
	if (!error && call->request == ALTMMAP_IOC_RULE_ADD)
		return rule_info(fd, 0).hits ? -1 : rules_clear(fd);
	return error;
}

static bool is_documented(int error)
{
	int i;

	for (i = 0; i < ARRAY_SIZE(documented); i++)
		if (documented[i] == error)
			return true;
	return !error;
}

static void fuzz_begin(const struct object *obj)
{
	int i;

	fuzz->random = test_seed();
	for (i = 0; i < ARRAY_SIZE(fuzz->fds); i++)
		fuzz->fds[i] = -1;
	fuzz->fds[CONTROL] = open(ALTMMAP_CONTROL_PATH, O_RDWR);
	fuzz->fds[OBJECT] = obj->fd;
	fuzz->fds[ROOT] = obj->way == WAY_MOUNT ? open_beside(obj, ".", O_RDONLY) :
						  object_open(obj, O_RDONLY);
	fuzz->fds[TRACKER] = tracker_open(obj->mode & ALTMMAP_UNTRACKED ? fd_create(0, 0) : obj->fd);
	fuzz->fds[SNAPSHOT] = snapshot_take(obj->fd);
	fuzz->fds[FILE_A] = subject_scratch_file(0);
	fuzz->fds[FILE_B] = subject_scratch_file(0);
	fuzz->hole = shared_zalloc(2 * PAGE) + PAGE;
	mprotect(fuzz->hole, PAGE, PROT_NONE);
}

static unsigned long nr_calls(void)
{
	return setting("ALTMMAP_FUZZ_CALLS", has_fail_nth() ? 2000 : 4000);
}

FIXTURE(fuzz) {
	struct object obj;
	struct fuzz fuzz;
	long long used;
};

OBJECT_VARIANTS(fuzz, SOME_SUBJECTS_AND_BACKED);

FIXTURE_SETUP(fuzz)
{
	int file;

	REQUIRE(NEED_DISK);
	REQUIRE_MODE(variant->mode);
	fuzz = &self->fuzz;
	memset(fuzz->nodes, -1, sizeof(fuzz->nodes));
	self->used = used_memory();
	ASSERT_OK(subject_create(&self->obj, variant->way, variant->mode, OBJECT_SIZE, &file));
}

FIXTURE_TEARDOWN_PARENT(fuzz)
{
	int i;

	EXPECT_OK(max_memory_restore());
	for (i = 0; i < NEW_NODES; i++)
		if (self->fuzz.nodes[i] >= 0)
			EXPECT_OK(node_destroy(self->fuzz.nodes[i]));
	EXPECT_OK(object_destroy(&self->obj));
	EXPECT_EQ(self->used, used_memory_settled(self->used));
}

TEST_F_TIMEOUT(fuzz, failed_calls_change_nothing, TEST_TIMEOUT_DEFAULT + nr_calls() / 100)
{
	unsigned char *before = malloc(WATCHED), *after = malloc(WATCHED);
	int fd = self->obj.fd, error = 0, kinds = 0, i;
	ssize_t length = 0;
	unsigned long n;
	off_t size = 0;

	fuzz_begin(&self->obj);
	ASSERT_OK(max_memory_leave(4 * huge_size()));
	for (n = 0; n < nr_calls(); n++) {
		const struct call *call = &calls[below(ARRAY_SIZE(calls))];

		if (!error) {
			put_byte(fd, below(WATCHED), 1 + below(255));
			size = size_of(fd);
			length = pread(fd, before, WATCHED, 0);
			ASSERT_OK(length);
		}
		error = call_once(call);
		ASSERT_TRUE(is_documented(error))
			TH_LOG("call %lu, request %#lx, gave %d", n, call->request, error);
		if (!error)
			continue;
		ASSERT_TRUE(size == size_of(fd) && length == pread(fd, after, WATCHED, 0) &&
			    !memcmp(before, after, length))
			TH_LOG("call %lu, request %#lx, failed but changed data", n, call->request);
	}

	/* The arguments must be good often enough to get past the checks. */
	for (i = 0; i < ARRAY_SIZE(calls); i++)
		kinds += !!fuzz->successes[i];
	EXPECT_GE(kinds, 12);
	/* A backing file cannot take every size. */
	ASSERT_OK(max_memory_restore() ?: ioc_resize(fd, 0));
}

TEST_HARNESS_MAIN
