/* SPDX-License-Identifier: GPL-2.0 */
/* What every test needs and the harness lacks. */
#ifndef SELFTESTS_UTIL_H
#define SELFTESTS_UTIL_H

#include <errno.h>
#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/types.h>

#define KiB		1024LL
#define MiB		(1024 * KiB)
#define GiB		(1024 * MiB)
#define TiB		(1024 * GiB)
#define PAGE		page_size()
#define PROT_RW		(PROT_READ | PROT_WRITE)

/* The errno of a call that returned -1 or MAP_FAILED; 0 if it succeeded. */
#define ERRNO_OF(call)		((long)(call) == -1 ? errno : 0)
#define ASSERT_OK(call)		ASSERT_EQ(0, ERRNO_OF(call))
#define EXPECT_OK(call)		EXPECT_EQ(0, ERRNO_OF(call))
#define ASSERT_ERRNO(error, call)	ASSERT_EQ(error, ERRNO_OF(call))
#define EXPECT_ERRNO(error, call)	EXPECT_EQ(error, ERRNO_OF(call))

/* Prints @what with errno and aborts, which fails the test. */
_Noreturn void die(const char *what);

long page_size(void);
/* The size of a PMD mapping. */
long huge_size(void);
bool kernel_at_least(int major, int minor);
bool all_bytes(const void *p, int value, size_t length);
/* The byte at @offset by pread(2), or -1. */
int byte_at(int fd, off_t offset);
/* st_size, or -1. */
off_t size_of(int fd);

/* What one access did. Any thread may try one. */
struct fault {
	int signo;	/* 0, SIGSEGV or SIGBUS */
	int code;	/* si_code */
	void *addr;	/* si_addr */
	int value;	/* the byte that try_load() read */
};

struct fault try_call(void (*fn)(void *), void *arg);
struct fault try_load(const void *p);
struct fault try_store(void *p, int value);

/*
 * fork(2), but the child dies with its parent. It should end with _exit() and
 * not use ASSERT_*().
 */
pid_t child_fork(void);
/* The child's exit status, or 128 + the signal that killed it. */
int child_wait(pid_t pid);
/* Runs @fn in a child, and returns as child_wait() does. */
int child_run(int (*fn)(void *), void *arg);

/* Evaluates an expression in a child; its value is the exit status. */
#define IN_CHILD(expression) ({			\
	pid_t child_ = child_fork();		\
						\
	if (!child_)				\
		_exit(expression);		\
	child_wait(child_);			\
})

/* Drops root, its groups and its capabilities for good. */
int become_user(uid_t uid, gid_t gid);

#define PRINTF_LIKE(n)	__attribute__((format(printf, n, n + 1)))

/* Small files, as in sysfs. The last arguments format the path. */
PRINTF_LIKE(3) int read_text(char *text, size_t size, const char *path, ...);
PRINTF_LIKE(2) int write_text(const char *text, const char *path, ...);
PRINTF_LIKE(1) long long read_number(const char *path, ...);
PRINTF_LIKE(2) int write_number(long long value, const char *path, ...);
/* The number after @key at the start of a line, as in /proc/self/status; or -1. */
PRINTF_LIKE(2) long long read_field(const char *key, const char *path, ...);

#define MAX_MEMORY_PATH	"/sys/module/altmmap/parameters/max_memory"

long long used_memory(void);
/*
 * Leaves room for @bytes more in all stores. Call max_memory_restore() from the
 * teardown: it works from any process of this program, and if nothing was set.
 */
int max_memory_leave(long long bytes);
int max_memory_restore(void);

/* ALTMMAP_SEED if set, else a fresh one. Printed, so that a failure can be repeated. */
uint64_t test_seed(void);
/* Any value of @state is a good seed. */
uint64_t prng_next(uint64_t *state);
uint64_t prng_below(uint64_t *state, uint64_t bound);
void prng_fill(uint64_t *state, void *p, size_t length);

#endif
