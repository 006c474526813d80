// SPDX-License-Identifier: GPL-2.0
/* What list and info both say about an object, and reading it from sysfs. */

#include <limits.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/fields.h"
#include "common/object.h"
#include "common/origin.h"
#include "common/target.h"

#define MEMBER(m, show)	{ #m, offsetof(struct altmmap_info, m), \
			  sizeof(((struct altmmap_info *)0)->m), show }

/* Each has the same name in struct altmmap_info, in sysfs and in the output. */
static const struct member {
	const char *name;
	size_t offset, size;
	void (*show)(const char *name, __u64 value);
} members[] = {
	MEMBER(flags, NULL),
	MEMBER(size, field_size),
	MEMBER(resident_pages, field_number),
	MEMBER(mappings, field_number),
	MEMBER(faults, field_number),
	MEMBER(write_faults, field_number),
	MEMBER(sigbus, field_number),
	MEMBER(huge_pages, field_number),
	MEMBER(huge_fallbacks, field_number),
	MEMBER(trackers, field_number),
	MEMBER(snapshots, field_number),
	MEMBER(max_resident, field_size),
	MEMBER(commits, field_number),
	MEMBER(evictions, field_number),
	{ }
};

static const struct mode {
	__u32 flag;
	const char *name;
} modes[] = {
	{ ALTMMAP_HUGE, "huge" },
	{ ALTMMAP_UNTRACKED, "untracked" },
	{ ALTMMAP_SNAPSHOT, "snapshot" },
	{ ALTMMAP_CLONE, "clone" },
	{ ALTMMAP_BACKED, "backed" },
	{ ALTMMAP_TRANSACTIONAL, "transactional" },
	{ ALTMMAP_READONLY, "readonly" },
	{ }
};

const char *mode_name(__u32 flags)
{
	static char names[80];
	int length = 0;

	for (const struct mode *mode = modes; mode->name; mode++)
		if (flags & mode->flag)
			length += snprintf(names + length, sizeof(names) - length, ",%s",
					   mode->name);
	return length ? names + 1 : "default";
}

/* Without its newline. NULL if it is empty or cannot be read. */
static const char *read_attribute(int node, const char *name)
{
	static char text[PATH_MAX + 1];
	char path[80];
	ssize_t length;
	int fd;

	snprintf(path, sizeof(path), "%s/altmmap%d/%s", SYSFS_CLASS, node, name);
	fd = open(path, O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		return NULL;
	length = read(fd, text, sizeof(text) - 1);
	close(fd);
	if (length > 0 && text[length - 1] == '\n')
		length--;
	if (length <= 0)
		return NULL;
	text[length] = '\0';
	return text;
}

/* NULL without one, and for anyone but root. */
const char *backing_file(int node)
{
	return read_attribute(node, "backing_file");
}

/* NULL for what is no snapshot or clone, and with a module that does not tell. */
const char *node_origin(int node)
{
	const char *origin = read_attribute(node, "origin");

	return origin ? origin_name(origin) : NULL;
}

/* Needs no access to the node, and does not make it busy. False if it is gone. */
bool read_node_info(int node, struct altmmap_info *info)
{
	for (const struct member *member = members; member->name; member++) {
		const char *text = read_attribute(node, member->name);
		void *to = (char *)info + member->offset;

		if (!text)
			return false;
		if (member->size == sizeof(__u32))
			*(__u32 *)to = strtoul(text, NULL, 10);
		else
			*(__u64 *)to = strtoull(text, NULL, 10);
	}
	info->page_size = sysconf(_SC_PAGESIZE);
	return true;
}

void show_object(const char *path, int node, const struct altmmap_info *info)
{
	field_text("path", path);
	field_text("type", node < 0 ? "file" : "node");
	field_text("mode", mode_name(info->flags));
	for (const struct mode *mode = modes; mode->name; mode++)
		json_flag(mode->name, info->flags & mode->flag);
	field_text("backing_file", backing_file(node));
	field_text("origin", node_origin(node));

	for (const struct member *member = members; member->name; member++) {
		const void *from = (const char *)info + member->offset;

		if (member->show)
			member->show(member->name, member->size == sizeof(__u32) ?
				     *(const __u32 *)from : *(const __u64 *)from);
	}
	field_number("page_size", info->page_size);
}
