// SPDX-License-Identifier: GPL-2.0
#include <fnmatch.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/power.h"
#include "crashtest/history/replay.h"
#include "lib/fixture.h"
#include "proof.h"
#include "state.h"

#define LOG_BYTES	(64 * MiB)
#define FIND_TRIES	4	/* random parts of each flush's writes, when looking for a state */

struct run {
	struct proof *proof;
	const struct program *program;
	const char *pattern;
	struct recording recording;
	struct history before, after;	/* the call that is under way */
	struct image image;		/* what the disk holds for certain */
	struct state state;		/* of that image; no name if not yet read */
	int log;
	int done;			/* calls that have returned */
	void *seen;
	bool found, forbidden;
};

static void altmmap_place_open(struct proof *proof, struct place *place)
{
	if (mount_create(proof->mount, "altmmap", NULL))
		die("mounting altmmap");
	place_open(place, proof->mount, NULL);
}

static void altmmap_place_close(struct proof *proof, struct place *place)
{
	place_close(place);
	if (mount_destroy(proof->mount))
		die("unmounting altmmap");
	proof->mount[0] = 0;
}

void proof_invent(struct proof *proof, struct program *program)
{
	struct place place;

	altmmap_place_open(proof, &place);
	/* See "What every model leaves out" in docs/models.md. */
	program_invent(program, &place, &proof->random, !strcmp(proof->type, "btrfs"));
	altmmap_place_close(proof, &place);
}

static void call(const struct run *run, int index, struct place *place)
{
	if (!program_call(run->program, index, place))
		return;
	program_print(run->program, index);
	die(place->disk ? run->proof->type : "altmmap");
}

/* The output has a byte for each call that has returned, so each point says where it is. */
static void record_on_altmmap(struct run *run)
{
	struct option name = { .value = run->proof->type }, sector = {};
	struct model_choice choice = model_choose(false, &name, &sector);
	const struct model *model = &models[ffs(choice.set) - 1];
	struct target folder = { run->proof->mount, .node = -1, .is_directory = true };
	int output = memfd_create("output", 0);
	struct place place;

	altmmap_place_open(run->proof, &place);
	folder.fd = place.dir;
	power_arm(&folder, model_arm_flags(choice));
	if (altmmap_follow_output(folder.fd, output, ALTMMAP_FOLLOW_ALL))
		die("following the output");
	for (int i = 0; i < run->program->nr_calls; i++) {
		call(run, i, &place);
		if (ftruncate(output, i + 1))
			die("counting calls");
	}
	power_cut(&folder, &(struct altmmap_cut) {});
	recording_read(&folder, &run->recording);
	run->recording.whole_run = true;
	power_disarm(&folder);
	history_start(&run->before, &run->recording, &folder, model, 0);
	history_start(&run->after, &run->recording, &folder, model, 0);
	close(output);
	altmmap_place_close(run->proof, &place);
}

static void mount_image(const struct proof *proof, const struct image *image)
{
	image_write(image, proof->disk.image);
	if (mount(proof->disk.device, proof->disk.dir, proof->type, 0, NULL))
		die("mounting the image");
}

static void start_log(struct run *run)
{
	const struct disk *disk = &run->proof->disk;
	char device[32];
	int loop = disk_loop(run->log, device);

	if (loop < 0 || disk_stall(disk))
		die("stalling the disk");
	image_read(&run->image, disk->image);
	if (disk_record(disk, device))
		die("starting the log");
	close(loop);
}

/* dm-log-writes gives up at an error, so the log starts after a call that breaks the disk. */
static void record_on_disk(struct run *run)
{
	const struct program *program = run->program;
	const struct disk *disk = &run->proof->disk;
	struct place place;

	for (int i = 0; i < program->nr_calls; i++)
		if (call_is(&program->calls[i], "spoil"))
			run->done = i + 1;
	mount_image(run->proof, &run->proof->empty);
	place_open(&place, disk->dir, disk);
	for (int i = 0; i < program->nr_calls; i++) {
		if (i == run->done)
			start_log(run);
		call(run, i, &place);
		if (i >= run->done && disk_mark(disk, i + 1))
			die("marking the log");
	}
	place_close(&place);
	if (umount(disk->dir) || disk_mend(disk))
		die("ending the log");
}

/* The tool cuts only at points. The first one after @done calls stands for all times before it. */
static bool is_allowed_after(struct run *run, struct history *history, int done,
			     const struct state *state)
{
	__u64 point = AT_EXIT;

	for_each_event(event, &run->recording)
		if (event->type == ALTMMAP_EVENT_POINT && event->length >= done && point == AT_EXIT)
			point = event->point;
	history_advance(history, point);
	return state_is_allowed(state, history);
}

static struct state recover(struct run *run)
{
	const char *dir = run->proof->disk.dir;
	struct state state;
	int root;

	mount_image(run->proof, &run->image);
	root = open(dir, O_DIRECTORY);
	state = state_read(root, "tree");
	if (close(root) || umount(dir))
		die("unmounting the image");
	run->proof->states++;
	return state;
}

static void judge(struct run *run, const struct state *state, bool in_call)
{
	char *text = state_text(state);

	if (!is_allowed_after(run, &run->before, run->done, state) &&
	    !(in_call && is_allowed_after(run, &run->after, run->done + 1, state)) && !run->forbidden) {
		program_print(run->program, run->done);
		printf("# %s the bar, %s left what its model forbids:%s\n",
		       in_call ? "In the call after" : "At", run->proof->type, text);
		run->forbidden = true;
	}
	run->found |= run->pattern && !fnmatch(run->pattern, text, 0);
	if (*(char **)tsearch(text, &run->seen, (comparison_fn_t)strcmp) == text)
		run->proof->distinct++;
	else
		free(text);
}

static void judge_certain(struct run *run, bool in_call)
{
	if (!run->state.name)
		run->state = recover(run);
	judge(run, &run->state, in_call);
}

/* Each block of the writes from @first up to @end arrives by chance, or each sector of data. */
static void judge_part(struct run *run, const struct logged *first, const struct logged *end)
{
	uint64_t *random = &run->proof->random;
	bool tears = run->pattern || prng_below(random, 2);
	size_t certain = run->image.count;
	struct state state;

	for (const struct logged *write = first; write < end; write++) {
		size_t unit = tears && !(write->flags & LOG_METADATA) ? DISK_SECTOR : DISK_BLOCK;

		for (size_t at = 0; at < write->length; at += unit)
			if (prng_below(random, 2))
				image_add(&run->image, write->offset + at, write->bytes + at,
					  MIN(unit, write->length - at));
	}
	state = recover(run);
	judge(run, &state, true);
	state_free(&state);
	image_cut(&run->image, certain);
}

static void apply(struct run *run, const struct logged *first, const struct logged *end)
{
	for (const struct logged *write = first; write < end; write++) {
		if (!write->length)
			continue;
		image_add(&run->image, write->offset, write->bytes, write->length);
		state_free(&run->state);
	}
}

static int parts_to_try(const struct run *run)
{
	const struct call *call = &run->program->calls[run->done];

	if (!run->pattern)
		return 1;
	return run->done == run->program->nr_calls - 1 && call_is(call, "flush") ? FIND_TRIES : 0;
}

/* A write is logged just before the flush that covers it; a mark, or a FUA write, at once. */
static void replay(struct run *run, const struct logged *entry, const struct logged *end)
{
	int calls = run->program->nr_calls;

	for (const struct logged *unflushed = entry; run->done < calls && !run->found; entry++) {
		if (entry == end)
			die("the log lacks a mark");
		if (!(entry->flags & (LOG_MARK | LOG_FLUSH | LOG_FUA)))
			continue;
		if (entry->flags & LOG_MARK) {
			run->done = atoi(entry->bytes);
			if (!run->pattern || run->done == calls)
				judge_certain(run, false);
		} else {
			for (int i = parts_to_try(run); i && unflushed < entry && !run->found; i--)
				judge_part(run, unflushed, entry);
			apply(run, unflushed, entry + 1);
			if (!run->pattern)
				judge_certain(run, true);
		}
		unflushed = entry + 1;
	}
}

static bool prove(struct proof *proof, const struct program *program, const char *pattern)
{
	struct run run = { proof, program, pattern, .log = memfd_create("log", 0) };
	struct logged *entries;
	size_t count;
	char *log;

	if (ftruncate(run.log, LOG_BYTES))
		die("making the log");
	record_on_altmmap(&run);
	record_on_disk(&run);
	log = mmap(NULL, LOG_BYTES, PROT_READ, MAP_SHARED, run.log, 0);
	if (log == MAP_FAILED)
		die("mapping the log");
	entries = log_parse(log, &count);
	replay(&run, entries, entries + count);
	proof->programs++;
	proof->forbidden += run.forbidden;
	if (pattern && !run.found) {
		char *text = state_text(&run.state);

		program_print(program, -1);
		printf("# %s left%s\n", proof->type, text);
		free(text);
	}
	fflush(stdout);

	free(entries);
	munmap(log, LOG_BYTES);
	close(run.log);
	tdestroy(run.seen, free);
	state_free(&run.state);
	image_cut(&run.image, 0);
	free(run.image.extents);
	history_free(&run.before);
	history_free(&run.after);
	recording_free(&run.recording);
	return run.found;
}

void proof_run(struct proof *proof, const struct program *program)
{
	prove(proof, program, NULL);
}

bool proof_find(struct proof *proof, const struct program *program, const char *pattern)
{
	return prove(proof, program, pattern);
}
