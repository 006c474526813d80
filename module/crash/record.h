/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_RECORD_H
#define ALTMMAP_RECORD_H

#include "crash/armed.h"

/* csb->lock is held for these. */
int altmmap_record_start(struct altmmap_armed *armed);
int altmmap_record_changes(struct altmmap_armed *armed, pgoff_t start, pgoff_t end);
void altmmap_record_write(struct altmmap_armed *armed, loff_t from, loff_t to);
int altmmap_record_sample(struct altmmap_domain *domain);
void altmmap_record_point(struct altmmap_domain *domain);

#endif
