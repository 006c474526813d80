// SPDX-License-Identifier: GPL-2.0
/* powercut. */

#include "commands.h"
#include "power.h"
#include "report.h"
#include "values.h"

static int do_powercut(char **words)
{
	struct option path = { "PATH", OPERAND }, at_sync = { "--at-sync", VALUE };
	struct option arm = { "--arm", FLAG }, disarm = { "--disarm", FLAG };
	struct option keep = { "--keep", VALUE }, seed = { "--seed", VALUE };
	struct altmmap_cut cut = {};
	struct target target;

	parse_options(words, OPTIONS(&path, &arm, &disarm, &at_sync, &keep, &seed));
	option_excludes(&arm, OPTIONS(&disarm, &at_sync, &keep, &seed));
	option_excludes(&disarm, OPTIONS(&at_sync, &keep, &seed));
	cut.at_sync = number_value(&at_sync, 1, ANY_NUMBER, 0);
	cut.keep_percent = percent_value(&keep);
	cut.seed = number_value(&seed, 0, ANY_NUMBER, 0);

	target = open_target(path.value, O_WRONLY, OBJECT | DIRECTORY);
	if (arm.value)
		power_arm(&target);
	else if (disarm.value)
		power_disarm(&target);
	else
		power_cut(&target, &cut);
	return EXIT_SUCCESS;
}

const struct command powercut_command = {
	.name = "powercut",
	.run = do_powercut,
	.usage = "  altmmapctl powercut PATH|MOUNT --arm | --disarm\n"
		 "  altmmapctl powercut PATH|MOUNT [--keep PERCENT] [--seed N] [--at-sync N]\n",
	.help = "Drop all that was not synced, in an object or all files under a directory.\n\n"
		"  --arm           start keeping the synced image; this counts as a sync\n"
		"  --disarm        stop, and keep the present contents\n"
		"  --keep PERCENT  each unsynced page's chance to survive (0)\n"
		"  --seed N        fixes which pages survive (0)\n"
		"  --at-sync N     cut just before the Nth sync from now instead. Syncs then fail\n"
		"                  until a plain powercut restores the files and the power\n",
};
