/* SPDX-License-Identifier: GPL-2.0 */
#ifndef JOURNAL_H
#define JOURNAL_H

int journal_for(int file, char *path, int found);
void journal_keep(void);

#endif
