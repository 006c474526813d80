// SPDX-License-Identifier: GPL-2.0
/*
 * Bad arguments to every ioctl. Each variant is a call with an argument that
 * works, and each test spoils that in one way.
 */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "lib/mapping.h"

/* Kinds of descriptor. */
enum {
	CONTROL = 1,
	NODE = 2,
	UNNAMED = 4,
	MOUNTED = 8,
	TRACKER = 16,
	ROOT = 32,
	SUBDIR = 64,
	OBJECT = NODE | UNNAMED | MOUNTED,
};

#define ANY_MODE	-1
#define ONE_WAY		-2	/* refuses both O_RDONLY and O_WRONLY */
#define EXTRA		16	/* bytes that a later release might add */
#define MAX		ALTMMAP_MAX_SIZE

union argument {
	struct altmmap_attach attach;
	struct altmmap_collect collect;
	struct altmmap_create create;
	struct altmmap_cut cut;
	struct altmmap_destroy destroy;
	struct altmmap_extent extent;
	struct altmmap_flags flags;
	struct altmmap_follow follow;
	struct altmmap_log log;
	struct altmmap_resize resize;
	struct altmmap_rule rule;
	struct altmmap_rule_info rule_info;
	struct altmmap_rule_remove rule_remove;
	struct altmmap_snapshot_fd snapshot;
	unsigned char bytes[256];
};

/* A value that one field must not have. */
struct spoiler {
	size_t offset, size;
	uint64_t value;
	int error;
};

#define BAD(field, value, error) \
	{ offsetof(union argument, field), sizeof(((union argument *)0)->field), value, error }
#define BAD_FLAG(type)		BAD(type.flags, 1 << 30, EINVAL), BAD(type.flags, 1 << 6, EINVAL)
#define BAD_FLAG_OR_PAD(type)	BAD_FLAG(type), BAD(type.pad, 1, EINVAL)
#define BAD_SIZE(field)		BAD(field, MAX + 1, EFBIG), BAD(field, 1ULL << 63, EFBIG), \
				BAD(field, ~0ULL, EFBIG)
#define BAD_CREATE		BAD_FLAG_OR_PAD(create), BAD_SIZE(create.size), \
				BAD(create.flags, ALTMMAP_READONLY, EINVAL), \
				BAD(create.flags, ALTMMAP_BACKED, EINVAL)
#define BAD_EXTENT		BAD_FLAG_OR_PAD(extent), BAD_SIZE(extent.offset), \
				BAD_SIZE(extent.length), BAD(extent.length, MAX, EFBIG), \
				BAD(extent.length, 0, EINVAL)
#define BAD_SNAPSHOT		BAD_FLAG(snapshot), BAD(snapshot.fd, -1, EBADF), \
				BAD(snapshot.fd, STDERR_FILENO, EINVAL)

FIXTURE(ioctl) {
	struct object node, unnamed, mounted;
	char subdir[64];
	int spare;		/* a node that the call made, or is to destroy */
	union argument arg;
};

FIXTURE_VARIANT(ioctl) {
	unsigned long request;
	int takers;		/* the kinds of descriptor that know it */
	int refused_mode;	/* the open mode that is not enough */
	union argument good;
	struct spoiler bad[24];
};

#define CALL(name, takers, refused_mode, good, ...) \
	FIXTURE_VARIANT_ADD(ioctl, name) \
	{ ALTMMAP_IOC_##name, takers, refused_mode, good, { __VA_ARGS__ } }
#define GOOD(type, ...)	{ .type = { __VA_ARGS__ } }
#define ZEROES		GOOD(bytes, 0)
#define RULE		.offset = 1, .length = 1, .on = ALTMMAP_ON_READ, .probability = 1, .error = EIO

CALL(CREATE, CONTROL, O_RDONLY, GOOD(create, .size = MAX), BAD_CREATE);
CALL(DESTROY, CONTROL, O_RDONLY, ZEROES, BAD_FLAG(destroy), BAD(destroy.flags, 1 << 2, EINVAL),
	BAD(destroy.node, ALTMMAP_MAX_NODES, ENOENT), BAD(destroy.node, ~0U, ENOENT));
CALL(CREATE_FD, CONTROL, O_RDONLY, GOOD(create, .size = MAX), BAD_CREATE);
CALL(PUBLISH, CONTROL, O_RDONLY, ZEROES, BAD_SNAPSHOT);
CALL(ATTACH, CONTROL, O_RDONLY, GOOD(attach, .journal_fd = -1, .flags = ALTMMAP_READONLY),
	BAD_FLAG_OR_PAD(attach), BAD_SIZE(attach.max_resident), BAD(attach.max_resident, 1, EINVAL),
	BAD(attach.flags, ALTMMAP_HUGE, EINVAL), BAD(attach.flags, 0, EBADF),
	BAD(attach.file_fd, -1, EBADF), BAD(attach.journal_fd, 9999, EBADF));
CALL(INFO, OBJECT, ANY_MODE, ZEROES);
CALL(RESIZE, OBJECT, O_RDONLY, GOOD(resize, .size = MAX), BAD_FLAG_OR_PAD(resize),
	BAD_SIZE(resize.size));
CALL(RESERVE, OBJECT, O_RDONLY, GOOD(extent, .offset = 1, .length = 1), BAD_EXTENT,
	BAD(extent.offset, MAX - 1, EINVAL), BAD(extent.length, MAX - 1, EINVAL));
CALL(PUNCH, OBJECT, O_RDONLY, GOOD(extent, .offset = 1, .length = MAX - 1), BAD_EXTENT);
CALL(GET_FD, OBJECT, ANY_MODE, ZEROES, BAD_FLAG_OR_PAD(flags), BAD(flags.flags, 1, EINVAL));
CALL(TRACK, OBJECT, O_WRONLY, ZEROES, BAD_FLAG_OR_PAD(flags));
CALL(SNAPSHOT, OBJECT, O_WRONLY, ZEROES, BAD_FLAG_OR_PAD(flags));
CALL(ROLLBACK, OBJECT, O_RDONLY, ZEROES, BAD_SNAPSHOT);
CALL(COLLECT, TRACKER, ANY_MODE, ZEROES, BAD_FLAG(collect), BAD(collect.capacity, 1, EFAULT));
CALL(RULE_ADD, OBJECT | ROOT, O_RDONLY, GOOD(rule, RULE), BAD_FLAG_OR_PAD(rule),
	BAD_SIZE(rule.offset), BAD_SIZE(rule.length), BAD(rule.on, 0, EINVAL),
	BAD(rule.on, 4, EINVAL), BAD(rule.probability, 0, EINVAL),
	BAD(rule.probability, ALTMMAP_ALWAYS + 1, EINVAL), BAD(rule.error, 0, EINVAL),
	BAD(rule.error, 512, EINVAL), BAD(rule.error, -EIO, EINVAL), BAD(rule.delay_ms, 1, EINVAL),
	BAD(rule.flags, ALTMMAP_RULE_LOSE, EINVAL));
CALL(RULE_CLEAR, OBJECT | ROOT, O_RDONLY, ZEROES, BAD_FLAG_OR_PAD(flags));
CALL(RULE_INFO, OBJECT | ROOT, ANY_MODE, ZEROES, BAD_FLAG(rule_info),
	BAD(rule_info.index, ALTMMAP_MAX_RULES, ENOENT), BAD(rule_info.index, ~0U, ENOENT));
CALL(RULE_REMOVE, OBJECT | ROOT, O_RDONLY, ZEROES, BAD_FLAG(rule_remove), BAD(rule_remove.id, 0, ENOENT),
	BAD(rule_remove.id, ALTMMAP_MAX_RULE_ID, ENOENT), BAD(rule_remove.id, ~0U, ENOENT));
CALL(ARM, OBJECT | ROOT | SUBDIR, O_RDONLY, ZEROES, BAD_FLAG_OR_PAD(flags),
	BAD(flags.flags, 1 << 5, EINVAL));
CALL(DISARM, OBJECT | ROOT | SUBDIR, O_RDONLY, ZEROES, BAD_FLAG_OR_PAD(flags));
CALL(CUT, OBJECT | ROOT | SUBDIR, O_RDONLY, GOOD(cut, .keep_percent = 100), BAD_FLAG(cut),
	BAD(cut.keep_percent, 101, EINVAL), BAD(cut.flags, ALTMMAP_CUT_HOLD, EINVAL),
	BAD(cut.flags, ALTMMAP_CUT_FAIL, EINVAL), BAD(cut.flags, ALTMMAP_CUT_FAIL_WRITE, EINVAL),
	BAD(cut.flags, ALTMMAP_CUT_SHORT_WRITE, EINVAL));
CALL(POWER, OBJECT | ROOT | SUBDIR, ANY_MODE, ZEROES);
CALL(LOG, OBJECT | ROOT | SUBDIR, ONE_WAY, GOOD(log, .offset = MAX - 1), BAD_FLAG_OR_PAD(log),
	BAD(log.flags, 1 << 1, EINVAL), BAD_SIZE(log.offset), BAD_SIZE(log.length),
	BAD(log.length, 2, EFBIG));
CALL(FOLLOW, OBJECT | ROOT | SUBDIR, O_RDONLY, ZEROES, BAD_FLAG(follow), BAD(follow.fd, -1, EBADF),
	BAD(follow.fd, STDIN_FILENO, EINVAL));

FIXTURE_SETUP(ioctl)
{
	self->spare = -1;
	ASSERT_OK(object_create(&self->node, WAY_NODE, 0, PAGE));
	ASSERT_OK(object_create(&self->unnamed, WAY_FD, 0, PAGE));
	ASSERT_OK(object_create(&self->mounted, WAY_MOUNT, 0, PAGE));
	snprintf(self->subdir, sizeof(self->subdir), "%s/subdir", self->mounted.dir);
	ASSERT_OK(mkdir(self->subdir, 0700));
}

FIXTURE_TEARDOWN_PARENT(ioctl)
{
	if (self->spare >= 0)
		node_destroy(self->spare);
	EXPECT_OK(object_destroy(&self->node));
	EXPECT_OK(object_destroy(&self->mounted));
}

static int open_kind(FIXTURE_DATA(ioctl) * self, int kind, int mode)
{
	int fd;

	switch (kind) {
	case CONTROL:
		return open(ALTMMAP_CONTROL_PATH, mode);
	case NODE:
		return object_open(&self->node, mode);
	case UNNAMED:
		return object_open(&self->unnamed, mode);
	case MOUNTED:
		return object_open(&self->mounted, mode);
	case TRACKER:
		fd = ioc_flags(self->unnamed.fd, ALTMMAP_IOC_TRACK, 0);
		number_pages(self->unnamed.fd, 1);
		return fd;
	default:
		return open(kind == ROOT ? self->mounted.dir : self->subdir, O_RDONLY);
	}
}

/* Opens a descriptor, and makes whatever else the call needs for self->arg to work. */
static int prepare(FIXTURE_DATA(ioctl) * self, const FIXTURE_VARIANT(ioctl) * call, int kind)
{
	int fd = open_kind(self, kind, O_RDWR);

	self->arg = call->good;
	switch (call->request) {
	case ALTMMAP_IOC_DESTROY:
		self->spare = node_create(0, 0);
		self->arg.destroy.node = self->spare;
		break;
	case ALTMMAP_IOC_PUBLISH:
	case ALTMMAP_IOC_ROLLBACK:
		self->arg.snapshot.fd = ioc_flags(kind == CONTROL ? self->unnamed.fd : fd,
						  ALTMMAP_IOC_SNAPSHOT, 0);
		break;
	case ALTMMAP_IOC_ATTACH:
		self->arg.attach.file_fd = open("/tmp", O_TMPFILE | O_RDWR, 0600);
		break;
	case ALTMMAP_IOC_RULE_INFO:
		ioctl(fd, ALTMMAP_IOC_RULE_ADD, &(struct altmmap_rule){ RULE });
		break;
	case ALTMMAP_IOC_RULE_REMOVE:
		self->arg.rule_remove.id = ioctl(fd, ALTMMAP_IOC_RULE_ADD,
						 &(struct altmmap_rule){ RULE, .flags = ALTMMAP_RULE_ID });
		break;
	case ALTMMAP_IOC_CUT:
		ioc_flags(fd, ALTMMAP_IOC_ARM, 0);
		break;
	case ALTMMAP_IOC_FOLLOW:
		self->arg.follow.fd = memfd_create("output", 0);
		__attribute__((fallthrough));
	case ALTMMAP_IOC_LOG:
		/* A call that failed has left its descriptor armed. */
		ioc_flags(self->mounted.fd, ALTMMAP_IOC_DISARM, 0);
		ioc_flags(open_kind(self, ROOT, O_RDONLY), ALTMMAP_IOC_DISARM, 0);
		ioc_flags(fd, ALTMMAP_IOC_ARM, ALTMMAP_ARM_RECORD);
		break;
	}
	return fd;
}

/* Makes the call, and undoes what would outlast the test or get in the next call's way. */
static int call_error(FIXTURE_DATA(ioctl) * self, int fd, unsigned long request, void *arg)
{
	int ret = ioctl(fd, request, arg);

	if (ret < 0)
		return errno;
	switch (_IOC_NR(request)) {
	case _IOC_NR(ALTMMAP_IOC_CREATE):
	case _IOC_NR(ALTMMAP_IOC_PUBLISH):
	case _IOC_NR(ALTMMAP_IOC_ATTACH):
		return ERRNO_OF(node_destroy(ret));
	case _IOC_NR(ALTMMAP_IOC_ARM):
	case _IOC_NR(ALTMMAP_IOC_CUT):
	case _IOC_NR(ALTMMAP_IOC_FOLLOW):
	case _IOC_NR(ALTMMAP_IOC_LOG):
		return ERRNO_OF(ioc_flags(fd, ALTMMAP_IOC_DISARM, 0));
	case _IOC_NR(ALTMMAP_IOC_DESTROY):
		self->spare = -1;
	}
	return 0;
}

static unsigned long sized(unsigned long request, size_t size)
{
	return _IOC(_IOC_DIR(request), _IOC_TYPE(request), _IOC_NR(request), size);
}

/* The first of @kinds that is above @kind, or 0. */
static int next_kind(int kinds, int kind)
{
	for (kind = kind ? 2 * kind : 1; kind <= SUBDIR; kind *= 2) {
		if (kinds & kind)
			return kind;
	}
	return 0;
}

#define for_each_kind(kind, kinds) \
	for (int kind = next_kind(kinds, 0); kind; kind = next_kind(kinds, kind))

#define EXPECT_CALL(error, fd, request, arg) do {			\
	int got_ = call_error(self, fd, request, arg);			\
									\
	EXPECT_EQ(error, got_)						\
		TH_LOG("on descriptor kind %d", kind);			\
} while (0)

TEST_F(ioctl, bad_fields)
{
	for_each_kind(kind, variant->takers) {
		int fd = prepare(self, variant, kind);

		for (const struct spoiler *bad = variant->bad; bad->size; bad++) {
			union argument arg = self->arg;
			uint32_t half = bad->value;

			memcpy(arg.bytes + bad->offset,
			       bad->size == sizeof(half) ? (void *)&half : &bad->value, bad->size);
			EXPECT_EQ(bad->error, call_error(self, fd, variant->request, &arg))
				TH_LOG("%#jx at byte %zu", (uintmax_t)bad->value, bad->offset);
		}
		if (kind & OBJECT)
			EXPECT_EQ(PAGE, size_of(fd));
		EXPECT_CALL(0, fd, variant->request, &self->arg);
	}
}

TEST_F(ioctl, bad_pointers_and_sizes)
{
	unsigned long request = variant->request;
	size_t size = _IOC_SIZE(request);
	char *edge = map_anonymous(2 * PAGE) + PAGE;

	ASSERT_OK(mprotect(edge, PAGE, PROT_NONE));
	for_each_kind(kind, variant->takers) {
		int fd = prepare(self, variant, kind);

		EXPECT_CALL(EFAULT, fd, request, NULL);
		EXPECT_CALL(EFAULT, fd, request, (void *)-PAGE);
		EXPECT_CALL(EFAULT, fd, request, memcpy(edge - size + 1, &self->arg, size - 1));
		EXPECT_CALL(EINVAL, fd, sized(request, 0), &self->arg);
		EXPECT_CALL(EINVAL, fd, sized(request, size - 1), &self->arg);

		memcpy(edge - size, &self->arg, size);
		EXPECT_CALL(EFAULT, fd, sized(request, size + 1), edge - size);
		ASSERT_OK(mprotect(edge - PAGE, PAGE, PROT_READ));
		EXPECT_CALL(_IOC_DIR(request) & _IOC_READ ? EFAULT : 0, fd, request, edge - size);
		ASSERT_OK(mprotect(edge - PAGE, PAGE, PROT_RW));
	}
}

TEST_F(ioctl, struct_of_a_later_release)
{
	size_t size = _IOC_SIZE(variant->request);
	unsigned long request = sized(variant->request, size + EXTRA);

	for_each_kind(kind, variant->takers) {
		int fd = prepare(self, variant, kind);
		unsigned char *last = &self->arg.bytes[size + EXTRA - 1];

		last[0] = 1;
		last[1] = 1;
		if (_IOC_DIR(request) & _IOC_WRITE) {
			EXPECT_CALL(E2BIG, fd, request, &self->arg);
			last[0] = 0;
		}
		EXPECT_CALL(0, fd, request, &self->arg);
		EXPECT_EQ(0, last[0]);
		EXPECT_EQ(1, last[1]);
	}
}

TEST_F(ioctl, wrong_descriptor)
{
	for_each_kind(kind, ~variant->takers)
		EXPECT_CALL(ENOTTY, open_kind(self, kind, O_RDWR), variant->request, &self->arg);

	for_each_kind(kind, variant->takers) {
		int fd = prepare(self, variant, kind);

		EXPECT_CALL(ENOTTY, fd, variant->request | 0x0f, &self->arg);
		EXPECT_CALL(ENOTTY, fd, variant->request ^ 1 << _IOC_TYPESHIFT, &self->arg);
		EXPECT_CALL(ENOTTY, fd, variant->request ^ IOC_INOUT, &self->arg);
	}

	for_each_kind(kind, variant->takers & (CONTROL | OBJECT)) {
		for (int mode = O_RDONLY; mode <= O_WRONLY; mode++) {
			bool refused = mode == variant->refused_mode || variant->refused_mode == ONE_WAY;

			prepare(self, variant, kind);
			EXPECT_CALL(refused ? EBADF : 0, open_kind(self, kind, mode), variant->request,
				    &self->arg);
			if (self->spare >= 0 && !node_destroy(self->spare))
				self->spare = -1;
		}
	}
}

TEST(no_room_for_a_descriptor)
{
	int control = open(ALTMMAP_CONTROL_PATH, O_RDWR), fd = fd_create(PAGE, 0);

	ASSERT_OK(setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 0, 0 }));
	EXPECT_ERRNO(EMFILE, ioctl(control, ALTMMAP_IOC_CREATE_FD, &(struct altmmap_create){ 0 }));
	EXPECT_ERRNO(EMFILE, ioc_flags(fd, ALTMMAP_IOC_GET_FD, 0));
	EXPECT_ERRNO(EMFILE, ioc_flags(fd, ALTMMAP_IOC_TRACK, 0));
	EXPECT_ERRNO(EMFILE, ioc_flags(fd, ALTMMAP_IOC_SNAPSHOT, 0));
	EXPECT_EQ(0, ioc_info(fd).trackers);
	EXPECT_EQ(0, ioc_info(fd).snapshots);
}

TEST_HARNESS_MAIN
