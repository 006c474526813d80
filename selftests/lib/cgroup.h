/* SPDX-License-Identifier: GPL-2.0 */
/* One memory cgroup for the running program, without swap. Any of its processes may call these. */
#ifndef SELFTESTS_CGROUP_H
#define SELFTESTS_CGROUP_H

int memcg_create(void);
/* Does nothing if there is none. */
int memcg_destroy(void);
int memcg_enter(void);
/* Back to the cgroup that the program started in. */
int memcg_leave(void);
int memcg_set(const char *file, const char *value);
/* The number after @key in @file. */
long long memcg_get(const char *file, const char *key);

/* Sets memory.max to @bytes above what is in use. */
int memcg_limit(long long bytes);
int memcg_unlimit(void);
/* Has the kernel reclaim up to @bytes. Finding less is no error. */
int memcg_reclaim(long long bytes);

#endif
