/* SPDX-License-Identifier: GPL-2.0 */
/* A small object with every feature at work on it, and the calls to make there. */
#ifndef SELFTESTS_SCENE_H
#define SELFTESTS_SCENE_H

#include "lib/feature.h"
#include "lib/subject.h"

/* Pages below SCENE_DATA hold data, and the rest are holes. */
#define SCENE_DATA	3
#define SCENE_PAGES	5

struct scene {
	struct object *obj;
	struct object *other;	/* for what a call makes that outlives its descriptors */
	int fd;			/* a regular-file descriptor */
	int dir;		/* the mount's root, or -1 */
	int file, control, pipes[2], spare_file, spare_journal;
	int tracker, older, newer;
	char spare_dir[32];
	unsigned char *map, *private, *view;
};

struct scene_call {
	const char *name;
	/* Returns -1 and sets errno on failure; SIGBUS counts as ENOMEM. */
	long (*make)(struct scene *scene);
	unsigned int not_in;	/* modes */
	bool on_mount;
};

/* Ends with a NULL name. */
extern const struct scene_call scene_calls[];

#endif
