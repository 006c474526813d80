/* SPDX-License-Identifier: GPL-2.0 */
#ifndef FOLDER_H
#define FOLDER_H

char *folder_create(const char *parent);
void folder_empty(int fd, const char *path);
void folder_remove_at(int parent, const char *path);

#endif
