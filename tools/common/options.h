/* SPDX-License-Identifier: GPL-2.0 */
#ifndef OPTIONS_H
#define OPTIONS_H

enum option_kind {
	OPERAND,	/* a required word that is not an option, in the table's order */
	FLAG,
	VALUE,
	MAYBE_VALUE,	/* takes the next word if the operands can spare it */
};

/* @value is NULL if it was not given, and "" if it was given without one. */
struct option {
	const char *name;
	enum option_kind kind;
	const char *value;
};

/* Each takes a list of pointers to struct option. */
#define OPTIONS(...)	((struct option *const []) { __VA_ARGS__, NULL })

char **parse_options_and_rest(char **words, struct option *const *options);
void parse_options(char **words, struct option *const *options);
void option_excludes(const struct option *option, struct option *const *others);
void option_required(const struct option *option);

#endif
