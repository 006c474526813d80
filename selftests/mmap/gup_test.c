// SPDX-License-Identifier: GPL-2.0
/* The kernel's own users of a mapping's pages, which get at them by get_user_pages(). */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <limits.h>
#include <linux/futex.h>
#include <linux/io_uring.h>
#include <sys/ptrace.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/uio.h>

#include "lib/mapping.h"

OBJECT_FIXTURE(gup, ALL_VARIANTS);

static long futex(void *word, int op, int value)
{
	return syscall(SYS_futex, word, op, value, NULL, NULL, 0);
}

static int wait_in_own_mapping(struct object *obj, off_t offset)
{
	char *p = map_range(object_open(obj, O_RDONLY), offset, PAGE, PROT_READ, MAP_SHARED);

	return ERRNO_OF(futex(p + 8, FUTEX_WAIT, 0));
}

TEST_F(gup, futex_between_separate_mappings)
{
	char *p = map_shared(&self->obj);
	siginfo_t ended = { 0 };
	long woken = 0;
	pid_t child;

	child = child_fork();
	if (!child)
		_exit(wait_in_own_mapping(&self->obj, 3 * PAGE));
	while (!woken && !ended.si_pid) {
		usleep(1000);
		/* Other pages, also of the same huge folio, are other futexes. */
		ASSERT_EQ(0, futex(p + 8, FUTEX_WAKE, 1));
		woken = futex(p + 3 * PAGE + 8, FUTEX_WAKE, 1);
		ASSERT_OK(waitid(P_PID, child, &ended, WEXITED | WNOHANG | WNOWAIT));
	}
	ASSERT_EQ(1, woken);
	EXPECT_EQ(0, child_wait(child));
}

TEST_F(gup, futex_past_the_end)
{
	char *p = map_range(self->obj.fd, OBJECT_SIZE, PAGE, PROT_RW, MAP_SHARED);

	EXPECT_ERRNO(EFAULT, futex(p, FUTEX_WAKE, 1));
}

TEST_F(gup, direct_io_both_ways)
{
	char *from = map_shared(&self->obj), *to = from + huge_size() - PAGE;
	char *copy = map_private(&self->obj) + 8 * PAGE;
	int disk;

	REQUIRE(NEED_DISK);
	disk = open(scratch_dir(), O_TMPFILE | O_RDWR | O_DIRECT, 0600);
	ASSERT_OK(disk);

	number_pages(self->obj.fd, 3);
	ASSERT_EQ(4 * PAGE, pwrite(disk, from, 4 * PAGE, 0));
	ASSERT_EQ(4 * PAGE, pread(disk, to, 4 * PAGE, 0));
	ASSERT_EQ(4 * PAGE, pread(disk, copy, 4 * PAGE, 0));
	for (int i = 0; i < 4; i++) {
		EXPECT_TRUE(all_bytes(to + i * PAGE, (i + 1) % 4, PAGE));
		EXPECT_TRUE(all_bytes(copy + i * PAGE, (i + 1) % 4, PAGE));
	}
	EXPECT_EQ(2, byte_at(self->obj.fd, huge_size()));
	EXPECT_EQ(0, byte_at(self->obj.fd, 8 * PAGE));
}

TEST_F(gup, vmspliced_page_outlives_a_shrink)
{
	struct iovec page = { map_shared(&self->obj), PAGE };
	char buffer[PAGE];
	int pipes[2];

	number_pages(self->obj.fd, 1);
	ASSERT_OK(pipe(pipes));
	ASSERT_EQ(PAGE, vmsplice(pipes[1], &page, 1, 0));
	ASSERT_OK(object_resize(&self->obj, 0));
	ASSERT_EQ(PAGE, read(pipes[0], buffer, PAGE));
	EXPECT_TRUE(all_bytes(buffer, 1, PAGE));
}

TEST_F(gup, ptrace_peek_and_poke)
{
	char *shared = map_shared(&self->obj);
	char *text = map_range(self->obj.fd, 0, OBJECT_SIZE, PROT_READ, MAP_PRIVATE);
	pid_t child = child_fork();
	long word;

	if (!child)
		_exit(ptrace(PTRACE_TRACEME, 0, NULL, NULL) ?: raise(SIGSTOP) ?: text[0]);
	ASSERT_EQ(child, waitpid(child, NULL, 0));

	number_pages(self->obj.fd, 1);
	word = ptrace(PTRACE_PEEKDATA, child, shared, NULL);
	EXPECT_TRUE(all_bytes(&word, 1, sizeof(word)));
	memset(&word, 9, sizeof(word));
	EXPECT_OK(ptrace(PTRACE_POKEDATA, child, shared + PAGE, word));
	/* As a debugger sets a breakpoint: in a copy, whatever the protection. */
	EXPECT_OK(ptrace(PTRACE_POKETEXT, child, text, word));
	ASSERT_OK(ptrace(PTRACE_DETACH, child, NULL, NULL));
	EXPECT_EQ(9, child_wait(child));
	EXPECT_EQ(1, shared[0]);
	EXPECT_EQ(9, shared[PAGE]);
}

TEST_F(gup, process_vm_read_and_write)
{
	char *p = map_shared(&self->obj), text[] = "remote";
	struct iovec local = { text, 6 }, remote = { p + huge_size() - 3, 6 };
	pid_t child = child_fork();

	if (!child)
		_exit(pause());
	ASSERT_EQ(6, process_vm_writev(child, &local, 1, &remote, 1, 0));
	EXPECT_EQ(0, memcmp(remote.iov_base, "remote", 6));
	p[huge_size()] = 'O';
	ASSERT_EQ(6, process_vm_readv(child, &local, 1, &remote, 1, 0));
	EXPECT_STREQ("remOte", text);

	ASSERT_OK(object_resize(&self->obj, 0));
	EXPECT_ERRNO(EFAULT, process_vm_readv(child, &local, 1, &remote, 1, 0));
	kill(child, SIGKILL);
	child_wait(child);
}

static int dump_core(struct object *obj, const char *dir)
{
	struct rlimit unlimited = { RLIM_INFINITY, RLIM_INFINITY };

	/* Only shared mappings: those of unlinked files, and those of others. */
	if (chdir(dir) || setrlimit(RLIMIT_CORE, &unlimited) ||
	    write_text("0xa", "/proc/self/coredump_filter"))
		return errno;
	map_range(obj->fd, OBJECT_SIZE - PAGE, 2 * PAGE, PROT_RW, MAP_SHARED);
	return raise(SIGQUIT);
}

TEST_F(gup, core_dump_holds_the_contents)
{
	char dir[] = "/tmp/altmmap.XXXXXX", pattern[PATH_MAX], secret[64];
	int status, fd;

	read_text(pattern, sizeof(pattern), "/proc/sys/kernel/core_pattern");
	if (strcmp(pattern, "core\n") || read_number("/proc/sys/kernel/core_uses_pid"))
		SKIP(return, "core dumps do not go to ./core");
	prng_fill(&(uint64_t){ 1 }, secret, sizeof(secret));
	ASSERT_EQ(sizeof(secret), pwrite(self->obj.fd, secret, sizeof(secret), OBJECT_SIZE - PAGE));

	ASSERT_NE(NULL, mkdtemp(dir));
	signal(SIGQUIT, SIG_DFL);
	status = IN_CHILD(dump_core(&self->obj, dir));
	snprintf(pattern, sizeof(pattern), "%s/core", dir);
	fd = open(pattern, O_RDONLY);
	unlink(pattern);
	rmdir(dir);

	ASSERT_EQ(128 + SIGQUIT, status);
	ASSERT_NE(-1, fd);
	EXPECT_NE(NULL, memmem(map_range(fd, 0, size_of(fd), PROT_READ, MAP_SHARED), size_of(fd),
			       secret, sizeof(secret)));
}

/* Submits one request to a new ring, and returns its result. */
static int ring_run(int ring, const struct io_uring_params *params, struct io_uring_sqe sqe)
{
	size_t length = params->sq_off.array + sizeof(__u32);
	char *rings = map_range(ring, IORING_OFF_SQ_RING, length, PROT_RW, MAP_SHARED);

	memcpy(map_range(ring, IORING_OFF_SQES, sizeof(sqe), PROT_RW, MAP_SHARED), &sqe,
	       sizeof(sqe));
	__atomic_store_n((__u32 *)(rings + params->sq_off.tail), 1, __ATOMIC_RELEASE);
	if (syscall(SYS_io_uring_enter, ring, 1, 1, IORING_ENTER_GETEVENTS, NULL, 0) != 1)
		die("io_uring_enter");
	return ((struct io_uring_cqe *)(rings + params->cq_off.cqes))->res;
}

TEST_F(gup, io_uring_plain_buffer)
{
	struct io_uring_params params = { 0 };
	int ring = syscall(SYS_io_uring_setup, 1, &params);
	char *p = map_shared(&self->obj) + huge_size();

	REQUIRE(NEED_IO_URING);
	ASSERT_OK(ring);
	number_pages(self->obj.fd, 2);
	EXPECT_EQ(PAGE, ring_run(ring, &params, (struct io_uring_sqe) {
		.opcode = IORING_OP_READ, .fd = self->obj.fd, .off = PAGE,
		.addr = (uintptr_t)p, .len = PAGE,
	}));
	EXPECT_TRUE(all_bytes(p, 2, PAGE));
}

TEST_F(gup, io_uring_fixed_buffer)
{
	struct iovec buffer = { map_shared(&self->obj), 2 * PAGE };
	struct io_uring_params params = { 0 };
	int ring = syscall(SYS_io_uring_setup, 1, &params);
	int source = memfd_create("source", 0), refusal = 0;

	REQUIRE(NEED_IO_URING);
	/* Before 6.5, io_uring took no file but tmpfs's and hugetlbfs's. */
	if (variant->way != WAY_TMPFS && !kernel_at_least(6, 5))
		refusal = EOPNOTSUPP;
	else if (variant->way != WAY_TMPFS && !(variant->mode & ALTMMAP_UNTRACKED))
		refusal = EFAULT;
	ASSERT_ERRNO(refusal, syscall(SYS_io_uring_register, ring, IORING_REGISTER_BUFFERS,
				      &buffer, 1));
	if (refusal)
		return;

	number_pages(source, 2);
	EXPECT_EQ(2 * PAGE, ring_run(ring, &params, (struct io_uring_sqe) {
		.opcode = IORING_OP_READ_FIXED, .fd = source,
		.addr = (uintptr_t)buffer.iov_base, .len = 2 * PAGE,
	}));
	EXPECT_EQ(2, byte_at(self->obj.fd, PAGE));
	/* The pin has to survive the pages' removal. */
	EXPECT_OK(object_resize(&self->obj, 0));
}

TEST_HARNESS_MAIN
