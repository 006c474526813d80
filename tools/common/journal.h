/* SPDX-License-Identifier: GPL-2.0 */
#ifndef JOURNAL_H
#define JOURNAL_H

#include <stdbool.h>

bool is_marked(int file);
int journal_for(int file, char *path, int found);
void fail_if_sticky(const char *path);
void journal_keep(void);

#endif
