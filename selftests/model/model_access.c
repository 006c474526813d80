// SPDX-License-Identifier: GPL-2.0
/* The model's loads and stores, by the process itself or by a child. */

#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "model.h"

#define CHILD_ACCESSES 8

struct access {
	struct model_area *area;
	size_t page, within;
	unsigned char value;	/* to store; 0 loads */
};

static struct access access_in(struct model_area *area, size_t page, bool store)
{
	struct access access = { area, page, model_below(PAGE) };
	off_t start = (area->first + page) * PAGE;

	access.value = store ? 1 + model_below(255) : 0;
	/* What becomes of a store between the size and the end of its page is unspecified. */
	if (store && start < model.live.size)
		access.within %= model.live.size - start;
	return access;
}

static bool pick_access(struct access *access)
{
	struct model_area *area = &model.areas[model_below(MODEL_AREAS)];
	size_t page;
	off_t start;

	if (!area->addr)
		return false;
	page = model_below(area->pages);
	*access = access_in(area, page, model_below(2));
	start = (area->first + page) * PAGE;
	model_log("%s %#x, area %d, at %#llx", access->value ? "store" : "load", access->value,
		  (int)(area - model.areas), (long long)(start + access->within));
	return true;
}

static int signal_due(const struct access *access)
{
	const struct model_area *area = access->area;
	size_t index = area->first + access->page;

	if (!(area->prot & (access->value ? PROT_WRITE : PROT_READ)))
		return SIGSEGV;
	if (area->copies[access->page])
		return 0;
	if (index >= model_pages(model.live.size) || model_rules_cover(ALTMMAP_ON_READ, index))
		return SIGBUS;
	if (access->value && area->shared && model_rules_cover(ALTMMAP_ON_WRITE, index))
		return SIGBUS;
	return 0;
}

static void note_store(const struct access *access)
{
	struct model_page **copy = &access->area->copies[access->page];
	size_t index = access->area->first + access->page;

	if (access->area->shared) {
		model_wrote(index * PAGE + access->within, &access->value, 1);
		return;
	}
	*copy = model_page_own(*copy ?: model_page_get(model.live.pages[index]));
	(*copy)->data[access->within] = access->value;
}

static void perform(const struct access *access)
{
	const struct model_area *area = access->area;
	unsigned char *page = area->addr + access->page * PAGE;
	int due = signal_due(access), seen;
	const struct model_page *want;

	if (access->value)
		seen = try_store(page + access->within, access->value).signo;
	else
		seen = try_load(page + access->within).signo;
	model_check(seen == due, "expected signal %d, got %d", due, seen);
	if (seen)
		return;

	if (access->value)
		note_store(access);
	want = area->copies[access->page] ?: model.live.pages[area->first + access->page];
	model_check(!memcmp(page, model_page_data(want), PAGE), "the mapped page differs");
}

void model_step_access(void)
{
	struct access access;

	if (pick_access(&access))
		perform(&access);
}

/* @run is shared, and may be longer than other areas, so it is taken a page at a time. */
void model_access_run(const struct model_area *run, bool stores)
{
	struct model_area one = *run;
	struct access access;

	for (one.pages = 1; one.first < run->first + run->pages; one.first++, one.addr += PAGE) {
		access = access_in(&one, 0, stores);
		perform(&access);
	}
}

void model_step_fork(void)
{
	struct access plan[CHILD_ACCESSES];
	int count = 0, status, i;
	pid_t child;

	model_log("fork");
	for (i = 0; i < CHILD_ACCESSES; i++)
		count += pick_access(&plan[count]);
	model_log("exit");

	child = child_fork();
	if (!child) {
		for (i = 0; i < count; i++)
			perform(&plan[i]);
		_exit(0);
	}
	status = child_wait(child);
	model_check(!status, "the child ended with status %d", status);

	for (i = 0; i < count; i++)
		if (plan[i].value && plan[i].area->shared && !signal_due(&plan[i]))
			note_store(&plan[i]);
}
