// SPDX-License-Identifier: GPL-2.0
/*
 * Random operations in a folder that "altmmapctl powercut --arm --strict" has armed,
 * then a cut, and what is left compared with a model that keeps every version.
 * Each inode's owner is its number in the model, since a cut may make it anew.
 *
 * ALTMMAP_SEED repeats a run, and ALTMMAP_STRICT_CUTS makes it longer.
 */

#include <dirent.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <kselftest_harness.h>

#include "lib/feature.h"
#include "lib/subject.h"

#define NAMES		3	/* in each directory: a, b, c */
#define NODES		128
#define STEPS		48	/* at most, between two cuts */
#define MOST_BYTES	(20 * ALTMMAP_SECTOR)
#define FIRST_UID	61000

enum { NOTHING, ROOT };

struct contents {
	off_t size;
	char bytes[MOST_BYTES];		/* zero beyond the size */
};

struct node {
	mode_t type;			/* 0 if this number is free */
	struct contents *versions;	/* of a file: as last synced, and each one since */
	int nr_versions;
	ino_t met;			/* after the cut, as this inode */
};

struct slot {
	int dir, name;
};

/* A directory operation gives one or two names a new meaning. */
struct op {
	struct slot slots[2];
	int nodes[2];
	int count;
	bool moves_dir;
	bool durable;
	bool needs[STEPS];
};

static struct node nodes[NODES];
static struct op ops[STEPS];
static int nr_ops;
/* What each name stood for at the last cut, stands for now, and was found to after this cut. */
static int base[NODES][NAMES], live[NODES][NAMES], left[NODES][NAMES];
static uint64_t random_state;
static char *story;
static FILE *teller;
static unsigned int met_partial, met_torn;

#define AT(tree, slot)	((tree)[(slot).dir][(slot).name])

#define check(condition, ...) do {					\
	if (!(condition)) {						\
		fflush(teller);						\
		fprintf(stderr, "%s# ", story);				\
		fprintf(stderr, __VA_ARGS__);				\
		fputc('\n', stderr);					\
		abort();						\
	}								\
} while (0)

#define must(call) ({ int result_ = (call); check(result_ >= 0, #call ": %m"); result_; })

static int below(int bound)
{
	return prng_below(&random_state, bound);
}

static bool is_dir(int node)
{
	return nodes[node].type == S_IFDIR;
}

/* A name of @node; its directory is NOTHING if there is none. */
static struct slot slot_of(int node)
{
	for (int dir = ROOT; dir < NODES; dir++)
		for (int name = 0; name < NAMES; name++)
			if (live[dir][name] == node)
				return (struct slot) { dir, name };
	return (struct slot) {};
}

static char *slot_path(char *path, struct slot slot)
{
	if (slot.dir == ROOT)
		strcpy(path, ".");
	else
		slot_path(path, slot_of(slot.dir));
	return strcat(path, (char []) { '/', 'a' + slot.name, 0 });
}

#define PATH(slot) slot_path((char [2 * NODES + 4]) {}, slot)

/* Often one that a recent operation touched, or operations would seldom depend on each other. */
static int pick_node(mode_t type)
{
	int pick = NOTHING, seen = 0;

	for (int i = nr_ops - 1; i >= 0 && below(5); i--) {
		int end = below(ops[i].count);
		int node = below(2) ? ops[i].nodes[end] : ops[i].slots[end].dir;

		if (nodes[node].type == type && (node == ROOT || slot_of(node).dir))
			return node;
	}
	for (int node = ROOT; node < NODES; node++)
		if (nodes[node].type == type && (node == ROOT || slot_of(node).dir) && !below(++seen))
			pick = node;
	return pick;
}

/* Mostly one that is @taken, or mostly one that is not. */
static struct slot pick_slot(bool taken)
{
	struct slot slot;
	int tries = 4;

	do {
		slot = (struct slot) { pick_node(S_IFDIR), below(NAMES) };
	} while (!!AT(live, slot) != taken && --tries);
	return slot;
}

static int op_sets(const struct op *op, struct slot slot)
{
	for (int i = 0; i < op->count; i++)
		if (op->slots[i].dir == slot.dir && op->slots[i].name == slot.name)
			return op->nodes[i];
	return -1;
}

static bool op_is_in(const struct op *op, int dir)
{
	return op->slots[0].dir == dir || op->slots[op->count - 1].dir == dir;
}

/* Whether @op made @dir, or the directory that @dir was made in, and so on. */
static bool op_leads_to(const struct op *op, int dir)
{
	for (int i = 0; i < nr_ops; i++)
		if (ops[i].count == 1 && ops[i].nodes[0] == dir)
			return op == &ops[i] || op_leads_to(op, ops[i].slots[0].dir);
	return false;
}

static bool op_needs(const struct op *op, const struct op *older)
{
	bool crosses = op->count == 2 && op->slots[0].dir != op->slots[1].dir;

	for (int i = 0; i < op->count; i++) {
		int old = AT(live, op->slots[i]);
		bool removed = is_dir(old) && old != op->nodes[0] && old != op->nodes[1];

		if (op_sets(older, op->slots[i]) >= 0 || (removed && op_is_in(older, old)) ||
		    (crosses && op->nodes[i] && op_leads_to(older, op->slots[i].dir)))
			return true;
	}
	return op->moves_dir && older->moves_dir;
}

static void op_add(struct op op)
{
	for (int i = 0; i < nr_ops; i++)
		op.needs[i] = op_needs(&op, &ops[i]);
	for (int i = 0; i < op.count; i++)
		AT(live, op.slots[i]) = op.nodes[i];
	ops[nr_ops++] = op;
}

static void op_sync(int index)
{
	if (ops[index].durable)
		return;
	ops[index].durable = true;
	for (int i = 0; i < index; i++)
		if (ops[index].needs[i])
			op_sync(i);
}

static struct contents *newest(int file)
{
	return &nodes[file].versions[nodes[file].nr_versions - 1];
}

static struct contents *new_version(int file)
{
	struct contents *old = newest(file);

	nodes[file].nr_versions++;
	return memcpy(old + 1, old, sizeof(*old));
}

static void file_sync(int file)
{
	memmove(nodes[file].versions, newest(file), sizeof(struct contents));
	nodes[file].nr_versions = 1;
}

static void sync_everything(void)
{
	for (int i = 0; i < nr_ops; i++)
		op_sync(i);
	for (int node = ROOT; node < NODES; node++)
		if (nodes[node].type == S_IFREG)
			file_sync(node);
}

static void step_create(void)
{
	static const mode_t types[] = { S_IFREG, S_IFREG, S_IFREG, S_IFDIR, S_IFDIR, S_IFLNK };
	mode_t type = types[below(ARRAY_SIZE(types))];
	struct slot slot = pick_slot(false);
	char *path = PATH(slot), target[16];
	int node = ROOT;

	while (node < NODES && nodes[node].type)
		node++;
	if (node == NODES || AT(live, slot))
		return;
	fprintf(teller, "# create %s: node %d, type %#o\n", path, node, type);
	sprintf(target, "to-%d", node);
	must(type == S_IFDIR ? mkdir(path, 0755) : type == S_IFLNK ? symlink(target, path) :
								     mknod(path, type | 0644, 0));
	must(lchown(path, FIRST_UID + node, -1));
	nodes[node] = (struct node) { type, calloc(STEPS + 1, sizeof(struct contents)), 1 };
	op_add((struct op) { { slot }, { node }, 1 });
}

static void step_link(void)
{
	struct slot from = pick_slot(true), to = pick_slot(false);
	int node = AT(live, from);

	if (!node || is_dir(node) || AT(live, to))
		return;
	fprintf(teller, "# link %s %s\n", PATH(from), PATH(to));
	must(link(PATH(from), PATH(to)));
	op_add((struct op) { { to }, { node }, 1 });
}

static void step_remove(void)
{
	struct slot slot = pick_slot(true);

	if (remove(PATH(slot))) {
		check(errno == ENOENT || errno == ENOTEMPTY, "remove: %m");
		return;
	}
	fprintf(teller, "# remove %s\n", PATH(slot));
	op_add((struct op) { { slot }, { NOTHING }, 1 });
}

static void step_rename(void)
{
	bool exchange = !below(3);
	struct slot from = pick_slot(true), to = pick_slot(exchange || below(2));
	int node = AT(live, from), back = exchange ? AT(live, to) : NOTHING;

	if (node == AT(live, to))
		return;
	if (renameat2(AT_FDCWD, PATH(from), AT_FDCWD, PATH(to), exchange ? RENAME_EXCHANGE : 0)) {
		check(errno == ENOENT || errno == ENOTEMPTY || errno == EISDIR || errno == ENOTDIR ||
		      errno == EINVAL, "rename: %m");
		return;
	}
	fprintf(teller, "# %s %s %s\n", exchange ? "exchange" : "rename", PATH(from), PATH(to));
	op_add((struct op) { { from, to }, { back, node }, 2,
			     from.dir != to.dir && (is_dir(node) || is_dir(back)) });
}

static void step_file(void)
{
	int file = pick_node(S_IFREG), what = below(8), offset = below(MOST_BYTES), fd;
	int length = 1 + below(MIN(MOST_BYTES - offset, 6 * ALTMMAP_SECTOR));
	struct contents *now;
	char *path;

	if (!file)
		return;
	path = strdupa(PATH(slot_of(file)));
	fd = must(open(path, O_RDWR));
	if (!what) {
		fprintf(teller, "# fsync %s\n", path);
		must(below(2) ? fsync(fd) : fdatasync(fd));
		file_sync(file);
	} else if (what < 3) {
		fprintf(teller, "# truncate %s to %d\n", path, offset);
		must(ftruncate(fd, offset));
		now = new_version(file);
		memset(now->bytes + offset, 0, MOST_BYTES - offset);
		now->size = offset;
	} else {
		fprintf(teller, "# write %s at %d+%d\n", path, offset, length);
		now = new_version(file);
		memset(now->bytes + offset, below(8) ? 1 + below(255) : 0, length);
		now->size = MAX(now->size, offset + length);
		check(pwrite(fd, now->bytes + offset, length, offset) == length, "write: %m");
	}
	close(fd);
}

static void step_sync(void)
{
	int dir = pick_node(S_IFDIR), fd;
	char *path = strdupa(dir == ROOT ? "." : PATH(slot_of(dir)));
	bool all = !below(8);

	fprintf(teller, "# %s %s\n", all ? "syncfs" : "fsync", path);
	fd = must(open(path, O_RDONLY));
	must(all ? syncfs(fd) : fsync(fd));
	close(fd);
	if (all)
		sync_everything();
	for (int i = 0; i < nr_ops; i++)
		if (op_is_in(&ops[i], dir))
			op_sync(i);
}

/* The size and each sector have to be those of some version. Then that is the only one. */
static void check_file(int file, const char *path, bool only_synced)
{
	struct contents seen = {}, *first = nodes[file].versions, *version;
	struct contents *last = only_synced ? first : newest(file);
	int fd = must(open(path, O_RDONLY));

	seen.size = must(read(fd, seen.bytes, MOST_BYTES));
	check(seen.size == size_of(fd), "%s is too long", path);
	close(fd);
	for (version = first; version->size != seen.size; version++)
		check(version < last, "%s has size %d", path, (int)seen.size);
	for (int at = 0; at < seen.size; at += ALTMMAP_SECTOR)
		for (version = first; memcmp(version->bytes + at, seen.bytes + at,
					     MIN(ALTMMAP_SECTOR, seen.size - at)); version++)
			check(version < last, "%s, node %d, is wrong at %d", path, file, at);

	for (version = first; version <= last && memcmp(version, &seen, sizeof(seen)); version++)
		;
	met_torn += version > last;
	*first = seen;
	nodes[file].nr_versions = 1;
}

static void read_dir(int dir, const char *path, bool only_synced)
{
	DIR *stream = fdopendir(must(open(path, O_RDONLY)));
	char inner[2 * NODES + NAME_MAX], target[16], wanted[16];
	struct dirent *entry;
	struct stat st;

	while ((entry = readdir(stream))) {
		int name = entry->d_name[0] - 'a', node;

		if (!strcmp(entry->d_name, ".") || !strcmp(entry->d_name, ".."))
			continue;
		sprintf(inner, "%s/%s", path, entry->d_name);
		must(lstat(inner, &st));
		node = st.st_uid - FIRST_UID;
		check(name >= 0 && name < NAMES && !entry->d_name[1] && node > ROOT && node < NODES &&
		      nodes[node].type == (st.st_mode & S_IFMT), "%s was never made", inner);
		left[dir][name] = node;
		if (nodes[node].met) {
			check(!is_dir(node) && nodes[node].met == st.st_ino, "%s is a copy", inner);
			continue;
		}

		nodes[node].met = st.st_ino;
		if (is_dir(node)) {
			read_dir(node, inner, only_synced);
		} else if (S_ISREG(st.st_mode)) {
			check_file(node, inner, only_synced);
		} else {
			target[must(readlink(inner, target, sizeof(target) - 1))] = 0;
			sprintf(wanted, "to-%d", node);
			check(!strcmp(target, wanted), "%s points to %s", inner, target);
		}
	}
	closedir(stream);
}

/*
 * If the durable operations do not explain what @slot stands for, the next one that
 * does has survived, with all it needs. Returns whether there was such a one.
 */
static bool explain_name(struct slot slot, bool only_synced)
{
	int node = AT(base, slot), i;

	for (i = 0; i < nr_ops; i++)
		if (ops[i].durable && op_sets(&ops[i], slot) >= 0)
			node = op_sets(&ops[i], slot);
	if (node == AT(left, slot))
		return false;

	for (i = 0; i < nr_ops && (ops[i].durable || op_sets(&ops[i], slot) != AT(left, slot)); i++)
		;
	check(i < nr_ops && !only_synced, "%c in node %d is node %d, not %d", 'a' + slot.name,
	      slot.dir, AT(left, slot), node);
	op_sync(i);
	return true;
}

static void check_cut(int keep)
{
	bool only_synced = !keep || keep == 100, again = true, some = false;

	if (keep == 100)
		sync_everything();
	memset(left, 0, sizeof(left));
	for (int node = ROOT; node < NODES; node++)
		nodes[node].met = node == ROOT;
	read_dir(ROOT, ".", only_synced);

	while (again) {
		again = false;
		for (int dir = ROOT; dir < NODES; dir++)
			for (int name = 0; nodes[dir].met && name < NAMES; name++)
				again |= explain_name((struct slot) { dir, name }, only_synced);
		some |= again;
	}
	met_partial += some && memcmp(left, live, sizeof(left));

	memcpy(base, left, sizeof(left));
	memcpy(live, left, sizeof(left));
	nr_ops = 0;
	for (int node = ROOT; node < NODES; node++) {
		if (nodes[node].met)
			continue;
		free(nodes[node].versions);
		nodes[node] = (struct node) {};
	}
}

/* Runs the tool that was installed with this test, or else the one on the PATH. */
static int powercut(const char *dir, const char *one, const char *two)
{
	char self[PATH_MAX] = "", *beside;

	if (readlink("/proc/self/exe", self, sizeof(self) - 1) > 0 &&
	    asprintf(&beside, "%s/bin/altmmapctl", dirname(self)) > 0)
		execl(beside, "altmmapctl", "powercut", dir, one, two, NULL);
	execlp("altmmapctl", "altmmapctl", "powercut", dir, one, two, NULL);
	return 127;
}

static void run_and_cut(const char *dir)
{
	static void (*const steps[])(void) = {
		step_create, step_create, step_create, step_link, step_remove, step_remove,
		step_rename, step_rename, step_rename, step_file, step_file, step_file, step_file,
		step_sync,
	};
	static const int percents[] = { 0, 0, 20, 50, 80, 100 };
	int keep = percents[below(ARRAY_SIZE(percents))];
	char keep_option[32], seed_option[32];
	size_t length;

	teller = open_memstream(&story, &length);
	for (int count = 1 + below(STEPS); count; count--)
		steps[below(ARRAY_SIZE(steps))]();

	sprintf(keep_option, "--keep=%d", keep);
	sprintf(seed_option, "--seed=%d", below(1000));
	fprintf(teller, "# powercut %s %s\n", keep_option, seed_option);
	check(!IN_CHILD(powercut(dir, keep_option, seed_option)), "the cut failed");
	check_cut(keep);
	fclose(teller);
	free(story);
}

static unsigned long cuts(void)
{
	return setting("ALTMMAP_STRICT_CUTS", has_fail_nth() ? 40 : 100);
}

FIXTURE(strict) {
	char dir[32];
	long long used;
};

FIXTURE_SETUP(strict)
{
	self->used = used_memory();
	ASSERT_OK(mount_create(self->dir, "altmmap", ""));
}

FIXTURE_TEARDOWN_PARENT(strict)
{
	EXPECT_OK(mount_destroy(self->dir));
	EXPECT_EQ(self->used, used_memory_settled(self->used));
}

TEST_F_TIMEOUT(strict, agrees_with_the_model, TEST_TIMEOUT_DEFAULT + cuts())
{
	int status = IN_CHILD(powercut(self->dir, "--arm", "--strict"));

	if (status == 127)
		SKIP(return, "no altmmapctl");
	ASSERT_EQ(0, status);
	ASSERT_OK(chdir(self->dir));
	random_state = test_seed();
	nodes[ROOT].type = S_IFDIR;
	for (unsigned long i = 0; i < cuts(); i++)
		run_and_cut(self->dir);
	EXPECT_GT(met_partial, 0);
	EXPECT_GT(met_torn, 0);
}

TEST_HARNESS_MAIN
