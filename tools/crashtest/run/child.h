/* SPDX-License-Identifier: GPL-2.0 */
#ifndef CHILD_H
#define CHILD_H

#include <stdbool.h>

double seconds_now(void);
const char *status_text(int status);

void become_supervisor(void);
void child_start(const char *command, int output);
bool child_wait(int milliseconds, int *status);
bool children_kill(void);

#endif
