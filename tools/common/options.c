// SPDX-License-Identifier: GPL-2.0
/*
 * The words of a command line. getopt_long would accept abbreviations, which
 * a new option can break, and cannot take an optional value from the next word.
 */

#include <ctype.h>
#include <stdbool.h>
#include <string.h>

#include "common/options.h"
#include "common/report.h"

/* A negative number is left for the value's parser to explain. */
static bool is_option(const char *word)
{
	return word[0] == '-' && word[1] && !isdigit((unsigned char)word[1]);
}

static struct option *missing_operand(struct option *const *options)
{
	for (; *options; options++)
		if ((*options)->kind == OPERAND && !(*options)->value)
			return *options;
	return NULL;
}

static struct option *find_option(struct option *const *options, const char *word, size_t length)
{
	for (; *options; options++)
		if (!strncmp((*options)->name, word, length) && !(*options)->name[length])
			return *options;
	usage_error("unknown option '%.*s'", (int)length, word);
}

static bool takes_next(const struct option *option, const char *next,
		       struct option *const *options)
{
	if (!next || option->kind == FLAG)
		return false;
	if (option->kind == VALUE)
		return strncmp(next, "--", 2);
	return !is_option(next) && !(missing_operand(options) && strchr(next, '/'));
}

/* Returns the number of words used. */
static int take_option(char **words, struct option *const *options)
{
	const char *equals = strchrnul(words[0], '=');
	struct option *option = find_option(options, words[0], equals - words[0]);
	bool next = !*equals && takes_next(option, words[1], options);

	if (option->value)
		usage_error("%s is given twice", option->name);
	if (*equals && option->kind == FLAG)
		usage_error("%s takes no value", option->name);
	option->value = next ? words[1] : equals + !!*equals;
	if (!*option->value && (option->kind == VALUE || next || *equals))
		usage_error("%s needs a value", option->name);
	return 1 + next;
}

static void take_operand(const char *word, struct option *const *options)
{
	struct option *operand = missing_operand(options);

	if (!operand)
		usage_error("unexpected argument '%s'", word);
	operand->value = word;
}

static char **parse_until_dashes(char **words, struct option *const *options)
{
	while (*words && strcmp(*words, "--")) {
		if (is_option(*words))
			words += take_option(words, options);
		else
			take_operand(*words++, options);
	}
	return *words ? words + 1 : words;
}

static void operands_required(struct option *const *options)
{
	if (missing_operand(options))
		option_required(missing_operand(options));
}

/* Returns the words after "--". */
char **parse_options_and_rest(char **words, struct option *const *options)
{
	words = parse_until_dashes(words, options);
	operands_required(options);
	return words;
}

void parse_options(char **words, struct option *const *options)
{
	for (words = parse_until_dashes(words, options); *words; words++)
		take_operand(*words, options);
	operands_required(options);
}

void option_excludes(const struct option *option, struct option *const *others)
{
	for (; option->value && *others; others++)
		if ((*others)->value)
			usage_error("%s does not go with %s", (*others)->name, option->name);
}

void option_required(const struct option *option)
{
	if (!option->value)
		usage_error("%s is missing", option->name);
}
