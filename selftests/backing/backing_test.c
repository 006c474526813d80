// SPDX-License-Identifier: GPL-2.0
/* Backed objects: what reaches the file, and when. */
#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>

#include "kselftest_harness.h"
#include "filesystem.h"

#define PAGES	32

FS_FIXTURE(commit, PAGES);

TEST_F(commit, file_shows_through)
{
	struct backed *b = &self->b;

	ASSERT_OK(backed_start(b, 0, 0));
	EXPECT_EQ(ALTMMAP_BACKED, ioc_info(b->fd).flags);
	EXPECT_EQ(b->size, ioc_info(b->fd).size);
	EXPECT_EQ(b->size, size_of(b->fd));
	EXPECT_TRUE(loads_as_created(b->map, 0, PAGES / 2));
	EXPECT_TRUE(reads_as_created(b->fd, 0, PAGES));
}

TEST_F(commit, partial_changes_keep_the_rest_of_an_unloaded_page)
{
	struct backed *b = &self->b;

	ASSERT_OK(backed_start(b, 0, 0));
	b->map[3 * PAGE] = 'a';
	ASSERT_OK(write_bytes(b->fd, 9 * PAGE, 1, 'b'));
	ASSERT_OK(ioc_punch(b->fd, 15 * PAGE, 1));
	ASSERT_OK(fsync(b->fd));
	EXPECT_EQ('a', byte_at(b->file, 3 * PAGE));
	EXPECT_EQ('b', byte_at(b->file, 9 * PAGE));
	EXPECT_EQ(0, byte_at(b->file, 15 * PAGE));
	for (int page = 3; page <= 15; page += 6)
		EXPECT_TRUE(reads_as(b->file, page * PAGE + 1, PAGE - 1, backed_byte(page)));
}

static int sync_by(struct backed *b, int way)
{
	switch (way) {
	case 0:
		/* A page that has not changed. */
		return msync(b->map + 20 * PAGE, 1, MS_SYNC);
	case 1:
		return fsync(b->fd);
	case 2:
		return fdatasync(b->fd);
	case 3:
		return write_bytes(node_open(b->node, O_WRONLY | O_SYNC), 0, 1, 's');
	default:
		return write_bytes(node_open(b->node, O_WRONLY | O_DSYNC), 0, 1, 's');
	}
}

static void every_sync_commits(struct __test_metadata *_metadata, struct backed *b)
{
	for (int way = 0; way < 5; way++) {
		b->map[PAGE] = 'a' + way;
		ASSERT_OK(write_bytes(b->fd, 7 * PAGE, 1, 'A' + way));
		ASSERT_OK(ioc_resize(b->fd, b->size + 1 + way));
		EXPECT_NE('a' + way, byte_at(b->file, PAGE));

		ASSERT_OK(sync_by(b, way));
		EXPECT_EQ('a' + way, byte_at(b->file, PAGE));
		EXPECT_EQ('A' + way, byte_at(b->file, 7 * PAGE));
		EXPECT_EQ(b->size + 1 + way, size_of(b->file));
		EXPECT_EQ(way + 1, ioc_info(b->fd).commits);
	}
	EXPECT_TRUE(reads_as_created(b->file, 8, PAGES - 8));
}

TEST_F(commit, every_sync_commits_everything)
{
	ASSERT_OK(backed_start(&self->b, 0, 0));
	every_sync_commits(_metadata, &self->b);
}

TEST_F(commit, nothing_else_commits)
{
	struct backed *b = &self->b;

	ASSERT_OK(backed_start(b, 0, 0));
	b->map[0] = 'a';
	ASSERT_OK(msync(b->map, b->size, MS_ASYNC));
	ASSERT_OK(madvise(b->map, b->size, MADV_DONTNEED));
	ASSERT_OK(syncfs(b->fd));
	ASSERT_OK(syncfs(ioc_flags(b->fd, ALTMMAP_IOC_GET_FD, 0)));
	sync();
	EXPECT_EQ(0, ioc_info(b->fd).commits);
	EXPECT_TRUE(reads_as_created(b->file, 0, PAGES));
	EXPECT_EQ('a', b->map[0]);
}

TEST_F(commit, loads_and_private_stores_are_no_change)
{
	struct backed *b = &self->b;
	char *private;

	ASSERT_OK(backed_start(b, 0, 0));
	private = mmap(NULL, b->size, PROT_RW, MAP_PRIVATE, b->fd, 0);
	ASSERT_OK(private);
	private[5 * PAGE] = 'p';
	EXPECT_EQ(backed_byte(5), private[5 * PAGE + 1]);
	EXPECT_TRUE(loads_as_created(b->map, 0, PAGES));
	ASSERT_OK(fsync(b->fd));
	EXPECT_EQ(0, ioc_info(b->fd).commits);
	EXPECT_TRUE(reads_as_created(b->file, 0, PAGES));
}

TEST_F(commit, shrunk_and_punched_bytes_never_return)
{
	struct backed *b = &self->b;
	off_t cut = 20 * PAGE + 7;

	ASSERT_OK(backed_start(b, 0, 0));
	ASSERT_OK(ioc_punch(b->fd, 2 * PAGE, 3 * PAGE));
	b->map[3 * PAGE] = 'a';
	ASSERT_OK(ioc_resize(b->fd, cut));
	EXPECT_EQ(SIGBUS, try_load(b->map + 21 * PAGE).signo);
	ASSERT_OK(ioc_resize(b->fd, b->size));
	EXPECT_TRUE(reads_as(b->fd, cut, 4 * PAGE, 0));
	EXPECT_TRUE(reads_as_created(b->file, 0, PAGES));

	ASSERT_OK(fsync(b->fd));
	for (int i = 0; i < 2; i++) {
		int fd = i ? b->fd : b->file;

		EXPECT_TRUE(reads_as(fd, 2 * PAGE, PAGE, 0));
		EXPECT_EQ('a', byte_at(fd, 3 * PAGE));
		EXPECT_TRUE(reads_as(fd, 3 * PAGE + 1, 2 * PAGE - 1, 0));
		EXPECT_TRUE(reads_as_created(fd, 5, 15));
		EXPECT_TRUE(reads_as(fd, 20 * PAGE, 7, backed_byte(20)));
		EXPECT_TRUE(reads_as(fd, cut, b->size - cut, 0));
	}
}

TEST_F(commit, any_size)
{
	const off_t sizes[] = { 0, 1, 511, PAGE - 1, PAGE, PAGE + 1, 3 * PAGE + 513 };
	struct backed *b = &self->b;

	for (int i = 0; i < ARRAY_SIZE(sizes); i++) {
		off_t size = sizes[i], next = sizes[(i + 1) % ARRAY_SIZE(sizes)];
		off_t tail = -size & (PAGE - 1);

		ASSERT_OK(ftruncate(b->file, 0));
		ASSERT_OK(write_bytes(b->file, 0, size, 'o'));
		ASSERT_OK(backed_start(b, 0, 0));
		EXPECT_EQ(size, ioc_info(b->fd).size);
		EXPECT_TRUE(all_bytes(b->map, 'o', size));
		EXPECT_TRUE(all_bytes(b->map + size, 0, tail));
		EXPECT_EQ(SIGBUS, try_load(b->map + size + tail).signo);

		/* What is stored past the end reaches the file neither now nor by growing. */
		memset(b->map, 'n', size + tail);
		ASSERT_OK(fsync(b->fd));
		EXPECT_EQ(size, size_of(b->file));
		EXPECT_TRUE(reads_as(b->file, 0, size, 'n'));
		ASSERT_OK(ioc_resize(b->fd, next));
		ASSERT_OK(backed_detach(b, 0));
		EXPECT_EQ(next, size_of(b->file));
		EXPECT_TRUE(reads_as(b->file, size, next > size ? next - size : 0, 0));
	}
}

TEST_F(commit, offsets_beyond_32_bits)
{
	struct backed *b = &self->b;

	ASSERT_OK(write_bytes(b->file, 5 * GiB, 1, 'o'));
	ASSERT_OK(backed_start(b, 0, 0));
	EXPECT_EQ('o', byte_at(b->fd, 5 * GiB));
	ASSERT_OK(ioc_resize(b->fd, TiB));
	ASSERT_OK(write_bytes(b->fd, TiB - 1, 1, 'n'));
	ASSERT_OK(backed_detach(b, 0));
	EXPECT_EQ(TiB, size_of(b->file));
	EXPECT_EQ('n', byte_at(b->file, TiB - 1));
}

TEST_F(commit, regular_descriptor)
{
	struct backed *b = &self->b;
	int fd;

	ASSERT_OK(backed_start(b, 0, 0));
	fd = ioc_flags(b->fd, ALTMMAP_IOC_GET_FD, 0);
	ASSERT_OK(ftruncate(fd, PAGE));
	ASSERT_OK(write_bytes(fd, 2 * PAGE, 3, 'a'));
	ASSERT_OK(fsync(fd));
	EXPECT_EQ(2 * PAGE + 3, size_of(b->file));
	EXPECT_TRUE(reads_as(b->file, PAGE, PAGE, 0));
	EXPECT_TRUE(reads_as(b->file, 2 * PAGE, 3, 'a'));
}

TEST_F(commit, direct_read_into_the_mapping)
{
	struct backed *b = &self->b;
	int source = backed_spare_file(b);

	ASSERT_OK(write_bytes(source, 0, 2 * PAGE, 'd'));
	ASSERT_OK(fcntl(source, F_SETFL, O_DIRECT));
	ASSERT_OK(backed_start(b, 0, 0));
	ASSERT_EQ(2 * PAGE, pread(source, b->map + PAGE, 2 * PAGE, 0));
	ASSERT_OK(fsync(b->fd));
	EXPECT_TRUE(reads_as(b->file, PAGE, 2 * PAGE, 'd'));
}

/* A writer counts on page after page, so any one instant shows at most one step down. */
TEST_F(commit, is_one_cut_through_a_running_writer)
{
	struct backed *b = &self->b;
	uint32_t counts[PAGES];
	pid_t writer;

	ASSERT_OK(backed_start(b, 0, 0));
	memset(b->map, 0, b->size);
	writer = child_fork();
	for (uint32_t count = 1; !writer; count++)
		for (int page = 0; page < PAGES; page++)
			__atomic_store_n((uint32_t *)(b->map + page * PAGE), count, __ATOMIC_SEQ_CST);

	while (ioc_info(b->fd).commits < 20) {
		uint32_t before = __atomic_load_n((uint32_t *)b->map, __ATOMIC_SEQ_CST);

		ASSERT_OK(fsync(b->fd));
		for (int page = 0; page < PAGES; page++) {
			ASSERT_EQ(4, pread(b->file, &counts[page], 4, page * PAGE));
			ASSERT_LE(counts[page], counts[page ? page - 1 : 0]);
		}
		ASSERT_LE(counts[0] - counts[PAGES - 1], 1);
		ASSERT_GE(counts[0], before);
	}
	kill(writer, SIGKILL);
	EXPECT_EQ(128 + SIGKILL, child_wait(writer));
}

static bool own_commits_arrive(struct backed *b, int page)
{
	for (int value = 'a'; value < 'k'; value++) {
		b->map[page * PAGE] = value;
		if (fsync(b->fd) || byte_at(b->file, page * PAGE) != value)
			return false;
	}
	return true;
}

TEST_F(commit, concurrent_syncs_each_cover_their_caller)
{
	pid_t children[3];

	ASSERT_OK(backed_start(&self->b, 0, 0));
	for (int i = 0; i < ARRAY_SIZE(children); i++) {
		children[i] = child_fork();
		if (!children[i])
			_exit(!own_commits_arrive(&self->b, i));
	}
	for (int i = 0; i < ARRAY_SIZE(children); i++)
		EXPECT_EQ(0, child_wait(children[i]));
}

TEST_F(commit, last_writable_mapping_commits)
{
	struct backed *b = &self->b;
	char *second;

	ASSERT_OK(backed_start(b, 0, 0));
	second = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, b->fd, 0);
	ASSERT_OK(mprotect(second, PAGE, PROT_RW));
	second[0] = 'a';
	ASSERT_OK(mprotect(second, PAGE, PROT_READ));
	/* Neither of these holds the commit back. */
	ASSERT_OK(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, b->fd, 0));
	ASSERT_OK(mmap(NULL, PAGE, PROT_RW, MAP_PRIVATE, b->fd, 0));

	EXPECT_EQ(0, IN_CHILD(0));
	ASSERT_OK(munmap(b->map + PAGE, PAGE));
	ASSERT_OK(munmap(b->map, b->size));
	EXPECT_TRUE(reads_as_created(b->file, 0, 1));
	ASSERT_OK(munmap(second, PAGE));
	EXPECT_EQ('a', byte_at(b->file, 0));
}

/* In a child, with a descriptor and a mapping of its own. */
static int store_and_die(struct backed b)
{
	if (backed_map(&b))
		return 1;
	b.map[0] = 'k';
	return raise(SIGKILL);
}

TEST_F(commit, killed_writer_commits)
{
	ASSERT_OK(backed_attach(&self->b, 0, 0));
	ASSERT_EQ(128 + SIGKILL, IN_CHILD(store_and_die(self->b)));
	EXPECT_EQ('k', byte_at(self->b.file, 0));
}

TEST_F(commit, last_writers_close_commits)
{
	struct backed *b = &self->b;
	int first, second;

	ASSERT_OK(backed_attach(b, 0, 0));
	/* A reader does not hold the commit back. */
	ASSERT_OK(node_open(b->node, O_RDONLY));
	first = node_open(b->node, O_RDWR);
	second = node_open(b->node, O_WRONLY);
	ASSERT_OK(write_bytes(first, 0, 1, 'a') ?: ioc_resize(first, b->size + 1));
	ASSERT_OK(close(first));
	EXPECT_TRUE(reads_as_created(b->file, 0, PAGES));
	ASSERT_OK(close(second));
	EXPECT_EQ('a', byte_at(b->file, 0));
	EXPECT_EQ(b->size + 1, size_of(b->file));
}

TEST_F(commit, readers_sync_commits)
{
	struct backed *b = &self->b;

	ASSERT_OK(backed_start(b, 0, 0));
	b->map[0] = 'a';
	ASSERT_OK(fsync(node_open(b->node, O_RDONLY)));
	EXPECT_EQ('a', byte_at(b->file, 0));
}

static int set_immutable(int fd, bool immutable)
{
	int flags;

	if (ioctl(fd, FS_IOC_GETFLAGS, &flags))
		return -1;
	flags = immutable ? flags | FS_IMMUTABLE_FL : flags & ~FS_IMMUTABLE_FL;
	return ioctl(fd, FS_IOC_SETFLAGS, &flags);
}

TEST_F(commit, destroy_commits_what_close_could_not)
{
	static const unsigned int flags[] = {
		0, ALTMMAP_DESTROY_FORCE, ALTMMAP_DESTROY_REPORT, FORCE_AND_REPORT,
	};
	struct backed *b = &self->b;
	int real = fs_open_real(b->file_path, O_RDONLY);

	for (int i = 0; i < ARRAY_SIZE(flags); i++) {
		ASSERT_OK(backed_start(b, 0, 0));
		b->map[0] = 'a' + i;
		EXPECT_ERRNO(EBUSY, control_ioctl(ALTMMAP_IOC_DESTROY,
						  &(struct altmmap_destroy) { b->node, flags[i] }));
		ASSERT_OK(set_immutable(real, true));
		EXPECT_ERRNO(EPERM, fsync(b->fd));
		EXPECT_ERRNO(EPERM, backed_detach(b, flags[i] & ~ALTMMAP_DESTROY_FORCE));
		ASSERT_OK(set_immutable(real, false));
		EXPECT_NE('a' + i, byte_at(b->file, 0));

		ASSERT_EQ(0, backed_detach(b, flags[i]));
		EXPECT_EQ('a' + i, byte_at(b->file, 0));
		EXPECT_EQ(0, size_of(b->journal));
	}
	EXPECT_TRUE(reads_as_created(b->file, 1, PAGES - 1));
}

TEST_F(commit, attached_file_holds_the_module)
{
	REQUIRE(NEED_UNLOAD);
	ASSERT_OK(backed_attach(&self->b, 0, 0));
	ASSERT_GT(read_number("/sys/module/altmmap/refcnt"), 0);
	EXPECT_ERRNO(EWOULDBLOCK, syscall(SYS_delete_module, "altmmap", O_NONBLOCK));
}

FS_FIXTURE(transactional, PAGES);

TEST_F(transactional, every_sync_commits_everything)
{
	ASSERT_OK(backed_start(&self->b, ALTMMAP_TRANSACTIONAL, 0));
	EXPECT_EQ(ALTMMAP_BACKED | ALTMMAP_TRANSACTIONAL, ioc_info(self->b.fd).flags);
	every_sync_commits(_metadata, &self->b);
}

TEST_F(transactional, munmap_and_a_readers_sync_do_nothing)
{
	struct backed *b = &self->b;

	ASSERT_OK(backed_start(b, ALTMMAP_TRANSACTIONAL, 0));
	b->map[0] = 'a';
	ASSERT_OK(munmap(b->map, b->size));
	ASSERT_OK(fsync(node_open(b->node, O_RDONLY)));
	EXPECT_TRUE(reads_as_created(b->file, 0, PAGES));
	EXPECT_EQ('a', byte_at(b->fd, 0));
}

TEST_F(transactional, last_writer_drops_every_kind_of_change)
{
	struct backed *b = &self->b;
	const off_t sizes[] = { 10 * PAGE + 1, b->size + 3 * PAGE };
	int reader;
	char *view;

	ASSERT_OK(backed_attach(b, ALTMMAP_TRANSACTIONAL, 0));
	reader = node_open(b->node, O_RDONLY);
	view = mmap(NULL, sizes[1], PROT_READ, MAP_SHARED, reader, 0);
	ASSERT_OK(view);
	for (int i = 0; i < ARRAY_SIZE(sizes); i++) {
		ASSERT_OK(backed_map(b));
		b->map[0] = 'a' + i;
		ASSERT_OK(fsync(b->fd));
		b->map[0] = 'x';
		ASSERT_OK(write_bytes(b->fd, 2 * PAGE, 1, 'x'));
		ASSERT_OK(ioc_punch(b->fd, 4 * PAGE - 1, 2 * PAGE));
		ASSERT_OK(ioc_resize(b->fd, sizes[i]));
		EXPECT_EQ('x', view[0]);
		EXPECT_EQ(0, view[4 * PAGE]);
		EXPECT_EQ(i ? 0 : backed_byte(10), view[sizes[i] - 1]);

		backed_unmap(b);
		EXPECT_EQ(b->size, ioc_info(reader).size);
		EXPECT_EQ('a' + i, view[0]);
		EXPECT_TRUE(loads_as_created(view, 1, PAGES - 1));
		EXPECT_EQ(SIGBUS, try_load(view + sizes[1] - 1).signo);
	}
}

TEST_F(transactional, any_writer_keeps_the_changes)
{
	struct backed *b = &self->b;
	int reader, other;

	ASSERT_OK(backed_start(b, ALTMMAP_TRANSACTIONAL, 0));
	reader = node_open(b->node, O_RDONLY);
	b->map[0] = 'a';
	other = ioc_flags(b->fd, ALTMMAP_IOC_GET_FD, 0);
	backed_unmap(b);
	EXPECT_EQ('a', byte_at(reader, 0));

	ASSERT_OK(backed_map(b));
	close(other);
	close(b->fd);
	EXPECT_EQ('a', byte_at(reader, 0));
	ASSERT_OK(munmap(b->map, b->size));
	EXPECT_TRUE(reads_as_created(reader, 0, PAGES));
}

TEST_F(transactional, killed_writer_leaves_nothing)
{
	struct backed *b = &self->b;

	ASSERT_OK(backed_attach(b, ALTMMAP_TRANSACTIONAL, 0));
	ASSERT_EQ(128 + SIGKILL, IN_CHILD(store_and_die(*b)));
	ASSERT_OK(backed_map(b));
	ASSERT_OK(fsync(b->fd));
	EXPECT_TRUE(loads_as_created(b->map, 0, PAGES));

	b->map[0] = 'x';
	ASSERT_OK(backed_detach(b, 0));
	EXPECT_TRUE(reads_as_created(b->file, 0, PAGES));
	EXPECT_EQ(0, size_of(b->journal));
}

TEST_HARNESS_MAIN
