// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>
#include <grp.h>
#include <limits.h>
#include <pthread.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "util.h"

#define USED_MEMORY_PATH "/sys/class/misc/altmmap-control/used_memory"

static long pmd_size;
static long long first_max_memory;

/* Before the harness forks, so that every process has the values. */
static void __attribute__((constructor)) util_init(void)
{
	pmd_size = read_number("/sys/kernel/mm/transparent_hugepage/hpage_pmd_size");
	if (pmd_size < 0)
		pmd_size = PAGE / sizeof(uint64_t) * PAGE;
	first_max_memory = read_number(MAX_MEMORY_PATH);
}

void die(const char *what)
{
	fprintf(stderr, "# %s: %s\n", what, strerror(errno));
	abort();
}

long page_size(void)
{
	return getpagesize();
}

long huge_size(void)
{
	return pmd_size;
}

bool kernel_at_least(int major, int minor)
{
	struct utsname name;
	int x, y;

	if (uname(&name) || sscanf(name.release, "%d.%d", &x, &y) != 2)
		die("uname");
	return x > major || (x == major && y >= minor);
}

bool all_bytes(const void *p, int value, size_t length)
{
	const unsigned char *bytes = p;

	return !length ||
	       (bytes[0] == (unsigned char)value && !memcmp(bytes, bytes + 1, length - 1));
}

int byte_at(int fd, off_t offset)
{
	unsigned char byte;

	return pread(fd, &byte, 1, offset) == 1 ? byte : -1;
}

off_t size_of(int fd)
{
	struct stat st;

	return fstat(fd, &st) ? -1 : st.st_size;
}

static __thread void *volatile fault_exit;	/* a sigjmp_buf */
static __thread struct fault last_fault;

static void on_fault(int signo, siginfo_t *info, void *context)
{
	if (!fault_exit) {
		signal(signo, SIG_DFL);
		raise(signo);
		return;
	}
	last_fault = (struct fault) { signo, info->si_code, info->si_addr };
	siglongjmp(fault_exit, 1);
}

static void catch_faults(void)
{
	/* With SA_NODEFER there is no signal mask to restore after the jump. */
	struct sigaction action = {
		.sa_sigaction = on_fault,
		.sa_flags = SA_SIGINFO | SA_NODEFER,
	};

	if (sigaction(SIGSEGV, &action, NULL) || sigaction(SIGBUS, &action, NULL))
		die("sigaction");
}

struct fault try_call(void (*fn)(void *), void *arg)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	sigjmp_buf env;

	pthread_once(&once, catch_faults);
	last_fault = (struct fault) { 0 };
	if (!sigsetjmp(env, 0)) {
		fault_exit = env;
		fn(arg);
	}
	fault_exit = NULL;
	return last_fault;
}

static void load(void *p)
{
	last_fault.value = __atomic_load_n((unsigned char *)p, __ATOMIC_RELAXED);
}

struct fault try_load(const void *p)
{
	return try_call(load, (void *)p);
}

struct store {
	unsigned char *p;
	unsigned char value;
};

static void store(void *arg)
{
	struct store *what = arg;

	__atomic_store_n(what->p, what->value, __ATOMIC_RELAXED);
}

struct fault try_store(void *p, int value)
{
	return try_call(store, &(struct store) { p, value });
}

pid_t child_fork(void)
{
	pid_t parent = getpid(), pid = fork();

	if (pid < 0)
		die("fork");
	if (!pid && (prctl(PR_SET_PDEATHSIG, SIGKILL) || getppid() != parent))
		_exit(127);
	return pid;
}

int child_wait(pid_t pid)
{
	int status;

	if (TEMP_FAILURE_RETRY(waitpid(pid, &status, 0)) != pid)
		die("waitpid");
	return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

int child_run(int (*fn)(void *), void *arg)
{
	return IN_CHILD(fn(arg));
}

int become_user(uid_t uid, gid_t gid)
{
	if (setgroups(0, NULL) || setresgid(gid, gid, gid) || setresuid(uid, uid, uid))
		return -1;
	/* Changing user clears both; /proc/self/fd needs the first. */
	return prctl(PR_SET_DUMPABLE, 1) ?: prctl(PR_SET_PDEATHSIG, SIGKILL);
}

#define FORMAT_PATH(name, format) do {				\
	va_list args;						\
								\
	va_start(args, format);					\
	vsnprintf(name, sizeof(name), format, args);		\
	va_end(args);						\
} while (0)

int read_text(char *text, size_t size, const char *path, ...)
{
	char name[PATH_MAX];
	size_t length = 0;
	ssize_t n;
	int fd;

	FORMAT_PATH(name, path);
	fd = open(name, O_RDONLY);
	if (fd < 0)
		return -1;
	while ((n = read(fd, text + length, size - 1 - length)) > 0)
		length += n;
	close(fd);
	text[length] = '\0';
	return n < 0 ? -1 : length;
}

int write_text(const char *text, const char *path, ...)
{
	char name[PATH_MAX];
	ssize_t n;
	int fd;

	FORMAT_PATH(name, path);
	fd = open(name, O_WRONLY | O_TRUNC);
	if (fd < 0)
		return -1;
	n = write(fd, text, strlen(text));
	close(fd);
	return n < 0 ? -1 : 0;
}

long long read_number(const char *path, ...)
{
	char name[PATH_MAX];

	FORMAT_PATH(name, path);
	return read_field("", "%s", name);
}

int write_number(long long value, const char *path, ...)
{
	char name[PATH_MAX], text[24];

	FORMAT_PATH(name, path);
	snprintf(text, sizeof(text), "%lld", value);
	return write_text(text, "%s", name);
}

long long read_field(const char *key, const char *path, ...)
{
	char name[PATH_MAX], line[256];
	long long value = -1;
	FILE *file;

	FORMAT_PATH(name, path);
	file = fopen(name, "r");
	if (!file)
		return -1;
	while (fgets(line, sizeof(line), file)) {
		if (!strncmp(line, key, strlen(key)) &&
		    sscanf(line + strlen(key), "%lld", &value) == 1)
			break;
	}
	fclose(file);
	return value;
}

long long used_memory(void)
{
	return read_number(USED_MEMORY_PATH);
}

int max_memory_leave(long long bytes)
{
	return write_number(used_memory() + bytes, MAX_MEMORY_PATH);
}

int max_memory_restore(void)
{
	return write_number(first_max_memory, MAX_MEMORY_PATH);
}

uint64_t test_seed(void)
{
	const char *given = getenv("ALTMMAP_SEED");
	unsigned long long seed;

	seed = given && *given ? strtoull(given, NULL, 0) : (uint32_t)(time(NULL) * getpid());
	fprintf(stderr, "# SEED=%llu\n", seed);
	return seed;
}

/* SplitMix64. */
uint64_t prng_next(uint64_t *state)
{
	uint64_t x = *state += 0x9e3779b97f4a7c15ULL;

	x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9ULL;
	x = (x ^ (x >> 27)) * 0x94d049bb133111ebULL;
	return x ^ (x >> 31);
}

uint64_t prng_below(uint64_t *state, uint64_t bound)
{
	return prng_next(state) % bound;
}

void prng_fill(uint64_t *state, void *p, size_t length)
{
	for (size_t done = 0; done < length; done += sizeof(uint64_t)) {
		uint64_t x = prng_next(state);

		memcpy(p + done, &x, length - done < sizeof(x) ? length - done : sizeof(x));
	}
}
