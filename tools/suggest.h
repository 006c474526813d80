/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SUGGEST_H
#define SUGGEST_H

#include "commands.h"

/* @commands ends with NULL. */
const char *suggest(const struct command *const *commands, const char *name);

#endif
