/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_DURABLE_H
#define ALTMMAP_DURABLE_H

#include "crash/armed.h"

int altmmap_durable_sync(struct altmmap_armed *armed, pgoff_t start, pgoff_t end, bool lose);
int altmmap_durable_keep(struct altmmap_armed *armed, const struct altmmap_cut *cut);
int altmmap_durable_restore(struct altmmap_armed *armed, const struct altmmap_cut *cut);

#endif
