/* SPDX-License-Identifier: GPL-2.0 */
/* A copy of an object, kept up from nothing but what a tracker reports. */
#ifndef SELFTESTS_REPLICA_H
#define SELFTESTS_REPLICA_H

#include <stdbool.h>
#include <sys/types.h>

struct replica {
	int fd, tracker;
	size_t size, capacity;
	unsigned char *data;
	bool *stale;		/* per page: reported, but not yet copied */
};

/* @fd must hold only zeroes, and never grow beyond @capacity. */
void replica_start(struct replica *replica, int fd, size_t capacity);
/* Collects once. Returns how many pages it copied; those it cannot read wait for next time. */
size_t replica_update(struct replica *replica);
/* The offset of the first page that differs from the object, or -1. */
off_t replica_differs(const struct replica *replica);
void replica_stop(struct replica *replica);

#endif
