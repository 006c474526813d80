/* SPDX-License-Identifier: GPL-2.0 */
#ifndef FIELDS_H
#define FIELDS_H

#include <linux/types.h>
#include <stdbool.h>

extern bool fields_as_json;

/* These print nothing in text. @name is NULL outside an object. */
void json_open(const char *name, char bracket);
void json_close(char bracket);
void json_flag(const char *name, bool value);

void field_start(const char *name);
void field_number(const char *name, __u64 value);
void field_size(const char *name, __u64 value);
void field_text(const char *name, const char *value);

#endif
