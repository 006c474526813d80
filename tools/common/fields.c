// SPDX-License-Identifier: GPL-2.0
/* Named values on standard output, as "name: value" lines or as JSON. */

#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/fields.h"
#include "common/values.h"

#define NAME_COLUMN	16
#define MAX_UNICODE	0x10ffff

bool fields_as_json;
static bool after_value;
static int depth;

/* JSON must be UTF-8 and a path need not be, so other bytes become U+FFFD. */
static void json_string(const char *text)
{
	setlocale(LC_CTYPE, "C.UTF-8");
	putchar('"');
	while (*text) {
		wchar_t c;
		int length = mbtowc(&c, text, strlen(text));

		if (length < 0 || c > MAX_UNICODE)
			fputs("\\ufffd", stdout);
		else if (c < ' ')
			printf("\\u%04x", (unsigned int)c);
		else
			printf("%s%.*s", c == '"' || c == '\\' ? "\\" : "", length, text);
		text += length < 0 ? 1 : length;
	}
	putchar('"');
}

/* The caller prints the value, and in text a newline. */
void field_start(const char *name)
{
	if (!fields_as_json) {
		printf("%s:%*s", name, NAME_COLUMN - (int)strlen(name), "");
		return;
	}
	if (depth)
		printf("%s\n%*s", after_value ? "," : "", 2 * depth, "");
	if (name)
		printf("\"%s\": ", name);
	after_value = true;
}

void json_open(const char *name, char bracket)
{
	if (!fields_as_json)
		return;
	field_start(name);
	putchar(bracket);
	depth++;
	after_value = false;
}

void json_close(char bracket)
{
	if (!fields_as_json)
		return;
	depth--;
	if (after_value)
		printf("\n%*s", 2 * depth, "");
	printf("%c%s", bracket, depth ? "" : "\n");
	after_value = true;
}

void json_flag(const char *name, bool value)
{
	if (!fields_as_json)
		return;
	field_start(name);
	fputs(value ? "true" : "false", stdout);
}

void field_number(const char *name, __u64 value)
{
	field_start(name);
	printf("%llu%s", value, fields_as_json ? "" : "\n");
}

void field_size(const char *name, __u64 value)
{
	if (fields_as_json || value < 1024) {
		field_number(name, value);
		return;
	}
	field_start(name);
	printf("%llu (%s)\n", value, size_name(value));
}

/* A NULL @value is null in JSON, and left out of text. */
void field_text(const char *name, const char *value)
{
	if (!value && !fields_as_json)
		return;
	field_start(name);
	if (!fields_as_json)
		puts(value);
	else if (value)
		json_string(value);
	else
		fputs("null", stdout);
}
