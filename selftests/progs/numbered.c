// SPDX-License-Identifier: GPL-2.0
/*
 * Usage: numbered create|check|write SEED CUT
 *
 * The guest's half of host/crash_test.sh, on a file in the current directory that is
 * named "a", "b" or both. It recovers the file and prints "found N", with "mended" added
 * if it was a mix of states before, and "refused" if the journal beside the name was not
 * the one that it needed. Then, unless it only checks, it commits state after state for
 * ever and prints "committed N" for each. Between commits it renames and links the file.
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/xattr.h>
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
static void tell(const char *what, long long number, const char *note, const char *more)
{
	dprintf(STDOUT_FILENO, "%s %lld %s %s\n", what, number, note, more);
	tcdrain(STDOUT_FILENO);
}

static int attach(int file, const char *journal)
{
	struct altmmap_attach arg = { .file_fd = file, .journal_fd = open_or_exit(journal, O_RDWR | O_CREAT) };

	if (syncfs(file))
		err(1, "cannot sync %s", journal);
	return ioctl(open_or_exit(ALTMMAP_CONTROL_PATH, O_RDWR), ALTMMAP_IOC_ATTACH, &arg);
}

static int recover(int file, const char *name, bool *refused)
{
	char path[PATH_MAX] = "";
	int node;

	snprintf(path, sizeof(path), "%s.journal", name);
	node = attach(file, path);
	*refused = node < 0 && errno == EUCLEAN;
	memset(path, 0, sizeof(path));
	if (*refused && fgetxattr(file, ALTMMAP_MARK_XATTR, path, sizeof(path) - 1) > 9)
		node = attach(file, path + 9);
	if (node < 0)
		err(1, "attach");
	snprintf(path, sizeof(path), ALTMMAP_NODE_PREFIX "%d", node);
	return open_or_exit(path, O_RDWR);
}

/* One of the file's names. */
static const char *some_name(uint32_t choice)
{
	static const char * const names[] = { "a", "b" };

	return names[(choice + !!access(names[choice % 2], F_OK)) % 2];
}

static void change_names(uint32_t choice)
{
	const char *name = some_name(choice), *other = *name == 'a' ? "b" : "a";

	if (!access(other, F_OK) ? unlink(name) : choice & 2 ? link(name, other) : rename(name, other))
		err(1, "cannot change the name %s", name);
}

int main(int argc, char **argv)
{
	int file, node, flags = O_RDWR;
	int64_t before, number;
	const char *name;
	bool refused;
	uint64_t seed;
	char *map;

	if (argc != 4)
		errx(2, "usage: numbered create|check|write SEED CUT");
	seed = strtoull(argv[2], NULL, 0);
	if (!strcmp(argv[1], "create"))
		flags |= O_CREAT | O_EXCL;
	name = some_name(strtoul(argv[3], NULL, 0));
	file = open_or_exit(name, flags);
	if (flags & O_CREAT && (state_first(file, seed) || syncfs(file)))
		err(1, "cannot write the first state");

	before = state_of(file, seed);
	node = recover(file, name, &refused);
	number = state_of(file, seed);
	if (number < 0)
		errx(1, "the file is not in any one state");
	tell("found", number, before < 0 ? "mended" : "", refused ? "refused" : "");
	if (!strcmp(argv[1], "check"))
		return 0;

	map = mmap(NULL, STATE_MAX, PROT_READ | PROT_WRITE, MAP_SHARED, node, 0);
	while (map != MAP_FAILED && !state_commit(node, map, seed, ++number)) {
		tell("committed", number, "", "");
		change_names(state_hash(seed, number, STATE_BLOCKS + 1));
	}
	err(1, "cannot commit state %lld", (long long)number);
}
