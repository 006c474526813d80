// SPDX-License-Identifier: GPL-2.0
/* Extended attributes and ACLs, which every outcome has as they were at the cut. */

#include <linux/limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/xattr.h>

#include "common/report.h"
#include "crashtest/history/xattrs.h"

struct xattr {
	const char *key;
	void *value;
	size_t length;
	struct xattr *next;
};

/* The calls have no form that takes a directory. Returns a buffer that the next call reuses. */
static const char *path_at(int dir, const char *name)
{
	static char path[PATH_MAX];

	snprintf(path, sizeof(path), "/proc/self/fd/%d/%s", dir, name);
	return path;
}

struct xattr *xattrs_read(struct history *history, int dir, const char *name)
{
	static char keys[XATTR_LIST_MAX], value[XATTR_SIZE_MAX];
	const char *path = path_at(dir, name);
	ssize_t total = llistxattr(path, keys, sizeof(keys));
	struct xattr *list = NULL, *item;

	for (char *key = keys; key - keys < total; key += strlen(key) + 1) {
		ssize_t length = lgetxattr(path, key, value, sizeof(value));

		if (length < 0)
			fail_errno(NULL, "cannot read the attribute %s of %s", key, name);
		item = POOL_NEW(&history->pool, struct xattr);
		*item = (struct xattr) { pool_text(&history->pool, key),
					 memcpy(pool_take(&history->pool, length), value, length),
					 length, list };
		list = item;
	}
	return list;
}

int xattrs_write(const struct xattr *list, int dir, const char *name)
{
	for (; list; list = list->next)
		if (lsetxattr(path_at(dir, name), list->key, list->value, list->length, 0))
			return -1;
	return 0;
}
