// SPDX-License-Identifier: GPL-2.0
/*
 * Threads of one process race on a family of clones. Two change members, and replace
 * them with clones of one another. Two read them, and one zaps their mappings and has
 * the kernel evict the files that an overlay has kept.
 *
 * The test knows the first byte of each page that it uses. Unless a member is being
 * changed itself, it must show those, whatever becomes of its relatives meanwhile.
 */

#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

#include "torture.h"

#define MEMBERS		6
/* Enough for a run to get large folios. The rest of the size makes a zap last. */
#define PAGES		64
#define MIN_STEPS	170
#define LONG_LINE	300

#define MUST(call) torture_allow(&torture, #call, (long)(call), 0)

/* The first one is the object that the test was given, and keeps its descriptor. */
static struct member {
	_Atomic unsigned char bytes[PAGES];
	_Atomic unsigned int changes;	/* odd during one */
	pthread_mutex_t lock;		/* held to change it, to clone it or to map it anew */
	int fd;
	bool on_mount;
	char *stores, *loads;		/* both shared */
} members[MEMBERS];

static struct torture torture;
static _Atomic unsigned long zaps, looks, clones;
static _Atomic bool over;

static bool is_backed(const struct member *member)
{
	return member == members && torture.obj->mode & ALTMMAP_BACKED;
}

static void map_anew(struct member *member)
{
	MUST(member->stores = mmap(member->stores ?: aligned_hint(FAMILY_SPAN), FAMILY_SPAN, PROT_RW,
				   MAP_SHARED | (member->stores ? MAP_FIXED : 0), member->fd, 0));
	MUST(member->loads = mmap(member->loads, FAMILY_SPAN, PROT_READ,
				  MAP_SHARED | (member->loads ? MAP_FIXED : 0), member->fd, 0));
}

static void look(struct member *member, int page, bool by_load)
{
	unsigned int changes = member->changes;
	struct fault fault = by_load ? try_load(member->loads + page * PAGE) :
				       (struct fault) { .value = byte_at(member->fd, page * PAGE) };
	int seen = fault.signo ? -1 : fault.value, want;

	__atomic_thread_fence(__ATOMIC_ACQUIRE);
	want = member->bytes[page];
	if (changes != member->changes || changes & 1)
		return;
	if (seen != want)
		torture_fail(&torture, "member %d has %d in page %d, not %d, by %s",
			     (int)(member - members), seen, page, want, by_load ? "a load" : "read(2)");
	looks++;
}

static void put(struct member *member, int page, uint64_t *random, bool by_store)
{
	unsigned char value = 1 + prng_below(random, 255);

	if (by_store)
		*(volatile char *)(member->stores + page * PAGE) = value;
	else
		MUST(put_byte(member->fd, page * PAGE, value));
	member->bytes[page] = value;
}

static void zeroed(struct member *member, int page, int end)
{
	while (page < end && page < PAGES)
		member->bytes[page++] = 0;
}

/* A run of stores from @page on, into holes. */
static void refill(struct member *member, int page, uint64_t *random)
{
	MUST(ioc_resize(member->fd, page * PAGE));
	MUST(ioc_resize(member->fd, FAMILY_SPAN));
	zeroed(member, page, PAGES);
	for (int end = page + prng_below(random, 2 * PAGES); page < end && page < PAGES; page++)
		put(member, page, random, true);
}

static void write_and_roll_back(struct member *member, uint64_t *random)
{
	int snapshot;

	MUST(snapshot = snapshot_take(member->fd));
	for (int i = 0; i < 4; i++)
		MUST(put_byte(member->fd, prng_below(random, PAGES) * PAGE, 1));
	MUST(snapshot_roll_back_with(member->fd, snapshot, prng_below(random, 2) * ALTMMAP_ROLLBACK_IDLE));
	close(snapshot);
}

static void descend(struct member *member, struct member *parent, uint64_t *random)
{
	int fd, snapshot;

	if (member->on_mount && parent->on_mount && (member == members || prng_below(random, 4))) {
		MUST(reflink(member->fd, parent->fd));
	} else if (member != members) {
		member->on_mount = parent->on_mount && prng_below(random, 2);
		if (member->on_mount) {
			MUST(fd = open(torture.obj->dir, O_TMPFILE | O_RDWR, 0600));
			MUST(reflink(fd, parent->fd));
		} else {
			MUST(snapshot = prng_below(random, 2) ? snapshot_take(parent->fd) : dup(parent->fd));
			MUST(fd = clone_take(snapshot));
			close(snapshot);
		}
		MUST(dup2(fd, member->fd));
		close(fd);
		map_anew(member);
	} else {
		return;
	}
	for (int page = 0; page < PAGES; page++)
		member->bytes[page] = parent->bytes[page];
	clones++;
}

/* Mostly the same page, else one of the same 16-page folio. */
static int page_near(int page, uint64_t *random)
{
	return prng_below(random, 2) ? page : page ^ prng_below(random, RUN_FOLIO_PAGES);
}

/* Through the one's mapping and the other's descriptor. */
static void transfer(struct member *member, int page, struct member *from, uint64_t *random)
{
	int source = page_near(page, random);
	ssize_t done;

	if (prng_below(random, 2))
		MUST(done = pwrite(member->fd, from->loads + source * PAGE, PAGE, page * PAGE));
	else
		MUST(done = pread(from->fd, member->stores + page * PAGE, PAGE, source * PAGE));
	if (done != PAGE)
		torture_fail(&torture, "a call moved %zd bytes of a page", done);
	member->bytes[page] = from->bytes[source];
}

static void reflink_pages(struct member *member, int page, struct member *from, uint64_t *random)
{
	int source = prng_below(random, PAGES), length = 1 + prng_below(random, PAGES - MAX(page, source));

	if (from == member)
		length = MIN(length, abs(page - source));
	if (!length || !member->on_mount || !from->on_mount)
		return;
	MUST(reflink_part(member->fd, page * PAGE, from->fd, source * PAGE, length * PAGE));
	while (length--)
		member->bytes[page++] = from->bytes[source++];
}

/* Each clone replaces what it was made from. On a mount, some of those linger. */
static void succeed(struct member *member, uint64_t *random)
{
	/* A run that is short of time has none for a long one. */
	bool is_long = torture.steps > MIN_STEPS && !prng_below(random, 16);
	int rounds = is_long ? LONG_LINE : 1 + prng_below(random, 6);
	int fd = dup(member->fd), next;

	for (int round = 0; round < rounds; round++, fd = next) {
		MUST(next = member->on_mount ? open(torture.obj->dir, O_TMPFILE | O_RDWR, 0600) :
					       clone_take(fd));
		if (member->on_mount)
			MUST(reflink(next, fd));
		if (round && member->on_mount && torture.has_overlay && prng_below(random, rounds) < 4)
			MUST(overlay_abandon(&torture.overlay, fd));
		else
			close(fd);
	}
	if (member->on_mount) {
		MUST(reflink(member->fd, fd));
	} else if (member != members) {
		MUST(dup2(fd, member->fd));
		map_anew(member);
	}
	close(fd);
	clones += rounds;
}

/* I/O takes hold of a page of @source, and keeps it while @member changes all around that. */
static void change_under_holder(struct member *member, int page, char *source, int want,
				uint64_t *random)
{
	unsigned char data[PAGE];
	struct holder holder;

	MUST(holder_start(&holder, source, torture.can_pin && !prng_below(random, 4)));
	/* That may be the end of the last clone. */
	if (prng_below(random, 2))
		MUST(mmap(source, PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0));
	put(member, page_near(page, random), random, true);
	if (!is_backed(member) && !prng_below(random, 8))
		refill(member, page, random);
	if (!is_backed(member) && !prng_below(random, 4))
		write_and_roll_back(member, random);
	put(member, page, random, prng_below(random, 2));
	MUST(holder_land(&holder, data));
	if (data[0] != want)
		torture_fail(&torture, "a holder of page %d delivered %d, not %d", page, data[0], want);
}

/* The page is held through a new snapshot or clone of @from, which only its mapping keeps. */
static void hold(struct member *member, int page, struct member *from, uint64_t *random)
{
	char *source;
	int fd;

	MUST(fd = prng_below(random, 2) ? snapshot_take(from->fd) : clone_take(from->fd));
	MUST(source = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, page * PAGE));
	close(fd);
	if (prng_below(random, 2))
		put(member, page ^ 1, random, true);
	change_under_holder(member, page, source, from->bytes[page], random);
	munmap(source, PAGE);
}

/* @other is locked too, and may be @member. */
static void change_with(struct member *member, int page, struct member *other, uint64_t *random)
{
	unsigned int how = prng_below(random, 16);

	if (how < 3)
		hold(member, page, how ? member : other, random);
	else if (how < 5)
		reflink_pages(member, page, other, random);
	else if (how < 6)
		succeed(member, random);
	else if (other != member && (how < 11 || is_backed(member)))
		transfer(member, page, other, random);
	else if (other != member)
		descend(member, other, random);
}

static void change(struct member *member, uint64_t *random)
{
	struct member *parent = &members[prng_below(random, MEMBERS)];
	int page = prng_below(random, PAGES), length = 1 + prng_below(random, 4);
	unsigned int how = prng_below(random, 74);

	if (how < 50 || (how < 59 && is_backed(member))) {
		put(member, page, random, how & 1);
	} else if (how < 54) {
		MUST(ioc_punch(member->fd, page * PAGE, length * PAGE - (how & 1)));
		zeroed(member, page, page + length);
	} else if (how < 55) {
		MUST(ioc_reserve(member->fd, page * PAGE, length * PAGE));
	} else if (how < 57) {
		refill(member, how & 1 ? 0 : page, random);
	} else if (how < 59) {
		write_and_roll_back(member, random);
	} else if (parent == member) {
		change_with(member, page, member, random);
	} else if (!pthread_mutex_trylock(&parent->lock)) {
		change_with(member, page, parent, random);
		pthread_mutex_unlock(&parent->lock);
	}
	/* Dirty pages would fill it. */
	if (is_backed(member))
		MUST(fsync(member->fd));
}

static void *changer(void *arg)
{
	uint64_t random = (uintptr_t)arg;

	while (!over) {
		struct member *member = &members[prng_below(&random, MEMBERS)];

		pthread_mutex_lock(&member->lock);
		member->changes++;
		change(member, &random);
		member->changes++;
		look(member, prng_below(&random, PAGES), true);
		pthread_mutex_unlock(&member->lock);
		torture.steps++;
	}
	return NULL;
}

static void *reader(void *arg)
{
	uint64_t random = (uintptr_t)arg;

	while (!over) {
		struct member *member = &members[prng_below(&random, MEMBERS)];
		bool by_load = prng_below(&random, 4);

		for (int page = prng_below(&random, PAGES); page < PAGES; page++)
			look(member, page, by_load);
		if (!prng_below(&random, 8))
			usleep(100);
	}
	return NULL;
}

static void *zapper(void *arg)
{
	uint64_t random = (uintptr_t)arg;

	for (; !over; zaps++) {
		struct member *member = &members[prng_below(&random, MEMBERS)];
		char *map = prng_below(&random, 4) ? member->loads : member->stores;
		unsigned int how = prng_below(&random, 8);

		/* A member that is being refilled is too short for this. */
		if (!prng_below(&random, 4) && !(torture.obj->mode & ALTMMAP_BACKED))
			madvise(map, FAMILY_SPAN, MADV_POPULATE_READ);
		if (torture.has_overlay && !prng_below(&random, 64))
			MUST(drop_dentries());
		if (how < 5) {
			MUST(madvise(map, FAMILY_SPAN, MADV_DONTNEED));
		} else if (how == 5) {
			MUST(upset(upset_pick(&random), member->fd, 0, map, PAGES * PAGE));
		} else if (!pthread_mutex_trylock(&member->lock)) {
			map_anew(member);
			pthread_mutex_unlock(&member->lock);
		}
	}
	return NULL;
}

int torture_clones(const struct object *obj, uint64_t seed, unsigned long milliseconds)
{
	void *(*const roles[])(void *) = { changer, changer, reader, reader, zapper };
	unsigned long long deadline = torture_now_ms() + milliseconds;
	pthread_t threads[5];
	int i;

	torture.obj = obj;
	members->on_mount = obj->way == WAY_MOUNT;
	torture.can_pin = !unmet(NEED_PIN);
	torture.has_overlay = members->on_mount && !unmet(NEED_OVERLAY);
	if (torture.has_overlay)
		MUST(overlay_open(&torture.overlay, obj->dir));
	for (i = 0; i < MEMBERS; i++) {
		pthread_mutex_init(&members[i].lock, NULL);
		MUST(members[i].fd = i ? clone_take(members[i - 1].fd) : obj->fd);
		map_anew(&members[i]);
	}

	for (i = 0; i < 5; i++) {
		errno = pthread_create(&threads[i], NULL, roles[i], (void *)(uintptr_t)prng_next(&seed));
		if (errno)
			die("pthread_create");
	}
	while (torture_now_ms() < deadline || torture.steps < MIN_STEPS || !clones || !zaps)
		usleep(10000);
	over = true;
	for (i = 0; i < 5; i++)
		pthread_join(threads[i], NULL);

	for (i = 0; i < 2 * MEMBERS * PAGES; i++)
		look(&members[i / 2 / PAGES], i / 2 % PAGES, i & 1);
	fprintf(stderr, "# %lu changes, %lu clones, %lu zaps, %lu looks\n", torture.steps, clones,
		zaps, looks);
	return 0;
}
