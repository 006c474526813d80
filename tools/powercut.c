// SPDX-License-Identifier: GPL-2.0
/* powercut. */

#include <signal.h>

#include "commands.h"
#include "outcome.h"
#include "power.h"
#include "recording.h"
#include "report.h"
#include "rewrite.h"
#include "values.h"

/* The module only records a strict domain. Choosing and writing an outcome falls to us. */
static void cut_recorded(struct target target, const struct altmmap_cut *cut)
{
	struct history history = { .in_place = true };
	sigset_t all;

	if (!(power_state(&target).flags & ALTMMAP_ARM_STRICT))
		fail("That program carries out its cuts. To take over, use --disarm and --arm.",
		     "%s is being recorded by another program", target.path);
	if (cut->at_sync && (cut->keep_percent || cut->seed))
		fail("Give them to the powercut that brings the power back.",
		     "%s is armed with --strict, so --keep and --seed do not go with --at-sync",
		     target.path);
	if (cut->at_sync) {
		power_cut(&target, cut);
		return;
	}

	target = open_target(target.path, O_RDWR, OBJECT | DIRECTORY);
	power_cut(&target, &(struct altmmap_cut) {});
	recording_read(&target, &history);
	outcome_by_chance(&history, cut->keep_percent, cut->seed);
	rewrite_prepare(&history, &target);

	/* Half of it would be a state that no cut leaves. */
	sigfillset(&all);
	sigprocmask(SIG_BLOCK, &all, NULL);
	power_disarm(&target);
	rewrite_all(&history, &target);
	power_arm(&target, ALTMMAP_ARM_STRICT);
}

static int do_powercut(char **words)
{
	struct option path = { "PATH", OPERAND }, at_sync = { "--at-sync", VALUE };
	struct option arm = { "--arm", FLAG }, disarm = { "--disarm", FLAG };
	struct option keep = { "--keep", VALUE }, seed = { "--seed", VALUE };
	struct option strict = { "--strict", FLAG };
	struct altmmap_cut cut = {};
	struct target target;

	parse_options(words, OPTIONS(&path, &arm, &disarm, &at_sync, &keep, &seed, &strict));
	if (strict.value)
		option_required(&arm);
	option_excludes(&arm, OPTIONS(&disarm, &at_sync, &keep, &seed));
	option_excludes(&disarm, OPTIONS(&at_sync, &keep, &seed));
	cut.at_sync = number_value(&at_sync, 1, ANY_NUMBER, 0);
	cut.keep_percent = percent_value(&keep);
	cut.seed = number_value(&seed, 0, ANY_NUMBER, 0);

	target = open_target(path.value, O_WRONLY, OBJECT | DIRECTORY);
	if (arm.value)
		power_arm(&target, strict.value ? ALTMMAP_ARM_STRICT : 0);
	else if (disarm.value)
		power_disarm(&target);
	else if (power_state(&target).flags)
		cut_recorded(target, &cut);
	else
		power_cut(&target, &cut);
	return EXIT_SUCCESS;
}

const struct command powercut_command = {
	.name = "powercut",
	.run = do_powercut,
	.usage = "  altmmapctl powercut PATH|MOUNT --arm [--strict] | --disarm\n"
		 "  altmmapctl powercut PATH|MOUNT [--keep PERCENT] [--seed N] [--at-sync N]\n",
	.help = "Drop all that was not synced, in an object or all files under a directory.\n\n"
		"  --arm           start keeping the synced image; this counts as a sync\n"
		"  --strict        cuts also lose directory operations, and tear pages by sectors\n"
		"  --disarm        stop, and keep the present contents\n"
		"  --keep PERCENT  each unsynced page's chance to survive (0)\n"
		"  --seed N        fixes which pages survive (0)\n"
		"  --at-sync N     cut just before the Nth sync from now instead. Syncs then fail\n"
		"                  until a plain powercut restores the files and the power\n",
};
