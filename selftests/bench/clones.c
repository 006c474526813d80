// SPDX-License-Identifier: GPL-2.0
/* Clones of a template. The peers are fork, and private mappings of a file on tmpfs. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <altmmap.h>

#include "bench.h"

#define CROWD	100
#define DEPTH	8

static int derive(int fd, unsigned long request)
{
	return must(ioctl(fd, request, &(struct altmmap_flags) {}));
}

/* One more writable instance of the template, mapped. */
static struct run instance_of(const struct run *template)
{
	struct run run = *template;

	run.node = -1;
	run.fd = run.store == STORE_TMPFS ? must(dup(run.fd)) : derive(run.fd, ALTMMAP_IOC_CLONE);
	store_map(&run, run.store == STORE_TMPFS ? MAP_PRIVATE : MAP_SHARED);
	return run;
}

/* The node keeps the template itself. */
static void snapshot_setup(struct run *run)
{
	store_fill(run);
	run->fd = derive(run->fd, ALTMMAP_IOC_SNAPSHOT);
}

static void chain_setup(struct run *run, int depth)
{
	struct run clone;

	while (depth--) {
		clone = instance_of(run);
		store_scattered(&clone);
		store_unmap(&clone);
		run->fd = clone.fd;
	}
}

static void clone_setup(struct run *run)
{
	store_fill(run);
	chain_setup(run, 1);
}

static void deep_setup(struct run *run)
{
	store_fill(run);
	chain_setup(run, DEPTH);
}

/* write(2) leaves base pages, where a run of stores leaves larger folios. */
static void deep_written_setup(struct run *run)
{
	store_open(run);
	for (size_t at = 0; at < run->size; at += page_size)
		must(pwrite(run->fd, "1", 1, at));
	chain_setup(run, DEPTH);
}

static void clone_once(struct run *run)
{
	int clone;

	timer_start(run);
	clone = derive(run->fd, ALTMMAP_IOC_CLONE);
	timer_stop(run);
	close(clone);
}

static void read_shared(struct run *run)
{
	timer_start(run);
	run->map = must(mmap(NULL, run->size, PROT_READ, MAP_SHARED, run->fd, 0));
	load_pages(run->map, run->size);
	timer_stop(run);
	store_unmap(run);
}

static void store_once(struct run *run, bool after_reading)
{
	struct run instance = instance_of(run);

	if (after_reading)
		load_pages(instance.map, instance.size);
	timer_start(run);
	store_pages(instance.map, instance.size);
	timer_stop(run);
	store_close(&instance);
}

static void store_unread(struct run *run)
{
	store_once(run, false);
}

static void store_read(struct run *run)
{
	store_once(run, true);
}

/* In bytes: all stores, or for the peer this process's private copies. */
static double copies_held(const struct run *run)
{
	bool peer = run->store == STORE_TMPFS;
	const char *path = peer ? "/proc/self/status" : "/sys/class/misc/altmmap-control/used_memory";
	FILE *file = fopen(path, "r");
	char line[128];
	double held;

	while (file && fgets(line, sizeof(line), file)) {
		if (sscanf(line, peer ? "RssAnon: %lf" : "%lf", &held) == 1) {
			fclose(file);
			return peer ? held * 1024 : held;
		}
	}
	err(1, "%s", path);
}

/* This is a count, and slow to get, so it is taken once. */
static void crowd_setup(struct run *run)
{
	struct run instance;
	double before;

	store_fill(run);
	before = copies_held(run);
	for (int i = 0; i < CROWD; i++) {
		instance = instance_of(run);
		load_pages(instance.map, instance.size);
		store_scattered(&instance);
	}
	run->value = (copies_held(run) - before) / MIB;
}

static void keep_value(struct run *run)
{
}

static const struct player cloner = { "clone", STORE_DEFAULT };
static const struct player small = { "clone", STORE_DEFAULT, 128 };
static const struct player forker = { "fork", STORE_ANONYMOUS, 0, store_fill_mapped, freeze };
static const struct player private = { "private", STORE_TMPFS };

static const struct player after_read = { "after-read", STORE_DEFAULT, .round = store_read };
static const struct player private_after_read = { "private", STORE_TMPFS, .round = store_read };

static const struct player shallow = { "clone", STORE_DEFAULT, 0, clone_setup };
static const struct player deep = { "depth-8", STORE_DEFAULT, 0, deep_setup };
static const struct player deep_written = { "depth-8-base", STORE_DEFAULT, 0, deep_written_setup };
static const struct player frozen = { "snapshot", STORE_DEFAULT, 0, snapshot_setup };

const struct bench_case clone_cases[] = {
	{ "clone", "Clone a snapshot",
	  1024, snapshot_setup, clone_once,
	  { { &cloner, &forker, 100 }, { &cloner, &small, 1 / 1.2 } }, .brief = true },
	{ "clone-memory", "Memory for 100 instances that each read all and write 256 pages",
	  1024, crowd_setup, keep_value, { { &cloner, &private, 110 } }, MEASURE_MEMORY },
	{ "clone-store", "First store to each shared page",
	  1024, store_fill, store_unread,
	  { { &cloner, &private, 0.8 }, { &after_read, &private_after_read } }, .apart = true },
	{ "clone-read", "Read shared pages through a new mapping",
	  1024, store_fill, read_shared,
	  { { &shallow, &tmpfs, 0.9 }, { &deep, &tmpfs, 0.9 }, { &deep_written, &tmpfs, 0.9 },
	    { &frozen, &tmpfs, 0.9 } }, .apart = true },
	{}
};
