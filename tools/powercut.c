// SPDX-License-Identifier: GPL-2.0
/* powercut. */

#include <signal.h>
#include <strings.h>

#include "commands.h"
#include "common/power.h"
#include "common/report.h"
#include "common/values.h"
#include "crashtest/history/outcome.h"
#include "crashtest/history/replay.h"
#include "crashtest/write/rewrite.h"

/* Under "real", the seed says which of the three it is this time. */
static const struct model *model_for(struct model_choice choice, __u64 seed)
{
	if (choice.set & 1U << POSIX)
		return &models[POSIX];
	return &models[choice.set == REAL_MODELS ? (int)(seed % POSIX) : ffs(choice.set) - 1];
}

/*
 * The module only records a strict domain. Choosing and writing an outcome falls to us. What
 * @choice leaves open is as it was armed.
 */
static void cut_recorded(struct target target, const struct altmmap_cut *cut, struct model_choice choice)
{
	__u32 flags = power_state(&target).flags;
	struct model_choice armed = model_as_armed(flags);
	struct history history = { .in_place = true };
	struct recording recording;
	sigset_t all;

	if (!(flags & ALTMMAP_ARM_STRICT))
		fail("That program carries out its cuts. To take over, use --disarm and --arm.",
		     "%s is being recorded by another program", target.path);
	if (cut->at_sync && (cut->keep_percent || cut->seed || choice.name || choice.sector))
		fail("Give them to the powercut that brings the power back.",
		     "%s is armed with --strict, so --keep, --seed, --model and --sector do not go with --at-sync",
		     target.path);
	if (cut->at_sync) {
		power_cut(&target, cut);
		return;
	}

	target = open_target(target.path, O_RDWR, OBJECT | DIRECTORY);
	power_cut(&target, &(struct altmmap_cut) {});
	recording_read(&target, &recording);
	history_start(&history, &recording, &target, model_for(choice.name ? choice : armed, cut->seed),
		      choice.sector ?: armed.sector);
	history_advance(&history, AT_EXIT);
	outcome_by_chance(&history, cut->keep_percent, cut->seed);
	rewrite_prepare(&history, &target);

	/* Half of it would be a state that no cut leaves. */
	sigfillset(&all);
	sigprocmask(SIG_BLOCK, &all, NULL);
	power_disarm(&target);
	rewrite_all(&history, &target);
	power_arm(&target, flags);
}

static int do_powercut(char **words)
{
	struct option path = { "PATH", OPERAND }, at_sync = { "--at-sync", VALUE };
	struct option arm = { "--arm", FLAG }, disarm = { "--disarm", FLAG };
	struct option keep = { "--keep", VALUE }, seed = { "--seed", VALUE };
	struct option strict = { "--strict", FLAG }, model = { "--model", VALUE };
	struct option sector = { "--sector", VALUE };
	struct altmmap_cut cut = {};
	struct model_choice choice;
	struct target target;

	parse_options(words, OPTIONS(&path, &arm, &disarm, &at_sync, &keep, &seed, &strict, &model,
				     &sector));
	if (strict.value)
		option_required(&arm);
	option_excludes(&arm, OPTIONS(&disarm, &at_sync, &keep, &seed));
	option_excludes(&disarm, OPTIONS(&at_sync, &keep, &seed, &model, &sector));
	/* A cut takes its strictness from the arming. */
	choice = model_choose(strict.value || !arm.value, &model, &sector);
	cut.at_sync = number_value(&at_sync, 1, ANY_NUMBER, 0);
	cut.keep_percent = percent_value(&keep);
	cut.seed = number_value(&seed, 0, ANY_NUMBER, 0);

	target = open_target(path.value, O_WRONLY, OBJECT | DIRECTORY);
	if (arm.value)
		power_arm(&target, strict.value || model.value ? model_arm_flags(choice) : 0);
	else if (disarm.value)
		power_disarm(&target);
	else if (power_state(&target).flags & ALTMMAP_ARM_RECORD)
		cut_recorded(target, &cut, choice);
	else if (model.value || sector.value)
		fail("Give it to 'altmmapctl powercut --arm', before the program writes.",
		     "%s was not armed with a model", target.path);
	else
		power_cut(&target, &cut);
	return EXIT_SUCCESS;
}

const struct command powercut_command = {
	.name = "powercut",
	.run = do_powercut,
	.usage = "  altmmapctl powercut PATH|MOUNT --arm [--model MODEL | --strict] [--sector SIZE]\n"
		 "  altmmapctl powercut PATH|MOUNT --disarm\n"
		 "  altmmapctl powercut PATH|MOUNT [--keep PERCENT] [--seed N] [--at-sync N]\n",
	.help = "Drop all that was not synced, in an object or all files under a directory.\n\n"
		"  --arm           start keeping what is synced; this counts as a sync\n"
		"  --model MODEL   cuts leave what ext4, xfs or btrfs can; real: one of the three, by\n"
		"                  the seed; posix: they may lose all that is not promised\n"
		"  --strict        the same as --model posix\n"
		"  --sector SIZE   the disk tears no write below this (512)\n"
		"  --disarm        stop, and keep the present contents\n"
		"  --keep PERCENT  each unsynced page's chance to survive (0)\n"
		"  --seed N        fixes which pages survive (0)\n"
		"  --at-sync N     cut just before the Nth sync from now instead. Syncs then fail\n"
		"                  until a plain powercut restores the files and the power\n",
};
