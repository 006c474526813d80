// SPDX-License-Identifier: GPL-2.0
/* The models, one table each. The real ones are of Linux 6.12, with default options. */

#include "crashtest/models/model.h"

const struct model models[MODELS] = {
	[EXT4] = {
		.name = "ext4", .strict = true, .real = true,
		.order = ORDER_ALWAYS,
		.fsync = SAVES_WRITE_TIME,
		.fdatasync = SAVES_CREATION,
		.sync_saves_exchange = true,
		.dirsync_saves_all = true,
		.size_waits_for_names = true,
		.grows_by_pages = true,
		.tears_pages = true,
		.tail_zeroed_apart = true,
	},
	[XFS] = {
		.name = "xfs", .strict = true, .real = true,
		.order = ORDER_ALWAYS,
		.fsync = SAVES_WRITE_TIME,
		.fdatasync = SAVES_NAMES,
		.size_waits_for_names = true,
		.size_waits_for_data = true,
		.grows_by_pages = true,
		.tears_pages = true,
		.tail_zeroed_apart = true,
		.failed_sync_drops_size = true,
	},
	[BTRFS] = {
		.name = "btrfs", .strict = true, .real = true,
		.order = ORDER_SINCE_SYNC,
		.fsync = SAVES_NAMES,
		.fdatasync = SAVES_NAMES,
		.sync_saves_exchange = true,
		.rename_tears = true,
		.unnamed_sync_is_void = true,
		.data_waits_for_names = true,
		.size_waits_for_names = true,
		.grows_by_pages = true,
		.tail_zeroed_apart = true,
		.failed_sync_drops_size = true,
	},
	[POSIX] = {
		.name = "posix", .strict = true,
		.unnamed_sync_is_void = true,
		.tears_pages = true,
	},
	[PAGES] = {
		.name = "pages",
	},
};
