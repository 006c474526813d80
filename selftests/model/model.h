/* SPDX-License-Identifier: GPL-2.0 */
/* A plain in-memory model of one object, and the steps that hold the real one against it. */
#ifndef SELFTESTS_MODEL_H
#define SELFTESTS_MODEL_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "lib/disk.h"
#include "lib/feature.h"
#include "lib/memory.h"
#include "lib/pin.h"
#include "lib/subject.h"

#define MODEL_AREAS		8
#define MODEL_AREA_PAGES	8
#define MODEL_IO_PAGES		3
#define MODEL_TRACKERS		2
#define MODEL_SNAPSHOTS		3
#define MODEL_RELATIVES		4
#define MODEL_RULES		3
#define MODEL_HOLDERS		2

/* Pages are shared between images until one of them writes. NULL is a page of zeroes. */
struct model_page {
	unsigned int refs;
	unsigned char data[];
};

struct model_image {
	off_t size;
	struct model_page **pages;
	bool *touched;		/* the live page may have changed since this was taken */
};

/* Lies within one of the kernel's memory areas. */
struct model_area {
	unsigned char *addr;	/* NULL for a free slot */
	size_t first, pages;
	int prot;
	bool shared;
	bool born_writable;
	struct model_page *copies[MODEL_AREA_PAGES];
};

/* A collect has to report the pages in @must, and nothing outside @may. */
struct model_tracker {
	int fd;
	off_t size;
	bool *must, *may;
};

struct model_snapshot {
	int fd;
	unsigned char *view;
	struct model_image image;
};

/* A clone of the object or of another relative, or what the object is a clone of. */
struct model_relative {
	int fd;
	bool on_mount;
	unsigned char *view;	/* shared and writable */
	struct model_image image;
};

/* The object, a relative or a snapshot, for the steps that treat them alike. */
struct model_member {
	int fd;
	bool on_mount, writable;
	unsigned char *view;	/* NULL for the object */
	struct model_image *image;
	char name[16];
};

/* Slow output from a page of a relative's or a snapshot's mapping. */
struct model_holder {
	struct holder io;
	bool busy;
	bool spoilt;				/* its own file has changed the page */
	const struct model_image *source;	/* of that file; NULL once it is closed */
	size_t index;
	struct model_page *page;		/* as it was then */
};

/* A small disk under a backed node, which the model fills and breaks. */
struct model_disk {
	struct disk disk;
	int file, journal;
	int filler;		/* takes up the room */
};

struct model {
	struct object *on;
	int file;		/* behind a backed node */
	uint64_t random;
	size_t span;		/* the size never exceeds this many pages */
	size_t folio;		/* pages that a store can dirty */
	bool met_huge;		/* the object has held a huge folio */
	bool met_run;		/* a run has left a large folio */
	unsigned char *buffer;	/* holds any one read or write */

	struct model_image live;
	struct model_area areas[MODEL_AREAS];
	struct model_tracker trackers[MODEL_TRACKERS];
	struct model_snapshot snapshots[MODEL_SNAPSHOTS];
	struct model_relative relatives[MODEL_RELATIVES];
	struct model_holder holders[MODEL_HOLDERS];
	struct altmmap_rule_info rules[MODEL_RULES];
	unsigned int nr_rules;

	struct model_image durable;	/* as last synced, or committed */
	struct altmmap_power power;
	bool cut_keeps;			/* the scheduled cut keeps every page */
	unsigned int fail_in;		/* syncs until one fails and drops its pages */
	bool *dropped;			/* no sync writes the page until it changes again */
	bool unsure;			/* a dropped page may or may not have changed */

	unsigned int pressed;		/* steps yet to take in a full cgroup */
	int ballast;			/* or -1, if there is no cgroup */
	bool has_overlay;
	struct overlay overlay;

	struct model_disk *disk;	/* or NULL */
	int trouble;			/* what it may fail a commit with: ENOSPC, EIO or 0 */
	bool met_full, met_broken;	/* a commit has failed with each */
};

extern struct model model;

/* model.c. Returns whether @obj, which must be empty, agreed at every step. */
bool model_run(struct object *obj, int file, struct model_disk *disk, uint64_t seed,
	       unsigned long steps);
/* Does a sequential run get large folios here? */
bool model_expects_run(void);
/* Has the object yet to get a kind of large folio? A clone would not. */
bool model_awaits_folio(void);
void model_log(const char *format, ...) __attribute__((format(printf, 1, 2)));
void model_fail(const char *format, ...) __attribute__((format(printf, 1, 2), noreturn));
void model_expect_errno(int seen, int error);
void model_expect(long result, int error);
size_t model_below(size_t bound);
size_t model_pick_page(void);
off_t model_pick_offset(void);

#define model_check(condition, ...) \
	do { \
		if (!(condition)) \
			model_fail(__VA_ARGS__); \
	} while (0)

/* model_image.c */
struct model_page *model_page_own(struct model_page *page);
struct model_page *model_page_get(struct model_page *page);
void model_page_put(struct model_page *page);
const unsigned char *model_page_data(const struct model_page *page);
void model_image_init(struct model_image *image);
void model_image_free(struct model_image *image);
void model_image_share(struct model_image *to, const struct model_image *from, size_t index);
void model_image_copy(struct model_image *to, const struct model_image *from);
void model_image_write(struct model_image *image, off_t offset, const void *data, size_t length);
void model_image_resize(struct model_image *image, off_t size);
off_t model_image_differs(const struct model_image *image, off_t offset, const void *data,
			  size_t length);
off_t model_image_differs_from(const struct model_image *image, int fd);
void model_image_verify(const struct model_image *image, int fd, const char *what);
size_t model_image_touched(const struct model_image *image);
size_t model_pages(off_t bytes);

/* model_change.c: what happens to the live image, and who hears of it. */
void model_changed(size_t start, size_t end, bool surely);
void model_wrote(off_t offset, const void *data, size_t length);
void model_zeroed(off_t offset, off_t length);
void model_resized(off_t size);
void model_restored(const struct model_image *image);

/* model_map.c */
void model_step_mmap(void);
void model_step_munmap(void);
void model_step_mprotect(void);
void model_step_mremap(void);
void model_step_mremap_split(void);
void model_step_msync(void);
void model_step_upset(void);
void model_step_run(void);
/* A page of the object; at times one in a large folio that a run has just made. */
size_t model_pick_folio_page(void);
/* A shared, writable mapping of the object that lasts for one step. */
struct model_area model_map_briefly(size_t first, size_t pages);
void model_unmap_brief(const struct model_area *area);
void model_unmap_all(void);

/* model_access.c */
void model_access_run(const struct model_area *run, bool stores);
void model_step_access(void);
void model_step_fork(void);

/* model_file.c */
void model_step_read(void);
void model_step_write(void);
void model_step_truncate(void);
void model_step_punch(void);
void model_step_allocate(void);
void model_step_fsync(void);
void model_step_verify(void);

/* model_track.c */
void model_trackers_close(void);
void model_step_track(void);
void model_step_collect(void);

/* model_snapshot.c */
void model_snapshot_drop(struct model_snapshot *snapshot);
void model_step_snapshot(void);
void model_step_view(void);
void model_roll_back(struct model_snapshot *snapshot);
void model_step_rollback(void);

/* model_member.c. A NULL relative stands for the object. */
struct model_member model_member_of(struct model_relative *relative);
bool model_pick_member(struct model_member *member, bool writable);
void model_member_store(const struct model_member *member, size_t first, size_t pages);
void model_member_resize(const struct model_member *member, off_t size);
/* These two make no call, but follow one in the model. NULL @data is a punch. */
void model_member_wrote(const struct model_member *member, off_t offset, const void *data,
			size_t length);
void model_member_resized(const struct model_member *member, off_t size);

/* model_transfer.c */
void model_step_transfer(void);

/* model_reflink.c. A length of zero reaches to the end of @from. */
struct model_reflink {
	struct model_member to, from;
	off_t to_offset, from_offset, length;
};

bool model_pick_reflink(struct model_reflink *call);
/* Makes the call and follows it. Returns its errno, which may be ENOSPC only if @cramped. */
int model_reflink(const struct model_reflink *call, bool cramped);
void model_step_reflink(void);

/* model_chain.c */
void model_step_chain(void);

/* model_hold.c. The first must follow each change of a relative, and the second precede its end. */
void model_holders_watch(void);
void model_holders_orphan(const struct model_image *source);
void model_holders_land(void);
void model_holders_abandon(void);
void model_step_hold(void);

/* model_room.c */
void model_step_cramp(void);
void model_step_starve(void);

/* model_press.c */
void model_press_begin(void);
void model_press_end(void);
void model_take_pressed(void (*take)(void));
void model_step_press(void);

/* model_clone.c */
struct model_relative *model_pick_relative(void);
/* Takes @fd in place of what it had, and maps it. The image stays. */
void model_relative_start(struct model_relative *relative, int fd, bool on_mount);
void model_relative_drop(struct model_relative *relative);
void model_relatives_verify(void);
/* Puts a new clone of the object in some relative's place. */
struct model_member model_clone_anew(void);
void model_step_clone(void);
void model_step_relative(void);
void model_step_descend(void);

/* model_inject.c */
bool model_rules_cover(unsigned int on, size_t index);
int model_rules_judge(unsigned int on, off_t offset, off_t length);
int model_rules_judge_sync(off_t offset, off_t length, bool *lose);
void model_rules_clear(void);
void model_step_inject(void);

/* model_sync.c. Checks a sync that gave the errno @seen. A length of zero is the whole object. */
void model_sync(off_t offset, off_t length, int seen);
void model_step_power(void);
void model_disarm(void);

/* model_backed.c */
int model_commit(int seen);
void model_unmapped(const struct model_area *area);
void model_make_room(void);
void model_close(void);
void model_step_reopen(void);

/* model_disk.c. The first makes @obj too, and has errors as in fixture.h. */
int model_disk_create(struct model_disk *disk, struct object *obj, unsigned int mode);
void model_mend(void);
void model_step_trouble(void);
void model_step_crash(void);
void model_step_reattach(void);

#endif
