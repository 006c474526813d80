// SPDX-License-Identifier: GPL-2.0
/* The calls that every way in takes besides mmap: read, write, lseek, splice and fsync. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <sys/sendfile.h>
#include <sys/uio.h>

#include "lib/mapping.h"

OBJECT_FIXTURE(io, ALL_VARIANTS);

TEST_F(io, round_trip_moves_the_position)
{
	ssize_t length = 3 * PAGE + 11;
	char *in = map_anonymous(length), *out = map_anonymous(length);
	struct iovec parts[] = { { in, 5 }, { in + 5, 0 }, { in + 5, length - 5 } };
	off_t start = huge_size() - PAGE - 3;
	int fd = self->obj.fd;

	prng_fill(&(uint64_t){ 1 }, out, length);
	ASSERT_EQ(start, lseek(fd, start, SEEK_SET));
	ASSERT_EQ(length, write(fd, out, length));
	ASSERT_EQ(start, lseek(fd, -length, SEEK_CUR));
	ASSERT_EQ(length, readv(fd, parts, ARRAY_SIZE(parts)));
	EXPECT_EQ(0, memcmp(in, out, length));
	EXPECT_EQ(start + length, lseek(fd, 0, SEEK_CUR));
	EXPECT_EQ(0, byte_at(fd, start - 1));
	EXPECT_EQ(0, byte_at(fd, start + length));
}

TEST_F(io, holes_read_as_zero_and_stay_holes)
{
	char buffer[3 * PAGE];

	memset(buffer, 9, sizeof(buffer));
	ASSERT_EQ(sizeof(buffer), pread(self->obj.fd, buffer, sizeof(buffer), 7));
	EXPECT_TRUE(all_bytes(buffer, 0, sizeof(buffer)));
	EXPECT_ERRNO(ENXIO, lseek(self->obj.fd, 0, SEEK_DATA));
}

TEST_F(io, read_stops_at_the_end)
{
	char buffer[8];

	EXPECT_EQ(3, pread(self->obj.fd, buffer, 8, OBJECT_SIZE - 3));
	EXPECT_EQ(0, pread(self->obj.fd, buffer, 8, OBJECT_SIZE));
	EXPECT_EQ(0, pread(self->obj.fd, buffer, 8, INT64_MAX - 8));
	EXPECT_ERRNO(EINVAL, pread(self->obj.fd, buffer, 8, -1));
}

TEST_F(io, write_at_the_end_grows_all_but_a_node)
{
	int fd = self->obj.fd, append = object_open(&self->obj, O_WRONLY | O_APPEND);
	bool node = variant->way == WAY_NODE;

	EXPECT_EQ(0, pwrite(fd, "", 0, 2 * OBJECT_SIZE));
	EXPECT_EQ(node ? 2 : 4, pwrite(fd, "abcd", 4, OBJECT_SIZE - 2));
	EXPECT_ERRNO(node ? ENOSPC : 0, pwrite(fd, "e", 1, OBJECT_SIZE + 2));
	EXPECT_ERRNO(node ? ENOSPC : 0, write(append, "f", 1));
	EXPECT_EQ(OBJECT_SIZE + (node ? 0 : 4), size_of(fd));
	EXPECT_EQ(node ? 'b' : 'f', byte_at(fd, size_of(fd) - 1));
}

TEST_F(io, o_trunc_empties_all_but_a_node)
{
	number_pages(self->obj.fd, 1);
	ASSERT_OK(object_open(&self->obj, O_WRONLY | O_TRUNC));
	EXPECT_EQ(variant->way == WAY_NODE ? 1 : -1, byte_at(self->obj.fd, 0));
}

TEST_F(io, open_mode_is_obeyed)
{
	char byte;

	EXPECT_ERRNO(EBADF, write(object_open(&self->obj, O_RDONLY), "x", 1));
	EXPECT_ERRNO(EBADF, read(object_open(&self->obj, O_WRONLY), &byte, 1));
}

TEST_F(io, bad_buffer_gives_a_short_count)
{
	char *buffer = map_anonymous(2 * PAGE);
	int fd = self->obj.fd;

	number_pages(fd, 2);
	memset(buffer, 9, PAGE);
	ASSERT_OK(mprotect(buffer + PAGE, PAGE, PROT_NONE));
	EXPECT_ERRNO(EFAULT, pwrite(fd, buffer + PAGE, 1, 0));
	EXPECT_ERRNO(EFAULT, pread(fd, buffer + PAGE, 1, 0));
	EXPECT_EQ(PAGE, pwrite(fd, buffer, 2 * PAGE, 0));
	EXPECT_EQ(PAGE, pread(fd, buffer, 2 * PAGE, 0));
	EXPECT_TRUE(all_bytes(map_shared(&self->obj) + PAGE, 2, PAGE));

	/* On some kernels even this grows a tmpfs file. */
	EXPECT_EQ(-1, pwrite(fd, buffer + PAGE, 1, 2 * OBJECT_SIZE));
	if (variant->way != WAY_TMPFS)
		EXPECT_EQ(OBJECT_SIZE, size_of(fd));
}

/* Each call gets a new mapping, so that its copy has to fault on the object itself. */
TEST_F(io, buffer_maps_the_same_object)
{
	struct object *obj = &self->obj;

	number_pages(obj->fd, 2);
	EXPECT_EQ(2 * PAGE, pwrite(obj->fd, map_shared(obj), 2 * PAGE, 4 * PAGE));
	EXPECT_EQ(2, byte_at(obj->fd, 5 * PAGE));
	EXPECT_EQ(2 * PAGE, pread(obj->fd, map_shared(obj) + 8 * PAGE, 2 * PAGE, 0));
	EXPECT_EQ(2, byte_at(obj->fd, 9 * PAGE));

	EXPECT_EQ(8, pwrite(obj->fd, map_shared(obj), 8, 100));
	EXPECT_EQ(8, pread(obj->fd, map_shared(obj) + 200, 8, 0));
	EXPECT_EQ(8, pwrite(obj->fd, map_shared(obj) + huge_size(), 8, huge_size() + 100));
	EXPECT_TRUE(all_bytes(map_shared(obj), 1, PAGE));
}

TEST_F(io, seek_end)
{
	EXPECT_EQ(OBJECT_SIZE - 1, lseek(self->obj.fd, -1, SEEK_END));
	ASSERT_OK(object_resize(&self->obj, 5));
	EXPECT_EQ(5, lseek(self->obj.fd, 0, SEEK_END));
	EXPECT_ERRNO(EINVAL, lseek(self->obj.fd, -6, SEEK_END));
	EXPECT_ERRNO(EINVAL, lseek(self->obj.fd, 0, SEEK_HOLE + 1));
}

TEST_F(io, seek_data_and_hole)
{
	off_t unit = FOLIO, size = 5 * unit + 10;
	int fd = self->obj.fd;

	ASSERT_OK(object_resize(&self->obj, size));
	ASSERT_EQ(2, pwrite(fd, "xx", 2, 2 * unit - 1));
	EXPECT_EQ(7, lseek(fd, 7, SEEK_HOLE));
	EXPECT_EQ(unit, lseek(fd, 7, SEEK_DATA));
	EXPECT_EQ(unit + 7, lseek(fd, unit + 7, SEEK_DATA));
	EXPECT_EQ(3 * unit, lseek(fd, unit + 7, SEEK_HOLE));
	EXPECT_ERRNO(ENXIO, lseek(fd, 3 * unit, SEEK_DATA));

	ASSERT_EQ(1, pwrite(fd, "x", 1, size - 1));
	EXPECT_EQ(5 * unit, lseek(fd, 3 * unit, SEEK_DATA));
	EXPECT_EQ(size, lseek(fd, 5 * unit, SEEK_HOLE));
	EXPECT_ERRNO(ENXIO, lseek(fd, size, SEEK_HOLE));
	EXPECT_ERRNO(ENXIO, lseek(fd, size, SEEK_DATA));
	EXPECT_ERRNO(ENXIO, lseek(fd, -1, SEEK_DATA));
}

TEST_F(io, splice_out_and_in)
{
	char *p = map_shared(&self->obj);
	loff_t from = PAGE - 2, to = huge_size() - 1;
	int pipes[2];

	ASSERT_OK(pipe(pipes));
	number_pages(self->obj.fd, 2);
	memset(p + to, 9, 2 * PAGE);
	ASSERT_EQ(2 * PAGE, splice(self->obj.fd, &from, pipes[1], NULL, 2 * PAGE, 0));
	ASSERT_EQ(2 * PAGE, splice(pipes[0], NULL, self->obj.fd, &to, 2 * PAGE, 0));
	p += huge_size() - 1;
	EXPECT_TRUE(all_bytes(p, 1, 2));
	EXPECT_TRUE(all_bytes(p + 2, 2, PAGE));
	EXPECT_TRUE(all_bytes(p + 2 + PAGE, 0, PAGE - 2));

	from = OBJECT_SIZE - 3;
	EXPECT_EQ(3, splice(self->obj.fd, &from, pipes[1], NULL, PAGE, 0));
	EXPECT_EQ(0, splice(self->obj.fd, &from, pipes[1], NULL, PAGE, 0));
}

TEST_F(io, sendfile_out_and_in)
{
	int other = memfd_create("other", 0);
	off_t from = 0;

	number_pages(self->obj.fd, 3);
	ASSERT_EQ(3 * PAGE, sendfile(other, self->obj.fd, &from, 3 * PAGE));
	EXPECT_EQ(3, byte_at(other, 3 * PAGE - 1));
	from = 2 * PAGE;
	ASSERT_EQ(PAGE, sendfile(self->obj.fd, other, &from, 3 * PAGE));
	EXPECT_TRUE(all_bytes(map_shared(&self->obj), 3, PAGE));
}

TEST_F(io, syncs_succeed)
{
	EXPECT_EQ(1, write(object_open(&self->obj, O_WRONLY | O_SYNC), "x", 1));
	EXPECT_OK(fsync(self->obj.fd));
	EXPECT_OK(fdatasync(object_open(&self->obj, O_RDONLY)));
	/* As for a memfd, the first call reports any memory failure on the shared superblock. */
	syncfs(self->obj.fd);
	EXPECT_OK(syncfs(self->obj.fd));
	EXPECT_EQ('x', byte_at(self->obj.fd, 0));
}

TEST_F(io, punch_is_exact_to_the_byte)
{
	char *p = map_shared(&self->obj), *copy = map_private(&self->obj);

	memset(p, 1, 4 * PAGE);
	copy[PAGE] = 9;
	ASSERT_OK(object_punch(&self->obj, PAGE - 3, 2 * PAGE + 8));
	ASSERT_OK(object_punch(&self->obj, 10, 1));
	EXPECT_TRUE(all_bytes(p, 1, 10));
	EXPECT_EQ(0, p[10]);
	EXPECT_TRUE(all_bytes(p + 11, 1, PAGE - 14));
	EXPECT_TRUE(all_bytes(p + PAGE - 3, 0, 2 * PAGE + 8));
	EXPECT_TRUE(all_bytes(p + 3 * PAGE + 5, 1, PAGE - 5));
	EXPECT_EQ(9, copy[PAGE]);

	ASSERT_OK(object_punch(&self->obj, 0, 2 * OBJECT_SIZE));
	EXPECT_ERRNO(ENXIO, lseek(self->obj.fd, 0, SEEK_DATA));
	EXPECT_EQ(OBJECT_SIZE, size_of(self->obj.fd));
}

TEST_F(io, reserve_keeps_the_contents)
{
	number_pages(self->obj.fd, 1);
	ASSERT_OK(object_reserve(&self->obj, 1, 2 * PAGE));
	EXPECT_TRUE(all_bytes(map_shared(&self->obj), 1, PAGE));
	EXPECT_TRUE(all_bytes(map_shared(&self->obj) + PAGE, 0, 2 * PAGE));
}

TEST_HARNESS_MAIN
