/* SPDX-License-Identifier: GPL-2.0 */
#ifndef OUTPUT_H
#define OUTPUT_H

#include <linux/types.h>
#include <stdio.h>

#define MAX_OUTPUT (64 << 20)

/* What the program prints is apart from what the other commands do, for the check to read. */
extern int run_output, other_output;

void outputs_open(void);
void output_empty(int output);
__u64 output_size(int output);
char *output_text(int output);
void print_output(const char *output, FILE *to);

void output_publish(__u64 size);
__u64 output_hash(void);
void output_keep(int dir, const char *path);

#endif
