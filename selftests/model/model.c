// SPDX-License-Identifier: GPL-2.0
/* The model's driver: it draws the steps, and remembers the last ones for a failure. */

#include <errno.h>
#include <inttypes.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "model.h"

#define LOG_LINES	40
#define SMALL_SPAN	128
#define CROWDED_PAGES	24
#define NEAR_PAGES	6
#define MOST_STEPS	10000

struct model model;

static char lines[LOG_LINES][96];
static unsigned long nr_lines, step;
static uint64_t first_seed;
static pid_t runner;
static jmp_buf failed;

enum need { ANYTHING, ALTMMAP, TRACKED, IN_MEMORY, BACKED, DISK };

static const struct step {
	void (*take)(void);
	unsigned int weight;
	enum need need;
} steps[] = {
	{ model_step_mmap,		14, ANYTHING },
	{ model_step_munmap,		6,  ANYTHING },
	{ model_step_mprotect,		6,  ANYTHING },
	{ model_step_mremap,		6,  ANYTHING },
	{ model_step_mremap_split,	1,  ALTMMAP },
	{ model_step_msync,		5,  ANYTHING },
	{ model_step_access,		70, ANYTHING },
	{ model_step_run,		3,  ANYTHING },
	{ model_step_upset,		8,  ANYTHING },
	{ model_step_fork,		1,  ANYTHING },
	{ model_step_read,		12, ANYTHING },
	{ model_step_write,		14, ANYTHING },
	{ model_step_truncate,		5,  ANYTHING },
	{ model_step_punch,		6,  ANYTHING },
	{ model_step_allocate,		2,  ANYTHING },
	{ model_step_fsync,		2,  ANYTHING },
	{ model_step_verify,		1,  ANYTHING },
	{ model_step_inject,		6,  ALTMMAP },
	{ model_step_track,		1,  TRACKED },
	{ model_step_collect,		12, TRACKED },
	{ model_step_snapshot,		3,  TRACKED },
	{ model_step_view,		8,  TRACKED },
	{ model_step_rollback,		3,  TRACKED },
	{ model_step_clone,		4,  TRACKED },
	{ model_step_relative,		24, TRACKED },
	{ model_step_descend,		2,  TRACKED },
	{ model_step_transfer,		8,  TRACKED },
	{ model_step_reflink,		6,  TRACKED },
	{ model_step_chain,		1,  TRACKED },
	{ model_step_hold,		3,  TRACKED },
	{ model_step_cramp,		5,  ALTMMAP },
	{ model_step_starve,		1,  TRACKED },
	{ model_step_press,		1,  TRACKED },
	{ model_step_power,		5,  IN_MEMORY },
	{ model_step_reopen,		1,  BACKED },
	{ model_step_trouble,		5,  DISK },
	{ model_step_reopen,		2,  DISK },
	{ model_step_crash,		2,  DISK },
	{ model_step_reattach,		1,  DISK },
};

void model_log(const char *format, ...)
{
	char *line = lines[nr_lines++ % LOG_LINES];
	int used = sprintf(line, "%lu: ", step);
	va_list args;

	va_start(args, format);
	vsnprintf(line + used, sizeof(*lines) - used, format, args);
	va_end(args);
}

void model_fail(const char *format, ...)
{
	unsigned long i = nr_lines > LOG_LINES ? nr_lines - LOG_LINES : 0;
	va_list args;

	for (; i < nr_lines; i++)
		fprintf(stderr, "#   %s\n", lines[i % LOG_LINES]);
	fprintf(stderr, "# ALTMMAP_SEED=%" PRIu64 ", step %lu, size %#llx: ", first_seed, step,
		(long long)model.live.size);
	va_start(args, format);
	vfprintf(stderr, format, args);
	va_end(args);
	fputc('\n', stderr);

	if (getpid() != runner)
		_exit(1);
	longjmp(failed, 1);
}

void model_expect_errno(int seen, int error)
{
	model_check(seen == error, "expected errno %d, got %d (%s)", error, seen, strerror(seen));
}

/* A call that returned @result should have failed with @error, or succeeded if that is 0. */
void model_expect(long result, int error)
{
	model_expect_errno(result == -1 ? errno : 0, error);
}

size_t model_below(size_t bound)
{
	return prng_below(&model.random, bound);
}

/* Steps crowd around the edges of huge folios, or they would never meet. */
size_t model_pick_page(void)
{
	size_t page;

	/* The second crowd is around the edge between two folios of a run. */
	if (model.folio == 1 && !model_below(4))
		return 3 * RUN_FOLIO_PAGES - NEAR_PAGES + model_below(2 * NEAR_PAGES);
	if (model.folio == 1 || !model_below(16))
		return model_below(model_below(3) ? CROWDED_PAGES : model.span);

	page = model_below(3) * model.folio + model_below(2 * NEAR_PAGES);
	return page < NEAR_PAGES ? page : page - NEAR_PAGES;
}

off_t model_pick_offset(void)
{
	off_t offset = model_pick_page() * PAGE;

	return offset + (model_below(3) ? model_below(PAGE) : 0);
}

static bool subject_has(enum need need)
{
	uint32_t flags = model.on->mode;

	if (model.on->way == WAY_TMPFS)
		return need == ANYTHING;
	if (need <= ALTMMAP)
		return true;
	if (need == DISK)
		return model.disk;
	if (flags & ALTMMAP_UNTRACKED)
		return false;
	return need == TRACKED || (need == BACKED) == !!(flags & ALTMMAP_BACKED);
}

static const struct step *pick_step(void)
{
	const struct step *pick = NULL, *s;
	unsigned int total = 0;

	for (s = steps; s < steps + sizeof(steps) / sizeof(*steps); s++) {
		if (!subject_has(s->need))
			continue;
		total += s->weight;
		if (model_below(total) < s->weight)
			pick = s;
	}
	return pick;
}

static void model_begin(struct object *obj, int file, struct model_disk *disk, uint64_t seed)
{
	int i;

	model = (struct model) { .on = obj, .file = file, .disk = disk, .random = seed };
	model.folio = obj->mode & ALTMMAP_HUGE ? huge_size() / PAGE : 1;
	model.span = model.folio > 1 ? 2 * model.folio + 2 * NEAR_PAGES : SMALL_SPAN;
	model.buffer = malloc(MODEL_IO_PAGES * PAGE);
	model_image_init(&model.live);
	model_image_init(&model.durable);
	model.dropped = calloc(model.span, sizeof(bool));
	for (i = 0; i < MODEL_SNAPSHOTS; i++) {
		model.snapshots[i].fd = -1;
		model_image_init(&model.snapshots[i].image);
	}
	for (i = 0; i < MODEL_RELATIVES; i++) {
		model.relatives[i].fd = -1;
		model_image_init(&model.relatives[i].image);
	}
	for (i = 0; i < MODEL_TRACKERS; i++) {
		model.trackers[i].fd = -1;
		model.trackers[i].must = calloc(model.span, sizeof(bool));
		model.trackers[i].may = calloc(model.span, sizeof(bool));
	}
	first_seed = seed;
	runner = getpid();
	model.ballast = -1;
}

static void model_end(void)
{
	int i;

	model_press_end();
	model_holders_abandon();
	model_unmap_all();
	for (i = 0; i < MODEL_SNAPSHOTS; i++) {
		model_snapshot_drop(&model.snapshots[i]);
		model_image_free(&model.snapshots[i].image);
	}
	for (i = 0; i < MODEL_RELATIVES; i++) {
		model_relative_drop(&model.relatives[i]);
		model_image_free(&model.relatives[i].image);
	}
	for (i = 0; i < MODEL_TRACKERS; i++) {
		close(model.trackers[i].fd);
		free(model.trackers[i].must);
		free(model.trackers[i].may);
	}
	model_image_free(&model.durable);
	model_image_free(&model.live);
	free(model.dropped);
	free(model.buffer);
}

/* Some seeds fill every folio's range with base pages early on. Those runs go on for longer. */
static bool awaits_huge(void)
{
	return model.folio > 1 && !model.met_huge;
}

bool model_expects_run(void)
{
	return tracked_runs_are_large() && model.on->way != WAY_TMPFS &&
	       !(model.on->mode & (ALTMMAP_HUGE | ALTMMAP_BACKED)) && !unmet(NEED_THP);
}

/* So do those in which no run has found room for a large folio. */
static bool awaits_run(void)
{
	return !model.met_run && model_expects_run();
}

bool model_awaits_folio(void)
{
	return awaits_huge() || awaits_run();
}

/* And those in which the disk has not yet failed a commit in both ways. */
static bool awaits_trouble(void)
{
	return model.disk && !(model.met_full && model.met_broken);
}

static bool awaits_anything(void)
{
	return model_awaits_folio() || awaits_trouble();
}

bool model_run(struct object *obj, int file, struct model_disk *disk, uint64_t seed,
	       unsigned long count)
{
	model_begin(obj, file, disk, seed);
	if (setjmp(failed)) {
		model_end();
		return false;
	}

	if (subject_has(TRACKED))
		model_press_begin();
	for (step = 0; step < count || (awaits_anything() && step < MOST_STEPS); step++) {
		model_make_room();
		model_take_pressed(step ? pick_step()->take : model_step_truncate);
		model_holders_watch();
		if (awaits_huge())
			model.met_huge = ioc_info(obj->fd).huge_pages;
	}
	model_mend();
	model_holders_land();
	model_step_verify();
	model_end();
	return true;
}
