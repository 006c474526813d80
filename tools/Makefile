# SPDX-License-Identifier: GPL-2.0
# Builds altmmapctl, here or in the directory O=.
# libaltmmap is compiled in. lib is a link to it, which a copy by "cp -rL" takes along.

O ?= .
CFLAGS ?= -O2 -g
flags := -std=gnu11 -Wall -Wextra -Wno-missing-field-initializers -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64
flags += -I. -I../uapi -Ilib
objects := $(patsubst %.c,$(O)/%.o,$(wildcard *.c common/*.c crashtest/*/*.c) $(notdir $(wildcard lib/*.c)))

vpath %.c lib

all: $(O)/altmmapctl

$(O)/altmmapctl: $(objects)
	$(CC) $(CFLAGS) $(LDFLAGS) $^ -o $@

$(O)/%.o: %.c $(wildcard *.h */*.h crashtest/*/*.h) ../uapi/altmmap.h
	@mkdir -p $(@D)
	$(CC) $(flags) $(CPPFLAGS) $(CFLAGS) -c $< -o $@

clean:
	rm -f $(O)/altmmapctl $(objects)

.PHONY: all clean
