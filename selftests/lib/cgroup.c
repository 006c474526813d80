// SPDX-License-Identifier: GPL-2.0
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cgroup.h"
#include "util.h"

static char dir[64];

static void __attribute__((constructor)) memcg_name(void)
{
	snprintf(dir, sizeof(dir), "/sys/fs/cgroup/altmmap-%d", getpid());
}

int memcg_create(void)
{
	if (mkdir(dir, 0755))
		return -1;
	return memcg_set("memory.swap.max", "0") && errno != ENOENT ? -1 : 0;
}

int memcg_destroy(void)
{
	return rmdir(dir) && errno != ENOENT ? -1 : 0;
}

int memcg_enter(void)
{
	return memcg_set("cgroup.procs", "0");
}

int memcg_set(const char *file, const char *value)
{
	return write_text(value, "%s/%s", dir, file);
}

long long memcg_get(const char *file, const char *key)
{
	return read_field(key, "%s/%s", dir, file);
}
