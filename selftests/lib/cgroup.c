// SPDX-License-Identifier: GPL-2.0
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cgroup.h"
#include "util.h"

static char dir[64], home[PATH_MAX];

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
	char text[PATH_MAX];

	if (!home[0] && read_text(text, sizeof(text), "/proc/self/cgroup") > 0 && strstr(text, "0::"))
		sscanf(strstr(text, "0::"), "0::%[^\n]", home);
	return memcg_set("cgroup.procs", "0");
}

int memcg_leave(void)
{
	return write_text("0", "/sys/fs/cgroup%s/cgroup.procs", home);
}

int memcg_set(const char *file, const char *value)
{
	return write_text(value, "%s/%s", dir, file);
}

long long memcg_get(const char *file, const char *key)
{
	return read_field(key, "%s/%s", dir, file);
}

int memcg_limit(long long bytes)
{
	return write_number(memcg_get("memory.current", "") + bytes, "%s/memory.max", dir);
}

int memcg_unlimit(void)
{
	return memcg_set("memory.max", "max");
}

int memcg_reclaim(long long bytes)
{
	return write_number(bytes, "%s/memory.reclaim", dir) && errno != EAGAIN ? -1 : 0;
}
