/* SPDX-License-Identifier: GPL-2.0 */
#ifndef FOLDER_H
#define FOLDER_H

char *folder_create(const char *parent);
void folder_remove(const char *path);

#endif
