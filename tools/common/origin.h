/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ORIGIN_H
#define ORIGIN_H

/* Returns a buffer that the next call reuses. */
const char *origin_name(const char *attribute);

#endif
