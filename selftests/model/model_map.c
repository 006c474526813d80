// SPDX-License-Identifier: GPL-2.0
/* The model's steps that make, change and remove mappings. */

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>

#include "model.h"

static int pick_prot(void)
{
	static const int prots[] = { PROT_READ, PROT_READ, PROT_NONE };

	return model_below(3) ? PROT_RW : prots[model_below(3)];
}

static struct model_area *pick_area(void)
{
	struct model_area *area = &model.areas[model_below(MODEL_AREAS)];

	return area->addr ? area : NULL;
}

static void log_area(const char *what, const struct model_area *area)
{
	model_log("%s area %d: %s, prot %d, pages %#zx+%zu", what, (int)(area - model.areas),
		  area->shared ? "shared" : "private", area->prot, area->first, area->pages);
}

/* Move what lies from page @at on to a free slot. Returns NULL if there is none. */
static struct model_area *area_split(struct model_area *area, size_t at)
{
	struct model_area *rest = model.areas;

	while (rest->addr)
		if (++rest == model.areas + MODEL_AREAS)
			return NULL;

	*rest = *area;
	rest->addr += at * PAGE;
	rest->first += at;
	rest->pages -= at;
	area->pages = at;
	memset(rest->copies, 0, sizeof(rest->copies));
	memcpy(rest->copies, area->copies + at, rest->pages * sizeof(*rest->copies));
	memset(area->copies + at, 0, rest->pages * sizeof(*rest->copies));
	return rest;
}

/* Some or all of an area, in a slot of its own. */
static struct model_area *pick_part(void)
{
	struct model_area *area = pick_area();

	if (area && area->pages > 1 && !model_below(3))
		area = area_split(area, 1 + model_below(area->pages - 1)) ?: area;
	if (area && area->pages > 1 && !model_below(3))
		area_split(area, 1 + model_below(area->pages - 1));
	return area;
}

static void area_set_pages(struct model_area *area, size_t pages)
{
	while (area->pages > pages) {
		model_page_put(area->copies[--area->pages]);
		area->copies[area->pages] = NULL;
	}
	area->pages = pages;
}

static int area_release(struct model_area *area)
{
	int result = munmap(area->addr, area->pages * PAGE);

	area_set_pages(area, 0);
	area->addr = NULL;
	return result;
}

static void area_unmap(struct model_area *area)
{
	log_area("munmap", area);
	model_expect(area_release(area), 0);
	model_unmapped(area);
}

void model_unmap_all(void)
{
	struct model_area *area;

	for (area = model.areas; area < model.areas + MODEL_AREAS; area++)
		if (area->addr)
			area_release(area);
}

void model_step_munmap(void)
{
	struct model_area *area = pick_part();

	if (area)
		area_unmap(area);
}

void model_step_mmap(void)
{
	struct model_area *area = &model.areas[model_below(MODEL_AREAS)];
	int flags;
	void *addr;

	if (area->addr)
		area_unmap(area);
	area->first = model_pick_page();
	area->pages = 1 + model_below(MODEL_AREA_PAGES);
	area->prot = pick_prot();
	area->shared = model_below(4);
	area->born_writable = area->prot & PROT_WRITE;
	flags = area->shared ? MAP_SHARED : MAP_PRIVATE;
	/* Populating a private mapping would make copies. */
	if (area->shared && !model_below(4))
		flags |= MAP_POPULATE;

	log_area(flags & MAP_POPULATE ? "populate" : "mmap", area);
	addr = mmap(NULL, area->pages * PAGE, area->prot, flags, model.on->fd,
		    area->first * PAGE);
	model_expect((long)addr, 0);
	area->addr = addr;
}

void model_step_mprotect(void)
{
	struct model_area *area = pick_part();

	if (!area)
		return;
	area->prot = pick_prot();
	log_area("mprotect", area);
	model_expect(mprotect(area->addr, area->pages * PAGE, area->prot), 0);
}

void model_step_mremap(void)
{
	struct model_area *area = pick_part();
	size_t pages = 1 + model_below(MODEL_AREA_PAGES);
	void *to = NULL;

	if (!area)
		return;
	if (model_below(2)) {
		to = mmap(NULL, pages * PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
		model_expect((long)to, 0);
	}

	log_area("mremap", area);
	model_log("to %zu pages%s", pages, to ? ", elsewhere" : "");
	to = mremap(area->addr, area->pages * PAGE, pages * PAGE,
		    MREMAP_MAYMOVE | (to ? MREMAP_FIXED : 0), to);
	model_expect((long)to, 0);
	area->addr = to;
	area_set_pages(area, pages);
}

/* The pieces of a split mapping stay apart, even once they are alike again. */
void model_step_mremap_split(void)
{
	struct model_area *area = pick_area(), *middle;
	size_t length;

	if (!area || area->pages < 3)
		return;
	length = area->pages * PAGE;
	log_area("split and mremap", area);
	middle = area_split(area, 1);
	if (!middle || !area_split(middle, 1))
		return;

	model_expect(mprotect(middle->addr, PAGE, area->prot ? PROT_NONE : PROT_READ), 0);
	model_expect(mprotect(middle->addr, PAGE, area->prot), 0);
	model_expect((long)mremap(area->addr, length, length + PAGE, MREMAP_MAYMOVE), EFAULT);
}

void model_step_msync(void)
{
	struct model_area *area = pick_area();
	bool wait = model_below(4);
	size_t length;
	int result;

	if (!area)
		return;
	length = area->pages * PAGE;
	log_area(wait ? "MS_SYNC" : "MS_ASYNC", area);
	result = msync(area->addr, length, wait ? MS_SYNC : MS_ASYNC) ? errno : 0;
	if (wait && area->shared)
		model_sync(area->first * PAGE, length, result);
	else
		model_expect_errno(result, 0);
}

/* Migration, splitting and the like change nothing in the model. */
void model_step_upset(void)
{
	enum upset how = upset_pick(&model.random);
	struct model_snapshot *snapshot = &model.snapshots[model_below(MODEL_SNAPSHOTS)];
	struct model_area *area = pick_area();

	/* A disk that is going to break could not give its metadata again. */
	if (!area || (model.disk && how == UPSET_DROP_CACHES))
		return;
	model_log("upset %d", how);
	if (snapshot->view && !model_below(4)) {
		model_log("in snapshot %d", (int)(snapshot - model.snapshots));
		model_expect(upset(how, snapshot->fd, 0, snapshot->view, model.span * PAGE), 0);
		return;
	}
	log_area("in", area);
	model_expect(upset(how, model.on->fd, area->first * PAGE, area->addr, area->pages * PAGE), 0);
}

/* Only then are stores mapped in batches. */
static void stop_observing(void)
{
	model_log("close every tracker and snapshot");
	model_trackers_close();
	for (int i = 0; i < MODEL_SNAPSHOTS; i++)
		model_snapshot_drop(&model.snapshots[i]);
}

/* Unmap @run but for a part, if there is a slot for it: later steps then meet what a batch mapped. */
static void run_leave(struct model_area *run)
{
	struct model_area *area = &model.areas[model_below(MODEL_AREAS)];
	size_t before = 1 + model_below(run->pages - MODEL_AREA_PAGES - 1);
	size_t after = before + MODEL_AREA_PAGES;

	if (area->addr || model.on->mode & ALTMMAP_BACKED) {
		model_expect(munmap(run->addr, run->pages * PAGE), 0);
		model_unmapped(run);
		return;
	}
	model_expect(munmap(run->addr, before * PAGE), 0);
	model_expect(munmap(run->addr + after * PAGE, (run->pages - after) * PAGE), 0);
	*area = *run;
	area->addr += before * PAGE;
	area->first += before;
	area->pages = MODEL_AREA_PAGES;
	log_area("keep", area);
}

/* One access to each of 17 to 100 pages in turn. A backed object has no room for so many stores. */
void model_step_run(void)
{
	bool backed = model.on->mode & ALTMMAP_BACKED, stores = !backed && model_below(4);
	struct model_area run = { .shared = true, .born_writable = !backed };
	unsigned char *last;
	off_t rest;

	run.prot = backed ? PROT_READ : PROT_RW;
	run.pages = 17 + model_below(84);
	run.first = model_pick_page();
	run.first = MIN(run.first, model.span - run.pages);
	if (!model_below(3))
		stop_observing();
	/* Only holes get large folios. */
	if (!backed && !model.nr_rules && model_below(2)) {
		rest = (model.span - run.first) * PAGE;
		model_log("punch from page %#zx on", run.first);
		model_expect(object_punch(model.on, run.first * PAGE, rest), 0);
		model_zeroed(run.first * PAGE, rest);
	}

	model_log("run of %s, pages %#zx+%zu", stores ? "stores" : "loads", run.first, run.pages);
	run.addr = mmap(NULL, (run.pages + RUN_FOLIO_PAGES) * PAGE, run.prot, MAP_SHARED,
			model.on->fd, run.first * PAGE);
	model_expect((long)run.addr, 0);
	model_access_run(&run, stores);

	last = run.addr + (run.pages - 1) * PAGE;
	if (frame_at(last))
		model.met_run |= in_large_folio(last);
	/* The mapping is longer than the run, so that pages are allocated ahead and left unused. */
	run.pages += RUN_FOLIO_PAGES;
	run_leave(&run);
}

struct model_area model_map_briefly(size_t first, size_t pages)
{
	struct model_area area = {
		.first = first, .pages = pages, .prot = PROT_RW, .shared = true, .born_writable = true,
	};

	area.addr = mmap(NULL, pages * PAGE, PROT_RW, MAP_SHARED, model.on->fd, first * PAGE);
	model_expect((long)area.addr, 0);
	return area;
}

void model_unmap_brief(const struct model_area *area)
{
	model_expect(munmap(area->addr, area->pages * PAGE), 0);
	model_unmapped(area);
}

/* Left to chance, such folios are mostly split again before anything shares them. */
size_t model_pick_folio_page(void)
{
	size_t first = RUN_FOLIO_PAGES, pages = 3 * RUN_FOLIO_PAGES;
	struct model_area run;

	if (model.on->mode & (ALTMMAP_HUGE | ALTMMAP_BACKED) || model_below(3))
		return model_pick_page();
	model_rules_clear();
	model_log("punch and store to pages %#zx+%zu", first, pages);
	model_expect(object_punch(model.on, first * PAGE, pages * PAGE), 0);
	model_zeroed(first * PAGE, pages * PAGE);
	run = model_map_briefly(first, pages);
	model_access_run(&run, true);
	model_unmap_brief(&run);
	return first + pages - 1 - model_below(RUN_FOLIO_PAGES);
}
