// SPDX-License-Identifier: GPL-2.0
/*
 * Every allocation of every call fails in turn, each time from the same state.
 * A call that fails has changed nothing and works when it is repeated. Whether
 * it fails or not, the snapshots stay intact and the tracker misses nothing.
 */

#include <fcntl.h>
#include <sys/stat.h>
#include <kselftest_harness.h>

#include "lib/replica.h"
#include "scene.h"

#define LENGTH (SCENE_PAGES * PAGE)

/* By default only atomic allocations can fail, and each prints a stack. */
static const char *const knobs[] = {
	"failslab/ignore-gfp-wait", "failslab/verbose",
	"fail_page_alloc/ignore-gfp-wait", "fail_page_alloc/ignore-gfp-highmem",
	"fail_page_alloc/min-order", "fail_page_alloc/verbose",
};

#define KNOB(i) "/sys/kernel/debug/%s", knobs[i]

FIXTURE(fail_nth) {
	struct object obj, other;
	char knobs[ARRAY_SIZE(knobs)][16];
	char spare_dir[32];
	long long used;
};

OBJECT_VARIANTS(fail_nth, SOME_SUBJECTS_AND_BACKED);

FIXTURE_SETUP(fail_nth)
{
	int i;

	REQUIRE(NEED_FAIL_NTH | NEED_DISK);
	REQUIRE_MODE(variant->mode);
	self->used = used_memory();
	for (i = 0; i < ARRAY_SIZE(knobs); i++)
		ASSERT_OK(read_text(self->knobs[i], sizeof(self->knobs[i]), KNOB(i)));
	for (i = 0; i < ARRAY_SIZE(knobs); i++)
		EXPECT_OK(write_text("0", KNOB(i)));
	sprintf(self->spare_dir, "/tmp/altmmap.%d", getpid());
}

FIXTURE_TEARDOWN_PARENT(fail_nth)
{
	int i;

	for (i = 0; i < ARRAY_SIZE(knobs); i++)
		EXPECT_OK(write_text(self->knobs[i], KNOB(i)));
	if (self->other.creator)
		EXPECT_OK(object_destroy(&self->other));
	if (self->obj.creator)
		EXPECT_OK(object_destroy(&self->obj));
	rmdir(self->spare_dir);
	EXPECT_EQ(self->used, used_memory_settled(self->used));
}

/* Page 0 is @first, the other pages with data are 1, and the size is @size. */
static bool holds(int fd, int first, off_t size)
{
	unsigned char seen[LENGTH];

	return size_of(fd) == size && pread(fd, seen, LENGTH, 0) == LENGTH &&
	       all_bytes(seen, first, PAGE) && all_bytes(seen + PAGE, 1, (SCENE_DATA - 1) * PAGE) &&
	       all_bytes(seen + SCENE_DATA * PAGE, 0, LENGTH - SCENE_DATA * PAGE);
}

/* Page 0 is 1 in the older snapshot and the synced image, 2 in the newer one, and 3 now. */
static int scene_set(struct scene *s, struct replica *replica)
{
	struct altmmap_rule idle = { .on = ALTMMAP_ON_SYNC, .skip = 100, .error = EIO };
	unsigned int mode = s->obj->mode;
	bool tracked = !(mode & ALTMMAP_UNTRACKED);
	unsigned char ones[SCENE_DATA * PAGE];

	memset(ones, 1, sizeof(ones));
	s->fd = ioc_flags(s->obj->fd, ALTMMAP_IOC_GET_FD, 0);
	s->dir = s->obj->way == WAY_MOUNT ? open_beside(s->obj, ".", O_RDONLY) : -1;
	s->map = mmap(NULL, LENGTH, PROT_RW, MAP_SHARED, s->fd, 0);
	s->private = mmap(NULL, LENGTH, PROT_RW, MAP_PRIVATE, s->fd, 0);
	if (tracked)
		replica_start(replica, s->fd, s->obj->size + huge_size());
	if (pwrite(s->fd, ones, sizeof(ones), 0) != sizeof(ones) || rule_add(s->fd, idle) ||
	    pipe(s->pipes) || write(s->pipes[1], "\11", 1) != 1)
		return -1;

	if (tracked) {
		s->older = snapshot_take(s->fd);
		s->tracker = tracker_open(s->fd);
		if (!(mode & ALTMMAP_BACKED) && power_arm(s->fd))
			return -1;
		memset(s->map, 2, PAGE);
		s->newer = snapshot_take(s->fd);
		s->view = mmap(NULL, LENGTH, PROT_READ, MAP_SHARED, s->newer, 0);
	}
	memset(s->map, 3, PAGE);
	return madvise(s->map, LENGTH, MADV_DONTNEED);
}

/* Making a new object would take many times as long as emptying this one. */
static int scene_strike(struct scene *s, struct replica *replica)
{
	int fd = s->obj->fd;

	if (s->dir >= 0) {
		power_disarm(s->dir);
		unlinkat(s->dir, "new", 0);
		unlinkat(s->dir, "c", 0);
		unlinkat(s->dir, "a/b", 0);
		unlinkat(s->dir, "a", AT_REMOVEDIR);
	}
	if (!(s->obj->mode & ALTMMAP_UNTRACKED)) {
		replica_stop(replica);
		munmap(s->view, LENGTH);
	}
	/* The scene's first descriptor was opened after all that stay. */
	return close_range(s->fd, ~0U, 0) ?: munmap(s->map, LENGTH) ?: munmap(s->private, LENGTH) ?:
	       (s->other->creator ? object_destroy(s->other) : 0) ?: power_disarm(fd) ?:
	       rules_clear(fd) ?: ioc_resize(fd, 0) ?: ioc_resize(fd, s->obj->size);
}

/* Returns whether the call got as far as its @nth allocation. */
static bool make_failing(struct scene *s, const struct scene_call *call, int nth, int *error)
{
	int fd = open("/proc/thread-self/fail-nth", O_RDWR);
	char text[16];

	if (write(fd, text, sprintf(text, "%d", nth)) < 0)
		die("fail-nth");
	*error = ERRNO_OF(call->make(s));
	/* The counter also runs down on these two calls' own copies, if they are tried. */
	while (pread(fd, text, sizeof(text), 0) < 0)
		;
	while (write(fd, "0", 1) < 0)
		;
	return text[0] == '0';
}

enum verdict { NOT_REACHED, ABSORBED, FAILED_CLEANLY, WRONG };

static enum verdict wrong(const struct scene_call *call, int nth, int error, const char *what)
{
	fprintf(stderr, "# %s, with allocation %d failed, gave errno %d and %s\n", call->name, nth,
		error, what);
	return WRONG;
}

static enum verdict trial(struct scene *s, struct replica *replica, const struct scene_call *call,
			  int nth)
{
	bool tracked = !(s->obj->mode & ALTMMAP_UNTRACKED), reached;
	off_t size = s->obj->size;
	int error;

	if (scene_set(s, replica))
		die("setting the scene");
	reached = make_failing(s, call, nth, &error);

	/* procfs has its own word for it. */
	if (error == ENOENT && s->obj->way == WAY_FD)
		error = ENOMEM;
	/* A copy from or to user space can be made to fail as well. */
	if (error && (!reached || (error != ENOMEM && error != EFAULT)))
		return wrong(call, nth, error, "should not have");
	if (error && !holds(s->fd, 3, size))
		return wrong(call, nth, error, "changed the object");
	if (error && call->make(s) == -1 && errno != EEXIST && errno != EBUSY)
		return wrong(call, nth, error, "fails when repeated");
	if (tracked && !(holds(s->older, 1, size) && holds(s->newer, 2, size)))
		return wrong(call, nth, error, "harmed a snapshot");
	if (tracked)
		replica_update(replica);
	if (tracked && replica_differs(replica) >= 0)
		return wrong(call, nth, error, "hid a change from the tracker");
	return !reached ? NOT_REACHED : error ? FAILED_CLEANLY : ABSORBED;
}

TEST_F_TIMEOUT(fail_nth, failed_calls_lose_nothing, 600)
{
	struct scene scene = { .obj = &self->obj, .other = &self->other };
	off_t size = variant->mode & ALTMMAP_HUGE ? huge_size() : LENGTH;
	int verdicts[WRONG + 1] = {}, verdict, nth;
	const struct scene_call *call;
	struct replica replica;

	ASSERT_OK(subject_create(&self->obj, variant->way, variant->mode, size, &scene.file));
	/* The first try installs the signal handlers, which must not fail. */
	try_load(&scene);
	scene.control = open(ALTMMAP_CONTROL_PATH, O_RDWR);
	scene.spare_file = subject_scratch_file(0);
	scene.spare_journal = subject_scratch_file(0);
	strcpy(scene.spare_dir, self->spare_dir);

	for (call = scene_calls; call->name; call++) {
		if (variant->mode & call->not_in || (call->on_mount && variant->way != WAY_MOUNT))
			continue;
		nth = 1;
		do {
			mkdir(scene.spare_dir, 0700);
			verdict = trial(&scene, &replica, call, nth++);
			verdicts[verdict]++;
			ASSERT_OK(scene_strike(&scene, &replica));
			ASSERT_EQ(self->used, used_memory_settled(self->used));
		} while (verdict != NOT_REACHED && verdict != WRONG);
	}
	TH_LOG("%d failures failed the call, and %d did not", verdicts[FAILED_CLEANLY],
	       verdicts[ABSORBED]);
	EXPECT_EQ(0, verdicts[WRONG]);
	EXPECT_GT(verdicts[FAILED_CLEANLY], 0);
}

TEST_HARNESS_MAIN
