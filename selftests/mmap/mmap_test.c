// SPDX-License-Identifier: GPL-2.0
/* What the arguments of mmap(2) mean. */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>

#include "lib/mapping.h"

#ifndef MAP_UNINITIALIZED
#define MAP_UNINITIALIZED 0x4000000
#endif

OBJECT_FIXTURE(mmap, ALL_AND_CLONE);

TEST_F(mmap, kernel_chooses_a_free_address)
{
	char *a = mmap(NULL, OBJECT_SIZE, PROT_READ, MAP_SHARED, self->obj.fd, 0);
	char *b = mmap(NULL, OBJECT_SIZE, PROT_READ, MAP_SHARED, self->obj.fd, 0);

	ASSERT_OK(a);
	ASSERT_OK(b);
	EXPECT_NE(NULL, a);
	EXPECT_EQ(0, (uintptr_t)a % PAGE);
	EXPECT_TRUE(a + OBJECT_SIZE <= b || b + OBJECT_SIZE <= a);
}

TEST_F(mmap, address_is_a_hint)
{
	char *gap = map_anonymous(4 * PAGE), *p;

	gap[0] = 7;
	ASSERT_OK(munmap(gap + PAGE, 3 * PAGE));
	EXPECT_EQ(gap + PAGE, mmap(gap + PAGE + 1, PAGE, PROT_READ, MAP_SHARED, self->obj.fd, 0));

	p = mmap(gap, PAGE, PROT_READ, MAP_SHARED, self->obj.fd, 0);
	ASSERT_OK(p);
	EXPECT_NE(gap, p);
	EXPECT_EQ(7, gap[0]);
}

TEST_F(mmap, offset_and_length_choose_the_bytes)
{
	char *p;

	number_pages(self->obj.fd, 5);
	p = map_range(self->obj.fd, 2 * PAGE, PAGE + 1, PROT_RW, MAP_SHARED);
	EXPECT_TRUE(all_bytes(p, 3, PAGE));
	EXPECT_TRUE(all_bytes(p + PAGE, 4, PAGE));
	EXPECT_EQ(p + 2 * PAGE, area_at(p).end);
	p[PAGE + 5] = 9;
	EXPECT_EQ(9, byte_at(self->obj.fd, 3 * PAGE + 5));
}

TEST_F(mmap, offset_beyond_32_bits)
{
	off_t offset = 8 * TiB + PAGE;
	char *p;

	ASSERT_OK(object_resize(&self->obj, 16 * TiB));
	p = map_range(self->obj.fd, offset, PAGE, PROT_RW, MAP_SHARED);
	p[1] = 9;
	EXPECT_EQ(9, byte_at(self->obj.fd, offset + 1));
	EXPECT_EQ(0, byte_at(self->obj.fd, PAGE + 1));
}

#ifdef SYS_mmap2
TEST_F(mmap, mmap2_counts_in_4096_bytes)
{
	char *p;

	ASSERT_OK(object_resize(&self->obj, 16 * TiB));
	ASSERT_EQ(1, pwrite(self->obj.fd, "x", 1, 16 * TiB - 2 * PAGE));
	p = (char *)syscall(SYS_mmap2, NULL, PAGE, PROT_READ, MAP_SHARED, self->obj.fd,
			    (unsigned long)((16 * TiB - 2 * PAGE) / 4096));
	ASSERT_OK(p);
	EXPECT_EQ('x', p[0]);
}
#endif

TEST_F(mmap, prot_none)
{
	char *p = map_range(self->obj.fd, 0, OBJECT_SIZE, PROT_NONE, MAP_SHARED);

	number_pages(self->obj.fd, 1);
	EXPECT_FAULT(SIGSEGV, SEGV_ACCERR, p + 3, try_load(p + 3));
	EXPECT_FAULT(SIGSEGV, SEGV_ACCERR, p + 4, try_store(p + 4, 9));
	ASSERT_OK(mprotect(p, OBJECT_SIZE, PROT_READ));
	EXPECT_TRUE(all_bytes(p, 1, PAGE));
}

TEST_F(mmap, prot_read)
{
	static const int kinds[] = { MAP_SHARED, MAP_PRIVATE };

	number_pages(self->obj.fd, 1);
	for (int i = 0; i < ARRAY_SIZE(kinds); i++) {
		char *p = map_range(self->obj.fd, 0, OBJECT_SIZE, PROT_READ, kinds[i]);

		EXPECT_FAULT(SIGSEGV, SEGV_ACCERR, p + 1, try_store(p + 1, 9));
		EXPECT_EQ(1, p[1]);
		EXPECT_FAULT(SIGSEGV, SEGV_ACCERR, p + 2, try_store(p + 2, 9));
		EXPECT_TRUE(all_bytes(p, 1, PAGE));
	}
}

TEST_F(mmap, prot_write)
{
	char *p = map_range(self->obj.fd, 0, OBJECT_SIZE, PROT_WRITE, MAP_SHARED);

	EXPECT_EQ(0, try_store(p + 1, 9).signo);
	EXPECT_EQ(9, byte_at(self->obj.fd, 1));
}

extern const char __start_movable[], __stop_movable[];

/* Code that can be copied: its section gives its bounds, and optimised it calls nothing. */
static void __attribute__((section("movable"), optimize("O2"), used)) set_answer(void *answer)
{
	*(int *)answer = 42;
}

TEST_F(mmap, prot_exec)
{
	size_t length = __stop_movable - __start_movable;
	char *p = map_shared(&self->obj);
	struct statvfs fs;
	int answer = 0;

	memcpy(p, __start_movable, length);
	__builtin___clear_cache(p, p + length);
	EXPECT_FAULT(SIGSEGV, SEGV_ACCERR, p, try_call((void (*)(void *))p, &answer));

	p = object_map(&self->obj, PROT_READ | PROT_EXEC, MAP_SHARED);
	if (variant->way == WAY_NODE && !statvfs("/dev", &fs) && fs.f_flag & ST_NOEXEC) {
		EXPECT_ERRNO(EPERM, object_map(&self->obj, PROT_EXEC, MAP_SHARED));
		return;
	}
	ASSERT_OK(p);
	EXPECT_EQ(0, try_call((void (*)(void *))p, &answer).signo);
	EXPECT_EQ(42, answer);
}

TEST_F(mmap, fixed_replaces_what_it_overlaps)
{
	char *p = map_anonymous(3 * PAGE);

	number_pages(self->obj.fd, 2);
	memset(p, 7, 3 * PAGE);
	ASSERT_EQ(p + PAGE, mmap(p + PAGE, PAGE, PROT_RW, MAP_SHARED | MAP_FIXED, self->obj.fd, 0));
	EXPECT_EQ(7, p[PAGE - 1]);
	EXPECT_EQ(1, p[PAGE]);
	EXPECT_EQ(7, p[2 * PAGE]);
	EXPECT_ERRNO(EEXIST, mmap(p, PAGE, PROT_RW, MAP_SHARED | MAP_FIXED_NOREPLACE,
				  self->obj.fd, 0));
}

TEST_F(mmap, fixed_within_a_mapping_of_the_same_object)
{
	char *p = map_shared(&self->obj);

	number_pages(self->obj.fd, 3);
	p[0] = 9;
	ASSERT_EQ(p + PAGE, mmap(p + PAGE, PAGE, PROT_RW, MAP_SHARED | MAP_FIXED, self->obj.fd, 0));
	EXPECT_EQ(9, p[PAGE]);
	EXPECT_EQ(3, p[2 * PAGE]);
	EXPECT_EQ(2, byte_at(self->obj.fd, PAGE));
}

TEST_F(mmap, fixed_at_zero)
{
	char *p = mmap(NULL, PAGE, PROT_READ, MAP_SHARED | MAP_FIXED, self->obj.fd, 0);

	ASSERT_EQ(NULL, p);
	number_pages(self->obj.fd, 1);
	EXPECT_EQ(1, try_load(p).value);
}

#if defined(__x86_64__) && defined(MAP_32BIT)
TEST_F(mmap, low_2_gib)
{
	char *p = map_range(self->obj.fd, 0, OBJECT_SIZE, PROT_RW, MAP_SHARED | MAP_32BIT);
	char *high = map_anonymous(PAGE);

	EXPECT_LE((uintptr_t)p + OBJECT_SIZE, 2 * GiB);
	p[0] = 9;
	ASSERT_EQ(high, mmap(high, PAGE, PROT_READ, MAP_SHARED | MAP_32BIT | MAP_FIXED,
			     self->obj.fd, 0));
	EXPECT_EQ(9, high[0]);
}
#endif

TEST_F(mmap, anonymous_ignores_the_descriptor)
{
	char *p = map_range(self->obj.fd, 0, PAGE, PROT_RW, MAP_SHARED | MAP_ANONYMOUS);

	number_pages(self->obj.fd, 1);
	EXPECT_TRUE(all_bytes(p, 0, PAGE));
	p[0] = 9;
	EXPECT_EQ(1, byte_at(self->obj.fd, 0));
}

TEST_F(mmap, flags_without_effect)
{
	static const int flags[] = {
		MAP_DENYWRITE, MAP_EXECUTABLE, MAP_FILE, MAP_NONBLOCK, MAP_NORESERVE, MAP_STACK,
		MAP_UNINITIALIZED,
	};

	for (int i = 0; i < ARRAY_SIZE(flags); i++) {
		char *p = map_range(self->obj.fd, i * PAGE, PAGE, PROT_RW, MAP_SHARED | flags[i]);

		EXPECT_TRUE(all_bytes(p, 0, PAGE));
		p[0] = 9;
		EXPECT_EQ(9, byte_at(self->obj.fd, i * PAGE));
		EXPECT_EQ(1, pwrite(self->obj.fd, "x", 1, i * PAGE));
		EXPECT_EQ('x', p[0]);
	}
}

TEST_F(mmap, locked)
{
	char *p = map_range(self->obj.fd, 0, 8 * PAGE, PROT_RW, MAP_SHARED | MAP_LOCKED);

	EXPECT_EQ(8, pages_present(p, 8 * PAGE));
	EXPECT_EQ(8 * PAGE / KiB, read_field("VmLck:", "/proc/self/status"));
	touch_pages(p, 8 * PAGE, 9);
	EXPECT_EQ(9, byte_at(self->obj.fd, 7 * PAGE));
	ASSERT_OK(munmap(p, 8 * PAGE));
	EXPECT_EQ(0, read_field("VmLck:", "/proc/self/status"));
}

TEST_F(mmap, populate)
{
	size_t length = 40 * PAGE;
	int fd = self->obj.fd;
	char *p;

	number_pages(fd, 3);
	p = map_range(fd, 0, length, PROT_RW, MAP_SHARED);
	EXPECT_EQ(0, pages_present(p, length));
	p = map_range(fd, 0, length, PROT_RW, MAP_SHARED | MAP_POPULATE | MAP_NONBLOCK);
	EXPECT_EQ(0, pages_present(p, length));
	p = map_range(fd, 0, length, PROT_RW, MAP_SHARED | MAP_POPULATE);
	EXPECT_EQ(40, pages_present(p, length));
	p = map_range(fd, 0, length, PROT_RW, MAP_PRIVATE | MAP_POPULATE);
	EXPECT_EQ(40, pages_present(p, length));
	EXPECT_EQ(3, p[2 * PAGE]);
}

TEST_F(mmap, populate_stops_at_the_end)
{
	char *p = map_range(self->obj.fd, OBJECT_SIZE - PAGE, 3 * PAGE, PROT_RW,
			    MAP_SHARED | MAP_POPULATE);

	EXPECT_EQ(1, pages_present(p, 3 * PAGE));
}

TEST_F(mmap, fork_keeps_the_attributes)
{
	char *shared = map_shared(&self->obj), *private = map_private(&self->obj);
	char *readonly = map_range(self->obj.fd, 0, OBJECT_SIZE, PROT_READ, MAP_SHARED);

	shared[0] = 1;
	private[PAGE] = 2;
	EXPECT_EQ(0, IN_CHILD(shared[0]++ != 1 || private[PAGE]++ != 2 || readonly[0] != 2 ||
			      try_store(readonly, 9).signo != SIGSEGV));
	EXPECT_EQ(2, shared[0]);
	EXPECT_EQ(2, private[PAGE]);
	EXPECT_EQ(0, shared[PAGE]);
}

/* The usual way to print part of a file: it trusts fstat for the size. */
TEST_F(mmap, stat_map_and_print)
{
	int fd = object_open(&self->obj, O_RDONLY), out[2];
	char text[16] = "", *p;
	off_t size;

	ASSERT_OK(object_resize(&self->obj, PAGE + 8));
	ASSERT_EQ(5, pwrite(self->obj.fd, "hello", 5, PAGE + 3));
	ASSERT_OK(pipe(out));

	size = size_of(fd);
	ASSERT_EQ(PAGE + 8, size);
	p = map_range(fd, PAGE, size - PAGE, PROT_READ, MAP_PRIVATE);
	ASSERT_EQ(5, write(out[1], p + 3, size - PAGE - 3));
	ASSERT_EQ(5, read(out[0], text, sizeof(text)));
	EXPECT_STREQ("hello", text);
}

TEST_HARNESS_MAIN
