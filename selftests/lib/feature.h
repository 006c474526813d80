/* SPDX-License-Identifier: GPL-2.0 */
/* Trackers, snapshots, clones, rules and power cuts, one call each, and a fixture for testing them. */
#ifndef SELFTESTS_FEATURE_H
#define SELFTESTS_FEATURE_H

#include "fixture.h"

int tracker_open(int fd);
/* Collects, and spells the ranges in multiples of @unit: "1 5-7", or what went wrong. */
const char *tracker_spell(int tracker, long unit);
/* The events that poll(2) reports without waiting. */
int poll_now(int fd);

int snapshot_take(int fd);
int snapshot_roll_back(int fd, int snapshot);
int snapshot_roll_back_with(int fd, int snapshot, unsigned int flags);
/* Makes @obj a node that shows @snapshot, open for reading. */
int snapshot_publish(struct object *obj, int snapshot);

int clone_take(int fd);
/* Makes @obj a node that is a clone of @fd, open for reading and writing. */
int clone_to_node(struct object *obj, int fd);
/* FICLONE. */
int reflink(int to, int from);
/* FICLONERANGE. A length of zero reaches to the end of @from. */
int reflink_part(int to, off_t to_offset, int from, off_t from_offset, off_t length);
/* Copies @fd into @dir as cp does, and moves the copy over @name. Returns its descriptor. */
int reflink_and_rename(int fd, int dir, const char *name);

/* A probability of zero stands for ALTMMAP_ALWAYS. */
int rule_add(int fd, struct altmmap_rule rule);
int rules_clear(int fd);
/* Aborts the test if the ioctl fails, as does power_state(). */
struct altmmap_rule_info rule_info(int fd, unsigned int index);

int power_arm(int fd);
/* With ALTMMAP_ARM_RECORD or ALTMMAP_ARM_STRICT. */
int power_record(int fd, unsigned int flags);
int power_disarm(int fd);
int power_cut(int fd, struct altmmap_cut cut);
struct altmmap_power power_state(int fd);

#define RULE(fd, kind, ...) \
	rule_add(fd, (struct altmmap_rule) { .on = ALTMMAP_ON_##kind, __VA_ARGS__ })
#define CUT(fd, ...)	power_cut(fd, (struct altmmap_cut) { __VA_ARGS__ })

/* Writes one byte with pwrite(2). */
int put_byte(int fd, off_t offset, int value);
/* Zeroed memory that children share. */
void *shared_zalloc(size_t size);
/* Returns once the task is blocked in that system call. */
void wait_in_syscall(pid_t pid, long number);

/*
 * self->obj, of eight PMD-sized ranges, with self->fd and a shared self->map.
 * self->unit is what one store dirties. A test may make self->other, and lower
 * max_memory.
 */
#define FEATURE_FIXTURE(fixture, variants)					\
	FIXTURE(fixture) {							\
		struct object obj, other;					\
		unsigned char *map;						\
		long unit;							\
		int fd;								\
	};									\
	OBJECT_VARIANTS(fixture, variants);					\
	FIXTURE_SETUP(fixture)							\
	{									\
		REQUIRE_MODE(variant->mode);					\
		ASSERT_OK(object_create(&self->obj, variant->way, variant->mode, \
					8 * huge_size()));			\
		self->fd = self->obj.fd;					\
		self->unit = variant->mode & ALTMMAP_HUGE ? huge_size() : PAGE;	\
		self->map = object_map(&self->obj, PROT_RW, MAP_SHARED);	\
		EXPECT_OK(self->map);						\
	}									\
	FIXTURE_TEARDOWN_PARENT(fixture)					\
	{									\
		EXPECT_OK(max_memory_restore());				\
		if (self->other.creator)					\
			EXPECT_OK(object_destroy(&self->other));		\
		EXPECT_OK(object_destroy(&self->obj));				\
	}									\
	FIXTURE_DATA(fixture)

#define MOUNT_VARIANTS(fixture)				\
	WAY_VARIANT(fixture, mount, WAY_MOUNT, 0);	\
	WAY_VARIANT(fixture, mount_huge, WAY_MOUNT, ALTMMAP_HUGE)

/* Opens @name, relative to the mount that holds @obj. */
int open_beside(const struct object *obj, const char *name, int flags);

/* The root of a new mount with one option. It is in no directory, and goes with its last user. */
int mount_detached(const char *type, const char *option, const char *value);
/* Changes size= of the mount at @dir; 0 lifts it. */
int mount_limit(const char *dir, long long bytes);
/* What statfs(2) gives as free, in bytes; or -1. */
long long mount_room(int fd);

#endif
