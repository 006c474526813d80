// SPDX-License-Identifier: GPL-2.0
/* What attaching takes, and what it refuses. journal_test.c has the journal's contents. */
#include <fcntl.h>
#include <limits.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/swap.h>

#include "kselftest_harness.h"
#include "filesystem.h"

#define PAGES	32

FS_FIXTURE(attach, PAGES);
/* For what not every filesystem can do. */
BACKED_FIXTURE(scratch, NULL, PAGES);

/* The errno, or 0 after destroying the node that should not have been made. */
static int refusal(int file, int journal, unsigned int flags, uint64_t max_resident)
{
	int node = attach_fds(file, journal, flags, max_resident);

	return node < 0 ? errno : node_destroy(node);
}

/* Nothing was touched, and nothing is held. */
static void expect_untouched(struct __test_metadata *_metadata, struct backed *b)
{
	EXPECT_EQ(b->size, size_of(b->file));
	EXPECT_TRUE(reads_as_created(b->file, 0, PAGES));
	EXPECT_EQ(0, size_of(b->journal));
	EXPECT_OK(backed_attach(b, 0, 0));
}

static void expect_refused_as_either(struct __test_metadata *_metadata, struct backed *b,
				     int error, int fd)
{
	EXPECT_EQ(error, refusal(fd, b->journal, 0, 0));
	EXPECT_EQ(error, refusal(b->file, fd, 0, 0));
}

TEST_F(attach, already_attached)
{
	struct backed *b = &self->b;
	int file = backed_spare_file(b), journal = backed_spare_file(b);
	int node = attach_fds(file, journal, 0, 0);
	char path[32];

	ASSERT_OK(node);
	expect_refused_as_either(_metadata, b, EBUSY, file);
	expect_refused_as_either(_metadata, b, EBUSY, journal);
	snprintf(path, sizeof(path), "/proc/self/fd/%d", file);
	EXPECT_EQ(EBUSY, refusal(open(path, O_RDONLY), -1, ALTMMAP_READONLY, 0));
	ASSERT_OK(node_destroy(node));
	EXPECT_EQ(0, refusal(file, journal, 0, 0));
	expect_untouched(_metadata, b);
}

TEST_F(attach, already_attached_under_another_name)
{
	struct backed *b = &self->b;
	int spare = backed_spare_file(b), names[3];

	ASSERT_OK(link(b->file_path, backed_path(b, "link")));
	names[0] = open(backed_path(b, "link"), O_RDWR);
	/* On an overlay, these are in its upper directory. */
	names[1] = fs_open_real(b->file_path, O_RDWR);
	names[2] = fs_open_real(b->journal_path, O_RDWR);
	EXPECT_EQ(EINVAL, refusal(b->file, names[1], 0, 0));

	ASSERT_OK(backed_attach(b, 0, 0));
	for (int i = 0; i < ARRAY_SIZE(names); i++) {
		EXPECT_EQ(EBUSY, refusal(names[i], spare, 0, 0));
		EXPECT_EQ(EBUSY, refusal(spare, names[i], 0, 0));
		EXPECT_EQ(EBUSY, refusal(names[i], -1, ALTMMAP_READONLY, 0));
	}
	ASSERT_OK(backed_detach(b, 0));

	b->node = attach_fds(names[1], names[2], 0, 0);
	ASSERT_OK(b->node);
	EXPECT_EQ(EBUSY, refusal(b->file, spare, 0, 0));
	EXPECT_EQ(EBUSY, refusal(spare, b->journal, 0, 0));
}

TEST_F(attach, only_readers_share_a_file)
{
	struct backed *b = &self->b;

	ASSERT_OK(backed_attach(b, ALTMMAP_READONLY, 0));
	EXPECT_EQ(0, refusal(b->file, b->journal, ALTMMAP_READONLY, 0));
	EXPECT_EQ(EBUSY, refusal(b->file, backed_spare_file(b), 0, 0));
}

TEST_F(attach, descriptor_without_the_access)
{
	static const int modes[] = { O_RDONLY, O_WRONLY, O_PATH };
	struct backed *b = &self->b;

	for (int i = 0; i < ARRAY_SIZE(modes); i++) {
		int file = open(b->file_path, modes[i]), journal = open(b->journal_path, modes[i]);

		EXPECT_EQ(EBADF, refusal(file, b->journal, 0, 0));
		EXPECT_EQ(EBADF, refusal(b->file, journal, 0, 0));
		EXPECT_EQ(modes[i] == O_RDONLY ? 0 : EBADF,
			  refusal(file, journal, ALTMMAP_READONLY, 0));
	}
	expect_refused_as_either(_metadata, b, EBADF, -1);
	expect_refused_as_either(_metadata, b, EBADF, INT32_MAX);
	expect_untouched(_metadata, b);
}

TEST_F(attach, not_a_regular_file)
{
	struct backed *b = &self->b;
	int pipes[2], sockets[2];

	ASSERT_OK(pipe(pipes));
	ASSERT_OK(socketpair(AF_UNIX, SOCK_STREAM, 0, sockets));
	expect_refused_as_either(_metadata, b, EINVAL, pipes[0]);
	expect_refused_as_either(_metadata, b, EINVAL, sockets[0]);
	expect_refused_as_either(_metadata, b, EINVAL, open(b->dir, O_RDONLY));
	expect_refused_as_either(_metadata, b, EINVAL, open("/dev/null", O_RDWR));
	/* Regular by its mode, but it cannot be synced. */
	expect_refused_as_either(_metadata, b, EINVAL, open("/proc/self/comm", O_RDWR));
	EXPECT_EQ(EINVAL, refusal(b->file, open(b->file_path, O_RDWR), 0, 0));
	expect_untouched(_metadata, b);
}

TEST_F(attach, on_altmmap_itself)
{
	struct object obj;

	for (enum way way = WAY_NODE; way <= WAY_MOUNT; way++) {
		ASSERT_OK(object_create(&obj, way, 0, PAGE));
		/* A node is a character device before it is anything else. */
		expect_refused_as_either(_metadata, &self->b, way == WAY_NODE ? EINVAL : ELOOP,
					 obj.fd);
		ASSERT_OK(object_destroy(&obj));
	}
	expect_untouched(_metadata, &self->b);
}

TEST_F(attach, append_only_or_immutable)
{
	static const int attributes[] = { FS_APPEND_FL, FS_IMMUTABLE_FL };
	struct backed *b = &self->b;
	int fd = backed_spare_file(b), plain;

	ASSERT_OK(ioctl(fd, FS_IOC_GETFLAGS, &plain));
	for (int i = 0; i < ARRAY_SIZE(attributes); i++) {
		ASSERT_OK(ioctl(fd, FS_IOC_SETFLAGS, &(int) { plain | attributes[i] }));
		expect_refused_as_either(_metadata, b, EPERM, fd);
		EXPECT_EQ(0, refusal(fd, -1, ALTMMAP_READONLY, 0));
		ASSERT_OK(ioctl(fd, FS_IOC_SETFLAGS, &plain));
	}
	expect_untouched(_metadata, b);
}

TEST_F(scratch, swap_file)
{
	const uint32_t version_and_last_page[] = { 1, PAGES - 1 };
	struct backed *b = &self->b;
	int other = backed_spare_file(b);

	ASSERT_OK(write_bytes(b->file, 0, PAGE, 0));
	ASSERT_EQ(8, pwrite(b->file, version_and_last_page, 8, 1024));
	ASSERT_EQ(10, pwrite(b->file, "SWAPSPACE2", 10, PAGE - 10));
	ASSERT_OK(fsync(b->file));
	ASSERT_OK(swapon(b->file_path, 0));
	EXPECT_EQ(EPERM, refusal(b->file, other, 0, 0));
	EXPECT_EQ(EPERM, refusal(other, b->file, 0, 0));
	ASSERT_OK(swapoff(b->file_path));
	EXPECT_EQ(0, size_of(other));
}

TEST_F(attach, bad_arguments)
{
	const unsigned int known = ALTMMAP_READONLY | ALTMMAP_TRANSACTIONAL | ALTMMAP_ATTACH_ADOPT;
	struct backed *b = &self->b;
	struct altmmap_attach arg = { .file_fd = b->file, .journal_fd = b->journal };

	for (unsigned int flag = 1; flag; flag <<= 1)
		if (!(flag & known))
			EXPECT_EQ(EINVAL, refusal(b->file, b->journal, flag, 0));
	EXPECT_EQ(EINVAL, refusal(b->file, b->journal, ALTMMAP_READONLY | ALTMMAP_TRANSACTIONAL, 0));
	EXPECT_EQ(EINVAL, refusal(b->file, b->journal, 0, 1));
	EXPECT_EQ(EINVAL, refusal(b->file, b->journal, 0, ALTMMAP_MIN_RESIDENT_PAGES * PAGE - 1));
	EXPECT_EQ(EFBIG, refusal(b->file, b->journal, 0, UINT64_MAX));
	EXPECT_ERRNO(EFAULT, control_ioctl(ALTMMAP_IOC_ATTACH, NULL));
	EXPECT_ERRNO(EBADF, ioctl(open(ALTMMAP_CONTROL_PATH, O_RDONLY), ALTMMAP_IOC_ATTACH, &arg));
	arg.pad = 1;
	EXPECT_ERRNO(EINVAL, control_ioctl(ALTMMAP_IOC_ATTACH, &arg));
	expect_untouched(_metadata, b);
}

TEST_F(attach, file_larger_than_any_object)
{
	int file = memfd_create("large", 0);

	ASSERT_OK(ftruncate(file, ALTMMAP_MAX_SIZE + 1));
	EXPECT_EQ(EFBIG, refusal(file, self->b.journal, 0, 0));
	expect_untouched(_metadata, &self->b);
}

TEST_F(attach, read_only)
{
	struct backed *b = &self->b;
	char *private;

	b->node = attach_fds(open(b->file_path, O_RDONLY), -1, ALTMMAP_READONLY, 0);
	ASSERT_OK(b->node);
	EXPECT_ERRNO(EROFS, node_open(b->node, O_RDWR));
	ASSERT_OK(backed_map(b));
	EXPECT_EQ(ALTMMAP_BACKED | ALTMMAP_READONLY, ioc_info(b->fd).flags);
	EXPECT_TRUE(loads_as_created(b->map, 0, PAGES));
	EXPECT_ERRNO(EACCES, mprotect(b->map, PAGE, PROT_RW));
	EXPECT_OK(fsync(b->fd));

	private = mmap(NULL, PAGE, PROT_RW, MAP_PRIVATE, b->fd, 0);
	EXPECT_EQ(0, try_store(private, 'p').signo);
	ASSERT_OK(munmap(private, PAGE));
	ASSERT_OK(backed_detach(b, 0));
	expect_untouched(_metadata, b);
}

TEST_F(attach, callers_descriptors_do_not_matter_afterwards)
{
	struct backed *b = &self->b;
	int file = open(b->file_path, O_RDWR | O_APPEND | O_DIRECT);
	int journal = open(b->journal_path, O_RDWR | O_APPEND | O_DIRECT);

	b->node = attach_fds(file, journal, 0, 0);
	ASSERT_OK(b->node);
	close(file);
	close(journal);
	ASSERT_OK(backed_map(b));
	b->map[1] = 'a';
	ASSERT_OK(fsync(b->fd));
	EXPECT_EQ('a', byte_at(b->file, 1));
	EXPECT_EQ(b->size, size_of(b->file));
}

TEST_F(attach, sysfs_names_the_file)
{
	char text[PATH_MAX], path[PATH_MAX];

	ASSERT_OK(backed_attach(&self->b, 0, 0));
	ASSERT_OK(read_text(text, sizeof(text), "/sys/class/altmmap/altmmap%d/backing_file",
			    self->b.node));
	ASSERT_NE(NULL, realpath(self->b.file_path, path));
	EXPECT_STREQ(strcat(path, "\n"), text);
}

static int shrink_as_a_stranger(struct backed *b)
{
	int control = open(ALTMMAP_CONTROL_PATH, O_RDWR);
	struct altmmap_attach attach = { .file_fd = b->file, .journal_fd = b->journal };
	struct altmmap_destroy destroy = {};
	int fd;

	if (become_user(60001, 60001))
		return 1;
	destroy.node = ioctl(control, ALTMMAP_IOC_ATTACH, &attach);
	fd = node_open(destroy.node, O_RDWR);
	if (ioc_resize(fd, 1) || close(fd) || ioctl(control, ALTMMAP_IOC_DESTROY, &destroy)) {
		destroy.flags = ALTMMAP_DESTROY_FORCE;
		ioctl(control, ALTMMAP_IOC_DESTROY, &destroy);
		return 1;
	}
	return 0;
}

TEST_F(attach, descriptors_are_all_the_permission_needed)
{
	struct backed *b = &self->b;

	ASSERT_OK(fchmod(b->file, 0) ?: fchmod(b->journal, 0));
	EXPECT_EQ(0, IN_CHILD(shrink_as_a_stranger(b)));
	EXPECT_EQ(1, size_of(b->file));
	EXPECT_EQ(0, size_of(b->journal));
}

TEST_HARNESS_MAIN
