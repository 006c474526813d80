// SPDX-License-Identifier: GPL-2.0
/* demo_mmap NODE: show sharing, a private copy and SIGBUS. Exits with 1 if one is amiss. */

#include <err.h>
#include <fcntl.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static const char *node;
static size_t size;
static sigjmp_buf recovery;
static char *volatile fault_address;

/* Opens the node anew, and maps one page more than it has. */
static char *map(int flags)
{
	int fd = open(node, O_RDWR);
	struct stat st;
	char *start;

	if (fd < 0 || fstat(fd, &st))
		err(1, "%s", node);
	size = st.st_size;
	start = mmap(NULL, size + getpagesize(), PROT_READ | PROT_WRITE, flags, fd, 0);
	if (start == MAP_FAILED)
		err(1, "mmap");
	close(fd);
	return start;
}

static void show_sharing(const char *shared)
{
	pid_t child = fork();
	char expected[32];

	if (!child) {
		char *own = map(MAP_SHARED);

		sprintf(own, "hello from %d", getpid());
		printf("process %d maps %s and stores \"%s\"\n", getpid(), node, own);
		_exit(0);
	}
	if (child < 0 || wait(NULL) < 0)
		err(1, "fork");
	printf("process %d reads \"%s\" through its own mapping\n", getpid(), shared);
	sprintf(expected, "hello from %d", child);
	if (strcmp(shared, expected))
		errx(1, "the store was not shared");
}

static void show_private(const char *shared)
{
	char *private = map(MAP_PRIVATE);

	memcpy(private, "HELLO", 5);
	printf("a private mapping diverges to \"%s\"; the shared one keeps \"%s\"\n", private,
	       shared);
	if (*shared != 'h')
		errx(1, "the private store was shared");
}

static void on_sigbus(int number, siginfo_t *info, void *context)
{
	fault_address = info->si_addr;
	siglongjmp(recovery, 1);
}

static void show_sigbus(char *shared)
{
	struct sigaction action = { .sa_sigaction = on_sigbus, .sa_flags = SA_SIGINFO };

	sigaction(SIGBUS, &action, NULL);
	if (!sigsetjmp(recovery, 1)) {
		*(volatile char *)(shared + size) = 1;
		errx(1, "a store past the end succeeded");
	}
	printf("a store past the end gets SIGBUS, at offset %td\n", fault_address - shared);
}

int main(int argc, char **argv)
{
	char *shared;

	if (argc != 2)
		errx(2, "usage: demo_mmap NODE");
	node = argv[1];
	setlinebuf(stdout);
	shared = map(MAP_SHARED);
	show_sharing(shared);
	show_private(shared);
	show_sigbus(shared);
	return 0;
}
