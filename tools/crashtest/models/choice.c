// SPDX-License-Identifier: GPL-2.0
/* Choosing models: from options, and by way of the label that the module keeps for powercut. */

#include <altmmap.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "common/report.h"
#include "common/values.h"
#include "crashtest/models/model.h"

#define LABEL_SHIFT	16
#define LABEL_SECTOR	16		/* the label counts doublings of the sector in these */

/* A label holds the index. The first is --strict alone. */
static const struct model_choice choices[] = {
	{ NULL, 1U << POSIX },
	{ "ext4", 1U << EXT4 },
	{ "xfs", 1U << XFS },
	{ "btrfs", 1U << BTRFS },
	{ "real", REAL_MODELS },
	{ "posix", REAL_MODELS | 1U << POSIX },
};

#define CHOICES (sizeof(choices) / sizeof(*choices))

static size_t index_of(const char *name)
{
	for (size_t i = 1; name && i < CHOICES; i++)
		if (!strcmp(name, choices[i].name))
			return i;
	return 0;
}

struct model_choice model_choose(bool strict, const struct option *model, const struct option *sector)
{
	struct model_choice choice = choices[index_of(model->value)];

	if (model->value && !choice.name)
		usage_error("--model '%s' is not ext4, xfs, btrfs, real or posix", model->value);
	if (sector->value) {
		__u64 size = size_value(sector);

		if (size < ALTMMAP_SECTOR || size > (__u64)getpagesize() || size & (size - 1))
			usage_error("--sector '%s' is not a power of two from %d to %d", sector->value,
				    ALTMMAP_SECTOR, getpagesize());
		choice.sector = size;
	}
	if (!strict && !model->value)
		choice.set = 1U << PAGES;
	if (choice.set == 1U << PAGES && choice.sector && choice.sector != (unsigned int)getpagesize())
		usage_error("--sector %u needs --model or --strict", choice.sector);
	return choice;
}

/* What a recording for @choice needs. */
__u32 model_arm_flags(struct model_choice choice)
{
	__u32 doublings = choice.sector ? ffs(choice.sector / ALTMMAP_SECTOR) - 1 : 0;

	if (choice.set == 1U << PAGES)
		return ALTMMAP_ARM_RECORD;
	return ALTMMAP_ARM_STRICT | (choice.name ? ALTMMAP_ARM_WRITES : 0) |
	       (index_of(choice.name) + doublings * LABEL_SECTOR) << LABEL_SHIFT;
}

struct model_choice model_as_armed(__u32 flags)
{
	__u32 label = (flags & ALTMMAP_ARM_LABEL) >> LABEL_SHIFT;
	struct model_choice choice = choices[label % LABEL_SECTOR < CHOICES ? label % LABEL_SECTOR : 0];

	choice.sector = ALTMMAP_SECTOR << label / LABEL_SECTOR;
	return choice;
}
