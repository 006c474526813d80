// SPDX-License-Identifier: GPL-2.0
/* resize. */

#include <errno.h>

#include "commands.h"
#include "common/report.h"
#include "common/target.h"
#include "common/values.h"

static int do_resize(char **words)
{
	static const struct reason reasons[] = {
		{ ENOSPC, "no room to save the pages that a snapshot, clone or power cut needs",
		  REMEDY_NO_ROOM },
		{ EFBIG, "the size is above a limit",
		  "See 'ulimit -f', and what a backing file's file system allows." },
		{ }
	};
	struct option path = { "PATH", OPERAND }, size = { "SIZE", OPERAND };
	struct target target;
	__u64 bytes;

	parse_options(words, OPTIONS(&path, &size));
	bytes = size_value(&size);
	target = open_for_change(path.value);
	if (altmmap_set_size(target.fd, bytes))
		fail_errno(reasons, "cannot resize %s", path.value);
	commit_change(&target);
	return EXIT_SUCCESS;
}

const struct command resize_command = {
	.name = "resize",
	.run = do_resize,
	.usage = "  altmmapctl resize PATH SIZE\n",
	.help = "Set the size. Data past the new end is lost, and touching it gives SIGBUS.\n"
		"A backed node is committed.\n",
};
