/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_ZEROES_H
#define ALTMMAP_ZEROES_H

#include "store/object.h"

/* So many neighbouring holes are mapped to one folio, which bounds its counts as a PMD's are. */
#define ALTMMAP_ZEROES_SPAN ((unsigned long)PTRS_PER_PTE)

void altmmap_zeroes_init(struct address_space *zeroes);
struct folio *altmmap_zeroes_lock(struct address_space *zeroes, pgoff_t index);
bool altmmap_zeroes_outwait(struct address_space *zeroes, pgoff_t start, pgoff_t end);

#endif
