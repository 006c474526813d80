/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_RECOVER_H
#define ALTMMAP_RECOVER_H

#include "backing/journal.h"

int altmmap_recover(struct altmmap_journal *journal, u32 flags);

#endif
