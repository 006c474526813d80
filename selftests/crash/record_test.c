// SPDX-License-Identifier: GPL-2.0
/* Recordings: what the log holds, where a cut can fall, and who gets to see it. */

#include <fcntl.h>
#include <stdatomic.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <time.h>
#include <kselftest_harness.h>

#include "lib/feature.h"
#include "lib/subject.h"

#define USER	60001
#define RECORD	ALTMMAP_ARM_RECORD
#define STRICT	ALTMMAP_ARM_STRICT

#define AS_USER(call)	IN_CHILD(become_user(USER, USER) ?: ERRNO_OF(call))
#define LOG(fd, ...)	ioctl(fd, ALTMMAP_IOC_LOG, &(struct altmmap_log) { __VA_ARGS__ })
#define EXPECT_NEWS(fd, text) do {		\
	const char *news_ = news(fd);		\
						\
	EXPECT_STREQ(text, news_);		\
} while (0)

static const char *const type_names[] = {
	[ALTMMAP_EVENT_FILE] = "file",		[ALTMMAP_EVENT_SIZE] = "size",
	[ALTMMAP_EVENT_DATA] = "data",		[ALTMMAP_EVENT_HOLE] = "hole",
	[ALTMMAP_EVENT_SAMPLE] = "sample",	[ALTMMAP_EVENT_FSYNC] = "fsync",
	[ALTMMAP_EVENT_FDATASYNC] = "fdatasync", [ALTMMAP_EVENT_MSYNC] = "msync",
	[ALTMMAP_EVENT_OSYNC] = "osync",	[ALTMMAP_EVENT_DIRSYNC] = "dirsync",
	[ALTMMAP_EVENT_SYNCFS] = "syncfs",	[ALTMMAP_EVENT_CREATE] = "create",
	[ALTMMAP_EVENT_LINK] = "link",		[ALTMMAP_EVENT_UNLINK] = "unlink",
	[ALTMMAP_EVENT_RENAME] = "rename",	[ALTMMAP_EVENT_EXCHANGE] = "exchange",
	[ALTMMAP_EVENT_INODE] = "inode",
};

/* What news() read last, and where it will go on. */
static uint64_t bytes[MiB / sizeof(uint64_t)];
static size_t nr_bytes, position;

static const struct altmmap_event *event_at(size_t offset)
{
	return (void *)bytes + offset;
}

#define for_each_event(event)								\
	for (const struct altmmap_event *event = event_at(0); event < event_at(nr_bytes); \
	     event = (void *)(event + 1) + event->size)

static void spell(FILE *out, const struct altmmap_event *event)
{
	const char *first = (const char *)(event + 1);

	fputs(type_names[event->type], out);
	if (event->type >= ALTMMAP_EVENT_CREATE && *first) {
		const char *second = first + strlen(first) + 1;

		fprintf(out, "(%s%s%s)", first, *second ? "," : "", second);
	}
	if (event->point)
		fprintf(out, "@%llu", event->point);
	if (event->flags)
		fputs(event->flags == ALTMMAP_EVENT_CUT ? ":cut" : ":failed", out);
}

/* Spells the events since the last call, with their names and points: "rename(a,b)@2:cut". */
static const char *news(int fd)
{
	struct altmmap_log log = { (uintptr_t)bytes, position, sizeof(bytes) };
	static char text[1024];
	FILE *out;

	if (ioctl(fd, ALTMMAP_IOC_LOG, &log))
		return strerror(errno);
	nr_bytes = log.length;
	position += log.length;
	if (position != log.size)
		return "a wrong size";

	text[0] = 0;
	out = fmemopen(text, sizeof(text), "w");
	for_each_event(event) {
		if (event != event_at(0))
			fputc(' ', out);
		spell(out, event);
	}
	fclose(out);
	return text;
}

/* The first event of @type in the last news. */
static const struct altmmap_event *found(unsigned int type)
{
	for_each_event(event)
		if (event->type == type)
			return event;
	die("finding an event");
}

static int record(int fd, unsigned int flags)
{
	position = 0;
	return power_record(fd, flags);
}

static uint64_t inode_of(int dir, const char *name)
{
	struct stat st;

	return fstatat(dir, name, &st, AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH) ? 0 : st.st_ino;
}

static int new_file(int dir, const char *name)
{
	return openat(dir, name, O_RDWR | O_CREAT | O_EXCL, 0644);
}

static int new_dir(int dir, const char *name)
{
	return mkdirat(dir, name, 0755) ?: openat(dir, name, O_RDONLY | O_DIRECTORY);
}

FEATURE_FIXTURE(object, DEFAULT_VARIANTS);

TEST_F(object, begins_as_it_is_and_synced)
{
	const struct altmmap_event *data;

	self->map[PAGE + 1] = 7;
	ASSERT_OK(record(self->fd, RECORD));
	EXPECT_EQ(RECORD, power_state(self->fd).flags);
	EXPECT_NEWS(self->fd, "file size hole data hole fsync");
	EXPECT_EQ(self->obj.size, found(ALTMMAP_EVENT_SIZE)->length);
	data = found(ALTMMAP_EVENT_DATA);
	EXPECT_EQ(PAGE, data->offset);
	EXPECT_EQ(PAGE, data->length);
	ASSERT_EQ(PAGE, data->size);
	EXPECT_EQ(0, memcmp(data + 1, self->map + PAGE, PAGE));

	ASSERT_OK(record(self->fd, STRICT));
	EXPECT_EQ(RECORD | STRICT, power_state(self->fd).flags);
	EXPECT_NEWS(self->fd, "file size hole data hole fsync");
	ASSERT_OK(power_arm(self->fd));
	EXPECT_EQ(0, power_state(self->fd).flags);
	EXPECT_ERRNO(ENODATA, LOG(self->fd));
}

TEST_F(object, each_sync_follows_its_pages)
{
	ASSERT_OK(record(self->fd, RECORD));
	news(self->fd);
	ASSERT_OK(put_byte(self->fd, 0, 1) ?: put_byte(self->fd, 0, 2));
	EXPECT_NEWS(self->fd, "");
	ASSERT_OK(fsync(self->fd) ?: fdatasync(self->fd));
	EXPECT_NEWS(self->fd, "data fsync@1 fdatasync@2");

	self->map[4 * PAGE] = 1;
	ASSERT_OK(msync(self->map + 4 * PAGE, PAGE, MS_SYNC));
	EXPECT_NEWS(self->fd, "data msync@3");
	EXPECT_EQ(4 * PAGE, found(ALTMMAP_EVENT_MSYNC)->offset);
	EXPECT_EQ(PAGE, found(ALTMMAP_EVENT_MSYNC)->length);

	ASSERT_OK(pwritev2(self->fd, &(struct iovec) { "", 1 }, 1, 0, RWF_DSYNC));
	EXPECT_NEWS(self->fd, "data osync@4");
	EXPECT_EQ(0, found(ALTMMAP_EVENT_DATA)->size);
	EXPECT_EQ(4, power_state(self->fd).syncs);
}

TEST_F(object, strict_has_each_write_by_sectors)
{
	ASSERT_OK(record(self->fd, STRICT));
	news(self->fd);
	for (int value = 1; value <= 2; value++) {
		ASSERT_OK(put_byte(self->fd, ALTMMAP_SECTOR + 1, value));
		EXPECT_NEWS(self->fd, "data");
		EXPECT_EQ(ALTMMAP_SECTOR, event_at(0)->offset);
		EXPECT_EQ(ALTMMAP_SECTOR, event_at(0)->length);
		EXPECT_EQ(value, ((char *)(event_at(0) + 1))[1]);
	}
	ASSERT_OK(fsync(self->fd));
	news(self->fd);
	ASSERT_OK(ioc_punch(self->fd, 0, PAGE) ?: ioc_resize(self->fd, self->obj.size + 1));
	EXPECT_NEWS(self->fd, "hole size");
}

TEST_F(object, a_sample_catches_stores)
{
	ASSERT_OK(record(self->fd, STRICT));
	news(self->fd);
	self->map[0] = 1;
	EXPECT_NEWS(self->fd, "");
	ASSERT_OK(LOG(self->fd, .flags = ALTMMAP_LOG_SAMPLE));
	EXPECT_NEWS(self->fd, "sample data sample");
	ASSERT_OK(LOG(self->fd, .flags = ALTMMAP_LOG_SAMPLE));
	EXPECT_NEWS(self->fd, "");
	EXPECT_EQ(0, power_state(self->fd).syncs);
}

TEST_F(object, failed_syncs_and_the_cut_are_marked)
{
	ASSERT_OK(record(self->fd, RECORD));
	news(self->fd);
	ASSERT_OK(RULE(self->fd, SYNC, .error = EIO, .times = 1, .flags = ALTMMAP_RULE_LOSE));
	ASSERT_OK(CUT(self->fd, .at_sync = 1, .flags = ALTMMAP_CUT_FAIL));
	ASSERT_OK(CUT(self->fd, .at_sync = 3));
	EXPECT_ERRNO(EIO, fsync(self->fd));
	EXPECT_ERRNO(EIO, fsync(self->fd));
	EXPECT_OK(fsync(self->fd));
	self->map[0] = 1;
	EXPECT_ERRNO(EIO, fsync(self->fd));
	EXPECT_NEWS(self->fd, "fsync:failed fsync@1:failed fsync@2 data fsync@3:cut");

	self->map[0] = 2;
	EXPECT_ERRNO(EIO, fsync(self->fd));
	ASSERT_OK(LOG(self->fd, .flags = ALTMMAP_LOG_SAMPLE));
	EXPECT_NEWS(self->fd, "");
}

TEST_F(object, a_cut_is_left_to_the_reader)
{
	ASSERT_OK(record(self->fd, RECORD));
	news(self->fd);
	self->map[0] = 1;
	EXPECT_ERRNO(EINVAL, CUT(self->fd, .keep_percent = 50));
	EXPECT_ERRNO(EINVAL, CUT(self->fd, .seed = 1));
	ASSERT_OK(CUT(self->fd));
	EXPECT_NEWS(self->fd, "data");
	EXPECT_EQ(1, self->map[0]);
	EXPECT_EQ(ALTMMAP_POWER_OFF, power_state(self->fd).state);
	EXPECT_ERRNO(EBUSY, record(self->fd, RECORD));
	ASSERT_OK(power_disarm(self->fd) ?: fsync(self->fd));
}

TEST_F(object, the_log_reads_in_any_pieces)
{
	char *piece = calloc(1, 3 * PAGE);
	struct altmmap_log log;

	EXPECT_ERRNO(ENODATA, LOG(self->fd));
	prng_fill(&(uint64_t) { 1 }, self->map, 3 * PAGE);
	ASSERT_OK(record(self->fd, RECORD));
	news(self->fd);

	log = (struct altmmap_log) { (uintptr_t)piece, PAGE - 3, PAGE + 7 };
	ASSERT_OK(ioctl(self->fd, ALTMMAP_IOC_LOG, &log));
	EXPECT_EQ(PAGE + 7, log.length);
	EXPECT_EQ(nr_bytes, log.size);
	EXPECT_EQ(0, memcmp(piece, event_at(PAGE - 3), PAGE + 7));
	EXPECT_TRUE(all_bytes(piece + PAGE + 7, 0, PAGE));

	for (int left = 1; left >= -1; left--) {
		log = (struct altmmap_log) { (uintptr_t)piece, nr_bytes - left, PAGE };
		ASSERT_OK(ioctl(self->fd, ALTMMAP_IOC_LOG, &log));
		EXPECT_EQ(left > 0, log.length);
	}
	EXPECT_ERRNO(EFAULT, LOG(self->fd, .length = 1));
}

TEST_F(object, a_log_without_room_harms_only_its_reader)
{
	long long used;

	memset(self->map, 1, PAGE);
	used = used_memory();
	ASSERT_OK(max_memory_leave(16 * PAGE) ?: record(self->fd, STRICT));
	for (int i = 0; i < 64; i++) {
		ASSERT_OK(put_byte(self->fd, 0, i));
		ASSERT_OK(fsync(self->fd));
	}
	EXPECT_EQ(63, self->map[0]);
	EXPECT_ERRNO(ENOSPC, LOG(self->fd));
	ASSERT_OK(power_disarm(self->fd));
	EXPECT_EQ(used, used_memory_settled(used));

	ASSERT_OK(max_memory_restore());
	memset(self->map, 1, 32 * PAGE);
	used = used_memory();
	ASSERT_OK(max_memory_leave(16 * PAGE));
	EXPECT_ERRNO(ENOSPC, record(self->fd, RECORD));
	EXPECT_EQ(ALTMMAP_POWER_DISARMED, power_state(self->fd).state);
	EXPECT_EQ(used, used_memory_settled(used));
}

TEST_F(object, arming_takes_no_tracker)
{
	for (int flags = 0; flags <= STRICT; flags++) {
		ASSERT_OK(record(self->fd, flags));
		EXPECT_EQ(0, ioc_info(self->fd).trackers);
	}
	for (int i = 0; i < ALTMMAP_MAX_TRACKERS; i++)
		ASSERT_OK(tracker_open(self->fd));
	EXPECT_ERRNO(EMFILE, tracker_open(self->fd));
	ASSERT_OK(power_disarm(self->fd) ?: power_arm(self->fd));
	EXPECT_EQ(ALTMMAP_MAX_TRACKERS, ioc_info(self->fd).trackers);
}

/* A mount, and an empty directory in it. */
FIXTURE(folder) {
	struct object obj;
	int root, dir;
	long long used;
};

FIXTURE_SETUP(folder)
{
	self->used = used_memory();
	ASSERT_OK(object_create(&self->obj, WAY_MOUNT, 0, PAGE));
	self->root = open_beside(&self->obj, ".", O_RDONLY);
	self->dir = new_dir(self->root, "dir");
	EXPECT_OK(self->dir);
}

FIXTURE_TEARDOWN_PARENT(folder)
{
	EXPECT_OK(max_memory_restore());
	EXPECT_OK(object_destroy(&self->obj));
	EXPECT_EQ(self->used, used_memory_settled(self->used));
}

#define NR_STEPS 11

/* One of each point that a strict directory has. */
static int take_step(int dir, int step)
{
	switch (step) {
	case 1:
		return mknodat(dir, "a", S_IFREG | 0644, 0);
	case 2:
		return mkdirat(dir, "d", 0755);
	case 3:
		return symlinkat("target", dir, "s");
	case 4:
		return linkat(dir, "a", dir, "b", 0);
	case 5:
		return fsync(dir);
	case 6:
		return renameat(dir, "b", dir, "c");
	case 7:
		return renameat2(dir, "c", dir, "d", RENAME_EXCHANGE);
	case 8:
		return unlinkat(dir, "s", 0);
	case 9:
		return unlinkat(dir, "c", AT_REMOVEDIR);
	case 10:
		return fsync(openat(dir, "a", O_RDONLY));
	default:
		return syncfs(dir);
	}
}

TEST_F(folder, only_syncs_of_files_are_points)
{
	ASSERT_OK(record(self->dir, RECORD));
	for (int step = 1; step <= NR_STEPS; step++)
		ASSERT_OK(take_step(self->dir, step));
	EXPECT_NEWS(self->dir,
		    "file create(a) create(d) create(s) link(b) rename(b,c) inode exchange(c,d) inode(target) unlink(s) inode unlink(c) fsync@1 syncfs@2");
	EXPECT_EQ(2, power_state(self->dir).syncs);
}

TEST_F(folder, strict_makes_every_step_a_point)
{
	ASSERT_OK(record(self->dir, STRICT));
	for (int step = 1; step <= NR_STEPS; step++)
		ASSERT_OK(take_step(self->dir, step));
	EXPECT_NEWS(self->dir,
		    "file create(a)@1 create(d)@2 create(s)@3 link(b)@4 dirsync@5 rename(b,c)@6 inode exchange(c,d)@7 inode(target) unlink(s)@8 inode unlink(c)@9 fsync@10 syncfs@11");
	EXPECT_EQ(NR_STEPS, power_state(self->dir).syncs);
}

TEST_F(folder, whiteout_is_a_rename_and_a_create)
{
	ASSERT_OK(record(self->dir, RECORD) ?: mkdirat(self->dir, "a", 0700));
	ASSERT_OK(renameat2(self->dir, "a", self->dir, "b", RENAME_WHITEOUT));
	EXPECT_NEWS(self->dir, "create(a) rename(a,b) create(a)");
}

TEST_F(folder, strict_refuses_a_whiteout)
{
	ASSERT_OK(record(self->dir, STRICT) ?: mkdirat(self->dir, "a", 0700));
	EXPECT_ERRNO(EINVAL, renameat2(self->dir, "a", self->dir, "b", RENAME_WHITEOUT));
	EXPECT_NEWS(self->dir, "create(a)@1");
}

TEST_F(folder, a_cut_falls_before_any_step)
{
	for (int cut = 1; cut <= NR_STEPS; cut++) {
		int dir = new_dir(self->dir, (char []) { 'a' + cut, 0 });
		const struct altmmap_event *last = NULL;

		ASSERT_OK(record(dir, STRICT) ?: CUT(dir, .at_sync = cut));
		for (int step = 1; step < cut; step++)
			ASSERT_OK(take_step(dir, step));
		EXPECT_ERRNO(EIO, take_step(dir, cut));
		EXPECT_EQ(cut - 1, power_state(dir).syncs);
		EXPECT_ERRNO(EIO, mkdirat(dir, "late", 0755));
		EXPECT_ERRNO(EIO, fsync(dir));

		news(dir);
		for_each_event(event)
			last = event;
		ASSERT_NE(NULL, last);
		EXPECT_EQ(ALTMMAP_EVENT_CUT, last->flags);
		EXPECT_EQ(cut, last->point);

		/* It had no effect, so it can be taken again. */
		ASSERT_OK(power_disarm(dir));
		EXPECT_OK(take_step(dir, cut));
	}
}

TEST_F(folder, what_is_bound_to_fail_is_no_point)
{
	int full = new_dir(self->dir, "full");

	ASSERT_OK(mkdirat(full, "inner", 0755) ?: mkdirat(self->dir, "empty", 0755));
	ASSERT_OK(record(self->dir, STRICT) ?: CUT(self->dir, .at_sync = 1));
	EXPECT_ERRNO(ENOTEMPTY, unlinkat(self->dir, "full", AT_REMOVEDIR));
	EXPECT_ERRNO(ENOTEMPTY, renameat(self->dir, "empty", self->dir, "full"));
	EXPECT_ERRNO(EEXIST, mkdirat(self->dir, "full", 0755));
	EXPECT_OK(fsync(self->root) ?: mkdirat(self->root, "outside", 0755));
	EXPECT_NEWS(self->dir, "");
	EXPECT_EQ(1, power_state(self->dir).cut_in);
}

TEST_F(folder, a_rename_tells_what_it_replaced)
{
	int sub = new_dir(self->dir, "sub"), new = new_file(self->dir, "new");
	int old = new_file(sub, "old");
	const struct altmmap_event *event;

	ASSERT_OK(fchown(old, USER, USER + 1) ?: fchmod(old, 0640) ?: record(self->dir, STRICT));
	news(self->dir);
	ASSERT_OK(renameat(self->dir, "new", sub, "old"));
	EXPECT_NEWS(self->dir, "inode rename(new,old)@1");

	event = found(ALTMMAP_EVENT_INODE);
	EXPECT_EQ(inode_of(old, ""), event->inode);
	EXPECT_EQ(S_IFREG | 0640, event->mode);
	EXPECT_EQ(USER, event->uid);
	EXPECT_EQ(USER + 1, event->gid);
	event = found(ALTMMAP_EVENT_RENAME);
	EXPECT_EQ(inode_of(new, ""), event->inode);
	EXPECT_EQ(inode_of(self->dir, ""), event->dir);
	EXPECT_EQ(inode_of(sub, ""), event->to_dir);
	EXPECT_EQ(inode_of(old, ""), event->replaced);
}

TEST_F(folder, no_name_crosses_a_strict_boundary)
{
	ASSERT_OK(new_file(self->dir, "in"));
	ASSERT_OK(record(self->dir, STRICT));
	EXPECT_ERRNO(EXDEV, renameat(self->dir, "in", self->root, "out"));
	EXPECT_ERRNO(EXDEV, renameat(self->root, "file", self->dir, "file"));
	EXPECT_ERRNO(EXDEV, renameat2(self->root, "file", self->dir, "in", RENAME_EXCHANGE));
	EXPECT_ERRNO(EXDEV, linkat(self->dir, "in", self->root, "out", 0));
	EXPECT_ERRNO(EXDEV, linkat(self->root, "file", self->dir, "file", 0));
	EXPECT_EQ(0, power_state(self->dir).syncs);

	ASSERT_OK(record(self->dir, RECORD));
	EXPECT_OK(renameat(self->dir, "in", self->root, "out"));
}

/* Schedules a cut, and sees that the sync(2) of a grandchild waits until it is over. */
static int cut_and_hold(int dir, int ready, int go)
{
	struct altmmap_cut cut = { .at_sync = 1, .flags = ALTMMAP_CUT_HOLD };
	atomic_bool *started = shared_zalloc(sizeof(*started));
	pid_t child;
	char byte;

	if (record(dir, RECORD) || power_cut(dir, cut))
		return 1;
	/* Someone else's sync(2) cuts the power meanwhile. */
	if (write(ready, "", 1) != 1 || read(go, &byte, 1) != 1)
		return 2;

	child = child_fork();
	if (!child)
		_exit(IN_CHILD(({ *started = true; syscall(SYS_sync); 0; })));
	while (!*started)
		usleep(1000);
	usleep(300000);
	if (waitpid(child, NULL, WNOHANG))
		return 3;
	return power_disarm(dir) ? 4 : child_wait(child);
}

TEST_F(folder, sync_waits_only_in_the_programs_of_the_cutter)
{
	int ready[2], go[2];
	pid_t cutter;
	time_t began;
	char byte;

	ASSERT_OK(pipe(ready) ?: pipe(go));
	cutter = child_fork();
	if (!cutter)
		_exit(cut_and_hold(self->dir, ready[1], go[0]));
	close(ready[1]);
	ASSERT_EQ(1, read(ready[0], &byte, 1));

	/* A held one would give up after ten seconds. */
	began = time(NULL);
	sync();
	EXPECT_LT(time(NULL) - began, 9);
	EXPECT_EQ(ALTMMAP_POWER_OFF, power_state(self->dir).state);
	ASSERT_EQ(1, write(go[1], "", 1));
	EXPECT_EQ(0, child_wait(cutter));
}

TEST_F(folder, a_user_sees_nothing_of_others)
{
	int own = new_file(self->dir, "own"), foreign = new_file(self->dir, "foreign");
	int closed = new_dir(self->dir, "closed"), late;

	ASSERT_OK(fchown(self->dir, USER, USER) ?: fchown(own, USER, USER) ?: fchmod(closed, 0700));
	ASSERT_OK(pwrite(foreign, "secret", 6, 0));
	ASSERT_EQ(0, AS_USER(record(self->dir, STRICT)));
	EXPECT_NEWS(self->dir, "file");
	EXPECT_EQ(inode_of(own, ""), event_at(0)->inode);

	late = new_file(closed, "secret");
	ASSERT_OK(pwrite(late, "secret", 6, 0));
	ASSERT_OK(pwrite(foreign, "secret", 6, 6));
	ASSERT_OK(fsync(late) ?: fsync(foreign) ?: fsync(closed));
	ASSERT_OK(renameat(closed, "secret", closed, "other") ?: unlinkat(closed, "other", 0));
	EXPECT_NEWS(self->dir, "");

	/* Nor of a file that has changed hands since. */
	ASSERT_OK(fchown(own, 0, 0));
	ASSERT_OK(pwrite(own, "secret", 6, 0));
	ASSERT_OK(fsync(own) ?: syncfs(own));
	ASSERT_EQ(0, AS_USER(CUT(self->dir)));
	news(self->dir);
	EXPECT_EQ(NULL, memmem(bytes, nr_bytes, "secret", 6));
}

TEST_F(folder, the_log_is_read_where_and_by_whom_it_was_armed)
{
	int sub = new_dir(self->dir, "sub"), file = new_file(self->dir, "file");

	ASSERT_OK(record(self->dir, STRICT));
	EXPECT_ERRNO(EBUSY, LOG(sub));
	EXPECT_ERRNO(EBUSY, LOG(file));
	EXPECT_ERRNO(ENODATA, LOG(self->root));
	EXPECT_EQ(EPERM, AS_USER(LOG(self->dir)));
	ASSERT_OK(fchown(self->dir, USER, USER));
	EXPECT_EQ(EPERM, AS_USER(LOG(self->dir)));

	ASSERT_OK(power_disarm(self->dir));
	EXPECT_EQ(0, AS_USER(record(self->dir, STRICT) ?: LOG(self->dir)));
}

TEST_F(folder, a_full_log_leaves_its_room_to_the_program)
{
	int file = new_file(self->dir, "file");

	ASSERT_OK(put_byte(file, 0, 1) ?: max_memory_leave(8 * PAGE) ?: record(self->dir, STRICT));
	for (int i = 0; i < 32; i++)
		ASSERT_OK(put_byte(file, 0, 1) ?: fsync(file));
	EXPECT_ERRNO(ENOSPC, LOG(self->dir));
	for (int step = 1; step <= NR_STEPS; step++)
		EXPECT_OK(take_step(self->dir, step));
	EXPECT_OK(put_byte(file, PAGE, 1));
}

TEST_HARNESS_MAIN
