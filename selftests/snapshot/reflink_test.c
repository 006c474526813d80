// SPDX-License-Identifier: GPL-2.0
/* FICLONE between the files of a mount. */

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <kselftest_harness.h>

#include "lib/feature.h"
#include "lib/mapping.h"
#include "lib/memory.h"

#define PAGES	40
#define LENGTH	(PAGES * PAGE)

FEATURE_FIXTURE(reflink, MOUNT_VARIANTS);

static int new_file(FIXTURE_DATA(reflink) * self, const char *name)
{
	return open_beside(&self->obj, name, O_CREAT | O_RDWR);
}

/* A file of PAGES marked pages. */
static int marked_file(FIXTURE_DATA(reflink) * self, const char *name)
{
	int fd = new_file(self, name);
	char *p = map_range(fd, 0, LENGTH, PROT_RW, MAP_SHARED);

	if (ftruncate(fd, LENGTH))
		die("ftruncate");
	mark_pages(p, 0, PAGES);
	munmap(p, LENGTH);
	return fd;
}

static long long blocks_used(int fd)
{
	struct statfs fs;

	return fstatfs(fd, &fs) ? -1 : (long long)(fs.f_blocks - fs.f_bfree);
}

static int reflink_range(int to, off_t to_offset, int from, off_t offset, off_t length)
{
	return ioctl(to, FICLONERANGE, &(struct file_clone_range) { from, offset, length, to_offset });
}

TEST_F(reflink, shares_every_page_and_statfs_counts_each_once)
{
	int from = marked_file(self, "from"), to = new_file(self, "to");
	long long used = blocks_used(from);

	ASSERT_OK(reflink(to, from));
	EXPECT_EQ(LENGTH, size_of(to));
	EXPECT_EQ(PAGES, marks_read(to, 0, PAGES));
	EXPECT_EQ(LENGTH, allocated_bytes(to));
	EXPECT_EQ(used, blocks_used(to));
	ASSERT_OK(put_byte(to, 0, 0));
	EXPECT_EQ(used + 1, blocks_used(to));
	EXPECT_EQ(PAGES, marks_read(from, 0, PAGES));
}

TEST_F(reflink, refuses_bad_ranges_and_what_cannot_share)
{
	int from = marked_file(self, "from"), to = new_file(self, "to");
	struct {
		struct file_dedupe_range range;
		struct file_dedupe_range_info info;
	} dedupe = { { .src_length = LENGTH, .dest_count = 1 }, { .dest_fd = self->fd } };

	EXPECT_ERRNO(EINVAL, reflink_range(to, 0, from, 0, PAGE + 1));
	EXPECT_ERRNO(EINVAL, reflink_range(to, 1, from, 0, PAGE));
	EXPECT_ERRNO(EINVAL, reflink_range(to, 0, from, PAGE, LENGTH));
	EXPECT_ERRNO(EINVAL, reflink_range(from, PAGE, from, 0, 2 * PAGE));
	EXPECT_ERRNO(EFBIG, reflink_range(to, ALTMMAP_MAX_SIZE, from, 0, PAGE));
	EXPECT_ERRNO(EINVAL, reflink(from, from));
	EXPECT_ERRNO(EXDEV, reflink(to, snapshot_take(from)));
	EXPECT_ERRNO(EOPNOTSUPP, reflink(fd_create(0, 0), fd_create(PAGE, 0)));
	EXPECT_ERRNO(EBADF, reflink(fd_reopen(to, O_WRONLY | O_APPEND), from));
	ASSERT_OK(ioctl(from, FIDEDUPERANGE, &dedupe));
	EXPECT_EQ(-EOPNOTSUPP, dedupe.info.status);
	EXPECT_EQ(0, size_of(to));
	EXPECT_EQ(0, self->map[0]);

	EXPECT_OK(reflink_range(to, 0, from, 0, LENGTH));
	ASSERT_OK(object_create(&self->other, WAY_MOUNT, ALTMMAP_UNTRACKED, PAGE));
	EXPECT_ERRNO(EOPNOTSUPP, reflink(open_beside(&self->other, "to", O_CREAT | O_RDWR),
					 self->other.fd));
}

TEST_F(reflink, copies_any_aligned_range)
{
	int from = marked_file(self, "from"), to = new_file(self, "to");

	/* As fsx asks whether it may. */
	EXPECT_OK(reflink_range(to, 0, to, 0, 0));
	ASSERT_OK(reflink_range(to, 3 * PAGE, from, 3 * PAGE, 2 * PAGE));
	EXPECT_EQ(5 * PAGE, size_of(to));
	EXPECT_EQ(2, marks_read(to, 0, 5));

	ASSERT_OK(reflink_range(from, LENGTH + PAGE, from, 0, 0));
	ASSERT_OK(reflink_range(to, 0, from, LENGTH + PAGE, 0));
	EXPECT_EQ(PAGES, marks_read(to, 0, PAGES));
	EXPECT_EQ(0, byte_at(from, LENGTH));

	/* A longer target keeps its end, and the source's holes are zeroes. */
	self->map[PAGE] = self->map[LENGTH] = 'a';
	ASSERT_OK(ioc_punch(to, PAGE, PAGE) ?: reflink(self->fd, to));
	EXPECT_EQ(PAGES - 1, marks_mapped((char *)self->map, 0, PAGES));
	EXPECT_TRUE(self->map[PAGE] == 0 && self->map[LENGTH] == 'a');
}

TEST_F(reflink, a_range_is_copied_whole_or_not_at_all_and_its_holes_take_no_room)
{
	int from = marked_file(self, "from"), to = new_file(self, "to");
	long long used = used_memory();

	ASSERT_OK(ftruncate(from, TiB) ?: max_memory_leave(LENGTH - PAGE));
	EXPECT_ERRNO(ENOSPC, reflink_range(to, PAGE, from, 0, 0));
	EXPECT_EQ(used, used_memory());
	EXPECT_EQ(0, size_of(to));
	ASSERT_OK(reflink_range(to, PAGE, from, PAGE, 0));
	EXPECT_EQ(TiB, size_of(to));
	EXPECT_EQ(PAGES - 1, marks_read(to, 0, PAGES));
}

TEST_F(reflink, noreflink_has_callers_copy)
{
	int from = marked_file(self, "from"), to = new_file(self, "to");

	ASSERT_OK(mount(NULL, self->obj.dir, NULL, MS_REMOUNT, "noreflink"));
	ASSERT_OK(mount(NULL, self->obj.dir, NULL, MS_REMOUNT, "size=0"));
	EXPECT_ERRNO(EOPNOTSUPP, reflink(to, from));
	EXPECT_ERRNO(EOPNOTSUPP, reflink_range(to, 0, to, 0, 0));
	EXPECT_OK(clone_take(from));
	ASSERT_OK(mount(NULL, self->obj.dir, NULL, MS_REMOUNT, "reflink"));
	EXPECT_OK(reflink(to, from));
}

TEST_F(reflink, is_a_write_to_its_target)
{
	int from = marked_file(self, "from"), to = new_file(self, "to");
	struct rlimit small = { PAGE, PAGE };
	struct stat st;

	ASSERT_OK(futimens(to, (struct timespec[2]) {}));
	ASSERT_OK(fchown(to, 1000, 1000));
	ASSERT_OK(fchmod(to, 04755));
	EXPECT_EQ(128 + SIGXFSZ, IN_CHILD(setrlimit(RLIMIT_CORE, &(struct rlimit) {}) ?:
					  setrlimit(RLIMIT_FSIZE, &small) ?: reflink(to, from)));
	ASSERT_OK(RULE(to, WRITE, .times = 1, .error = EDQUOT));
	EXPECT_ERRNO(EDQUOT, reflink(to, from));
	ASSERT_OK(RULE(from, READ, .times = 1, .error = EIO));
	EXPECT_ERRNO(EIO, reflink(to, from));

	EXPECT_EQ(0, IN_CHILD(become_user(1000, 1000) ?: reflink(to, from)));
	ASSERT_OK(fstat(to, &st));
	EXPECT_NE(0, st.st_mtime);
	EXPECT_EQ(0755, st.st_mode & 07777);
}

TEST_F(reflink, replaces_the_contents_under_mappings_trackers_and_snapshots)
{
	int from = marked_file(self, "from"), tracker, snapshot, clone;

	ASSERT_OK(ftruncate(from, self->obj.size));
	self->map[1] = self->map[2 * huge_size()] = 'a';
	tracker = tracker_open(self->fd);
	snapshot = snapshot_take(self->fd);
	clone = clone_take(self->fd);
	ASSERT_OK(reflink(self->fd, from));

	EXPECT_EQ(PAGES, marks_mapped((char *)self->map, 0, PAGES));
	EXPECT_EQ(0, self->map[1] | self->map[2 * huge_size()]);
	EXPECT_STREQ("0-7", tracker_spell(tracker, huge_size()));
	EXPECT_EQ(0, marks_read(snapshot, 0, PAGES) + marks_read(clone, 0, PAGES));
	EXPECT_TRUE(byte_at(snapshot, 1) == 'a' && byte_at(clone, 1) == 'a');

	ASSERT_OK(snapshot_roll_back(self->fd, snapshot));
	EXPECT_EQ(0, marks_mapped((char *)self->map, 0, PAGES));
	EXPECT_EQ('a', self->map[1]);
	EXPECT_EQ(PAGES, marks_read(from, 0, PAGES));
}

TEST_F(reflink, saves_and_restores_in_both_directions_for_ever)
{
	int db = marked_file(self, "db"), backup = new_file(self, "backup");
	long long used = blocks_used(db);

	for (int round = 1; round < 20; round++) {
		ASSERT_OK(put_byte(db, round * PAGE + 1, round));
		ASSERT_OK(reflink(backup, db));
		ASSERT_OK(ioc_punch(db, round % 3 * PAGE, 5 * PAGE));
		if (round % 2)
			ASSERT_OK(ftruncate(db, 0));
		ASSERT_OK(reflink(db, backup));
		ASSERT_EQ(PAGES, marks_read(db, 0, PAGES));
		ASSERT_EQ(round, byte_at(db, round * PAGE + 1));
		ASSERT_EQ(used, blocks_used(db));
	}
}

TEST_F(reflink, is_lost_in_a_power_cut_until_it_is_synced)
{
	int from = marked_file(self, "from"), to = new_file(self, "to");

	ASSERT_OK(put_byte(to, 0, 'a'));
	ASSERT_OK(power_arm(to));
	ASSERT_OK(reflink(to, from));
	ASSERT_OK(CUT(to));
	EXPECT_EQ(1, size_of(to));
	EXPECT_EQ('a', byte_at(to, 0));

	ASSERT_OK(reflink(to, from));
	ASSERT_OK(fsync(to));
	ASSERT_OK(ftruncate(from, 0));
	ASSERT_OK(CUT(to));
	EXPECT_EQ(PAGES, marks_read(to, 0, PAGES));
}

TEST_F(reflink, a_clone_by_ioctl_stays_within_the_size_of_the_mount)
{
	char options[32];
	int clone;

	self->other = (struct object) { .fd = -1, .node = -1, .creator = getpid() };
	snprintf(options, sizeof(options), "size=%ld", 4 * PAGE);
	ASSERT_OK(mount_create(self->other.dir, "altmmap", options));
	clone = clone_take(snapshot_take(open_beside(&self->other, "file", O_CREAT | O_RDWR)));
	EXPECT_OK(fallocate(clone, 0, 0, 4 * PAGE));
	EXPECT_ERRNO(ENOSPC, put_byte(clone, 4 * PAGE, 1));
}

TEST_HARNESS_MAIN
