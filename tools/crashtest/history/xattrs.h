/* SPDX-License-Identifier: GPL-2.0 */
#ifndef XATTRS_H
#define XATTRS_H

#include "crashtest/history/history.h"

/* Both are about @name in the directory @dir, and follow no symlink. */
struct xattr *xattrs_read(struct history *history, int dir, const char *name);
int xattrs_write(const struct xattr *list, int dir, const char *name);

#endif
