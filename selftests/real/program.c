// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>
#include <libaltmmap.h>
#include <linux/btrfs.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

#include "program.h"

#define FIRST_SIZE	5000
#define MAX_LENGTH	(16 * KiB)
#define RANDOM_CALLS	14
#define COUNT(array)	(sizeof(array) / sizeof(*(array)))

enum action {
	CREATE, MKDIR, UNLINK, RMDIR, LINK, RENAME, EXCHANGE, TMPFILE,
	WRITE, APPEND, TRUNCATE, PUNCH, STORE, FSYNC, FDATASYNC, DIRSYNC, FAILED_FSYNC,
	/* The rest do what a kernel may do unasked, so the model is not told of them. */
	WRITEBACK, COMMIT, FLUSH, SPOIL, SETTLE,
};

/* Arguments: a file, a directory, any name, a name to go to, an offset and a length. */
static const struct verb {
	const char *name, *arguments;
	int weight;		/* in random programs */
} verbs[] = {
	[CREATE] =	 { "create", "f", 4 },
	[MKDIR] =	 { "mkdir", "d", 2 },
	[UNLINK] =	 { "unlink", "f", 3 },
	[RMDIR] =	 { "rmdir", "d", 1 },
	[LINK] =	 { "link", "ft", 3 },
	[RENAME] =	 { "rename", "nt", 4 },
	[EXCHANGE] =	 { "exchange", "nt", 1 },
	[TMPFILE] =	 { "tmpfile", "", 1 },
	[WRITE] =	 { "write", "fol", 5 },
	[APPEND] =	 { "append", "fl", 5 },
	[TRUNCATE] =	 { "truncate", "fo", 3 },
	[PUNCH] =	 { "punch", "fol", 2 },
	[STORE] =	 { "store", "fol", 2 },		/* through a mapping, with msync */
	[FSYNC] =	 { "fsync", "f", 4 },
	[FDATASYNC] =	 { "fdatasync", "f", 4 },
	[DIRSYNC] =	 { "dirsync", "d", 3 },
	[FAILED_FSYNC] = { "failed-fsync", "f" },	/* after "spoil" */
	[WRITEBACK] =	 { "writeback", "fol", 5 },	/* a length of 0 is the rest */
	[COMMIT] =	 { "commit", "", 4 },		/* of the journal, with no write-back */
	[FLUSH] =	 { "flush", "", 2 },		/* of the disk's cache */
	[SPOIL] =	 { "spoil", "f" },		/* write-back to a broken disk */
	[SETTLE] =	 { "settle", "" },		/* write-back of everything */
};

static const char *const files[] = { "f", "g", "h", "a/x", "a/y", "b/x", "c/x", "a/c/x", "-" };
static const char *const dirs[] = { ".", "a", "b", "c", "a/c" };

static int put(int fd, int byte, off_t offset, size_t length)
{
	static char bytes[MAX_LENGTH];

	memset(bytes, byte, length);
	return pwrite(fd, bytes, length, offset) == length ? 0 : -1;
}

static int store(int fd, int byte, off_t offset, size_t length)
{
	off_t start = offset - offset % PAGE;
	size_t span = offset + length - start;
	char *map;
	int ret;

	if (offset + length > size_of(fd))
		return -1;
	map = mmap(NULL, span, PROT_RW, MAP_SHARED, fd, start);
	if (map == MAP_FAILED)
		return -1;
	memset(map + (offset - start), byte, length);
	ret = msync(map, span, MS_SYNC);
	munmap(map, span);
	return ret;
}

static int write_back(int fd, off_t offset, off_t length)
{
	return sync_file_range(fd, offset, length, SYNC_FILE_RANGE_WRITE_AND_WAIT);
}

/* ext4 and xfs commit all that came before a change that is synced. */
static int commit(int root)
{
	__u64 transaction;

	if (!ioctl(root, BTRFS_IOC_START_SYNC, &transaction))
		return ioctl(root, BTRFS_IOC_WAIT_SYNC, &transaction);
	return fchmod(root, 0755) ?: fsync(root);
}

/*
 * The write has to fail before the disk is mended, and btrfs may leave it to a worker.
 * FIEMAP waits for it and, unlike sync_file_range(), leaves the error for the next fsync.
 */
static int spoil(const struct disk *disk, int fd)
{
	struct fiemap map = { .fm_length = FIEMAP_MAX_OFFSET, .fm_flags = FIEMAP_FLAG_SYNC };

	if (disk_break_all(disk))
		return -1;
	return ERRNO_OF(ioctl(fd, FS_IOC_FIEMAP, &map)) == EIO ? 0 : -1;
}

static int fail_fsync(const struct place *place, int fd)
{
	struct altmmap_cut cut = { .at_sync = 1, .flags = ALTMMAP_CUT_FAIL };

	if (!place->disk && altmmap_cut_power(place->dir, &cut, sizeof(cut)))
		return -1;
	return ERRNO_OF(fsync(fd)) == EIO ? 0 : -1;
}

static int call_on(int fd, const struct call *call, int byte, const struct place *place)
{
	switch (call->verb - verbs) {
	case WRITE:
		return put(fd, byte, call->offset, call->length);
	case APPEND:
		return put(fd, byte, size_of(fd), call->length);
	case TRUNCATE:
		return ftruncate(fd, call->offset);
	case PUNCH:
		return fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, call->offset,
				 call->length);
	case STORE:
		return store(fd, byte, call->offset, call->length);
	case FSYNC:
	case DIRSYNC:
	case FLUSH:
		return fsync(fd);
	case FDATASYNC:
		return fdatasync(fd);
	case FAILED_FSYNC:
		return fail_fsync(place, fd);
	case WRITEBACK:
		return place->disk ? write_back(fd, call->offset, call->length) : 0;
	case COMMIT:
		return commit(fd);
	case SPOIL:
		return place->disk ? spoil(place->disk, fd) : 0;
	case SETTLE:
		return syncfs(fd);
	}
	return 0;
}

static int open_for(const struct call *call, const struct place *place)
{
	enum action action = call->verb - verbs;

	if (!*call->path)
		return open(action == FLUSH ? place->disk->device : place->disk->dir, O_RDONLY);
	if (action == CREATE)
		return *call->path == '-' ? -1 :
		       openat(place->dir, call->path, O_CREAT | O_EXCL | O_RDWR, 0644);
	if (*call->path == '-')
		return dup(place->unnamed);
	return openat(place->dir, call->path, action == DIRSYNC ? O_DIRECTORY : O_RDWR);
}

int program_call(const struct program *program, int index, struct place *place)
{
	const struct call *call = &program->calls[index];
	int dir = place->dir, fd, ret;

	switch (call->verb - verbs) {
	case MKDIR:
		return mkdirat(dir, call->path, 0755);
	case UNLINK:
		return unlinkat(dir, call->path, 0);
	case RMDIR:
		return unlinkat(dir, call->path, AT_REMOVEDIR);
	case LINK:
		if (*call->path == '-')
			return linkat(place->unnamed, "", dir, call->to, AT_EMPTY_PATH);
		return linkat(dir, call->path, dir, call->to, 0);
	case RENAME:
		return renameat(dir, call->path, dir, call->to);
	case EXCHANGE:
		return renameat2(dir, call->path, dir, call->to, RENAME_EXCHANGE);
	case TMPFILE:
		if (place->unnamed >= 0)
			return -1;
		place->unnamed = openat(dir, ".", O_TMPFILE | O_RDWR, 0644);
		return place->unnamed < 0 ? -1 : 0;
	}
	if (!*call->path && !place->disk)
		return 0;
	fd = open_for(call, place);
	if (fd < 0)
		return -1;
	ret = call_on(fd, call, 'A' + index, place);
	close(fd);
	return ret;
}

bool call_is(const struct call *call, const char *verb)
{
	return !strcmp(call->verb->name, verb);
}

void place_open(struct place *place, const char *mount, const struct disk *disk)
{
	static const char *const first[] = { "f", "g", "a/x" };
	int root = open(mount, O_DIRECTORY);

	if (mkdirat(root, "tree", 0755))
		die("making the folder");
	*place = (struct place) { openat(root, "tree", O_DIRECTORY), -1, disk };
	close(root);
	if (mkdirat(place->dir, "a", 0755) || mkdirat(place->dir, "b", 0755))
		die("making the first directories");
	for (int i = 0; i < COUNT(first); i++) {
		int fd = openat(place->dir, first[i], O_CREAT | O_WRONLY, 0644);

		if (put(fd, 'o', 0, FIRST_SIZE) || close(fd))
			die("making the first files");
	}
	if (syncfs(place->dir))
		die("syncfs");
}

void place_close(struct place *place)
{
	if (place->unnamed >= 0)
		close(place->unnamed);
	close(place->dir);
}

static void call_parse(struct call *call, char *text)
{
	const char *word = strtok(text, " ");

	for (call->verb = verbs; strcmp(call->verb->name, word);)
		if (++call->verb == verbs + COUNT(verbs))
			die(word);
	for (const char *kind = call->verb->arguments; *kind; kind++) {
		word = strtok(NULL, " ");
		if (!word)
			die(call->verb->name);
		if (strchr("ol", *kind))
			*(*kind == 'o' ? &call->offset : &call->length) = atol(word);
		else
			snprintf(*kind == 't' ? call->to : call->path, sizeof(call->path), "%s", word);
	}
	if (call->length > MAX_LENGTH)
		die("too long a write");
}

void program_parse(struct program *program, const char *text)
{
	char *copy = strdup(text), *rest = copy;

	*program = (struct program) {};
	while (rest && program->nr_calls < MAX_CALLS)
		call_parse(&program->calls[program->nr_calls++], strsep(&rest, ";|"));
	free(copy);
}

/* A bar stands after the calls that were @done. */
void program_print(const struct program *program, int done)
{
	printf("#");
	for (int i = 0; i < program->nr_calls; i++) {
		const struct call *call = &program->calls[i];

		printf("%s %s", i == done ? " |" : i ? ";" : "", call->verb->name);
		for (const char *kind = call->verb->arguments; *kind; kind++)
			if (strchr("ol", *kind))
				printf(" %ld", *kind == 'o' ? call->offset : call->length);
			else
				printf(" %s", *kind == 't' ? call->to : call->path);
	}
	printf("\n");
}

static const struct verb *random_verb(uint64_t *random)
{
	const struct verb *verb = verbs;
	int left = 0;

	for (int i = 0; i < COUNT(verbs); i++)
		left += verbs[i].weight;
	for (left = prng_below(random, left); left >= verb->weight; verb++)
		left -= verb->weight;
	return verb;
}

/* Up to three pages, and half of the time whole ones. */
static long random_bytes(uint64_t *random)
{
	return prng_below(random, 2) ? prng_below(random, 4) * DISK_BLOCK :
				       prng_below(random, 3 * DISK_BLOCK);
}

/* Calls often go on with the file of an earlier one, @last. */
static void random_arguments(struct call *call, const char *last, uint64_t *random)
{
	char kind = *call->verb->arguments;
	bool is_dir = kind == 'd' || (kind == 'n' && !prng_below(random, 4));

	call->offset = random_bytes(random);
	call->length = random_bytes(random) ?: call->verb != &verbs[WRITEBACK];
	/* ext4 can leave the size at the end of a hole, which a recording has only in pages. */
	if (call->verb == &verbs[PUNCH])
		call->length = roundup(call->offset + call->length, DISK_BLOCK) - call->offset;
	if (!kind)
		return;
	if (is_dir) {
		strcpy(call->path, dirs[prng_below(random, COUNT(dirs))]);
		strcpy(call->to, dirs[prng_below(random, COUNT(dirs))]);
	} else {
		strcpy(call->path, prng_below(random, 2) ? last : files[prng_below(random, COUNT(files))]);
		strcpy(call->to, files[prng_below(random, COUNT(files) - 1)]);
	}
}

/* Did @call take @name from a file, or give it to one that had another before? */
static bool changes_hands(const struct call *call, const char *name)
{
	bool moves = call->verb == &verbs[RENAME] || call->verb == &verbs[EXCHANGE];

	return ((moves || call->verb == &verbs[UNLINK]) && !strcmp(call->path, name)) ||
	       ((moves || call->verb == &verbs[LINK]) && !strcmp(call->to, name));
}

/* Is the call to come a rename from or to a name that has changed hands? */
static bool renames_again(const struct program *program)
{
	const struct call *next = &program->calls[program->nr_calls], *call;

	if (next->verb != &verbs[RENAME] && next->verb != &verbs[EXCHANGE])
		return false;
	for (call = program->calls; call < next; call++)
		if (changes_hands(call, next->path) || changes_hands(call, next->to))
			return true;
	return false;
}

void program_invent(struct program *program, struct place *place, uint64_t *random, bool rename_once)
{
	const char *last = "f";

	*program = (struct program) {};
	while (program->nr_calls < RANDOM_CALLS) {
		struct call *call = &program->calls[program->nr_calls];

		*call = (struct call) { random_verb(random) };
		for (int tries = 0; tries < 8; tries++) {
			random_arguments(call, last, random);
			if ((rename_once && renames_again(program)) ||
			    program_call(program, program->nr_calls, place))
				continue;
			if (call->verb == &verbs[TMPFILE])
				last = "-";
			else if (*call->path && *call->verb->arguments != 'd')
				last = strchr(call->verb->arguments, 't') ? call->to : call->path;
			program->nr_calls++;
			break;
		}
	}
	program->calls[program->nr_calls++] = (struct call) { &verbs[SETTLE] };
}
