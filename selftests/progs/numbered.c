// SPDX-License-Identifier: GPL-2.0
/*
 * Usage: numbered create|check|write SEED
 *
 * The guest's half of host/crash_test.sh, on "file" in the current directory.
 * It recovers the file and prints "found N", with "mended" added if it was a mix
 * of states before. Then, unless it only checks, it commits state after state
 * for ever and prints "committed N" for each.
 */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <termios.h>

#include "lib/states.h"

static int open_or_exit(const char *path, int flags)
{
	int fd = open(path, flags, 0600);

	if (fd < 0)
		err(1, "%s", path);
	return fd;
}

/* The host must have the line before anything else happens. */
static void tell(const char *what, long long number, const char *note)
{
	dprintf(STDOUT_FILENO, "%s %lld %s\n", what, number, note);
	tcdrain(STDOUT_FILENO);
}

static int recover(int file, int journal)
{
	struct altmmap_attach attach = { .file_fd = file, .journal_fd = journal };
	int node = ioctl(open_or_exit(ALTMMAP_CONTROL_PATH, O_RDWR), ALTMMAP_IOC_ATTACH, &attach);
	char path[32];

	if (node < 0)
		err(1, "attach");
	snprintf(path, sizeof(path), ALTMMAP_NODE_PREFIX "%d", node);
	return open_or_exit(path, O_RDWR);
}

int main(int argc, char **argv)
{
	int file, journal, node, flags = O_RDWR;
	int64_t before, number;
	uint64_t seed;
	char *map;

	if (argc != 3)
		errx(2, "usage: numbered create|check|write SEED");
	seed = strtoull(argv[2], NULL, 0);
	if (!strcmp(argv[1], "create"))
		flags |= O_CREAT | O_EXCL;
	file = open_or_exit("file", flags);
	journal = open_or_exit("file.journal", flags);
	if (flags & O_CREAT && (state_first(file, seed) || syncfs(file)))
		err(1, "cannot write the first state");

	before = state_of(file, seed);
	node = recover(file, journal);
	number = state_of(file, seed);
	if (number < 0)
		errx(1, "the file is not in any one state");
	tell("found", number, before < 0 ? "mended" : "");
	if (!strcmp(argv[1], "check"))
		return 0;

	map = mmap(NULL, STATE_MAX, PROT_READ | PROT_WRITE, MAP_SHARED, node, 0);
	while (map != MAP_FAILED && !state_commit(node, map, seed, ++number))
		tell("committed", number, "");
	err(1, "cannot commit state %lld", (long long)number);
}
