/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_WORKER_H
#define ALTMMAP_WORKER_H

#include "backing/commit.h"

struct mem_cgroup *altmmap_worker_memcg(struct altmmap_backing *backing);
void altmmap_worker_setup(struct altmmap_backing *backing);
long __altmmap_worker_ask(struct altmmap_backing *backing) __must_hold(&backing->lock);
long altmmap_worker_ask(struct altmmap_backing *backing);
bool altmmap_worker_served(struct altmmap_backing *backing, long request);
int altmmap_worker_wait(struct altmmap_backing *backing, long request);
int altmmap_wait_thawed(struct altmmap_backing *backing);

int altmmap_worker_init(void);
void altmmap_worker_exit(void);

/* If the caller is killed, the commit goes on. */
static inline int altmmap_commit(struct altmmap_object *obj)
{
	return altmmap_worker_wait(altmmap_backing(obj), altmmap_worker_ask(altmmap_backing(obj)));
}

#endif
