# SPDX-License-Identifier: GPL-2.0
# Builds altmmapctl, here or in the directory O=.

O ?= .
CFLAGS ?= -O2 -g
flags := -std=gnu11 -Wall -Wextra -Wno-missing-field-initializers -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -I../uapi
objects := $(patsubst %.c,$(O)/%.o,$(wildcard *.c))

all: $(O)/altmmapctl

$(O)/altmmapctl: $(objects)
	$(CC) $(CFLAGS) $(LDFLAGS) $^ -o $@

$(O)/%.o: %.c $(wildcard *.h) ../uapi/altmmap.h
	@mkdir -p $(@D)
	$(CC) $(flags) $(CPPFLAGS) $(CFLAGS) -c $< -o $@

clean:
	rm -f $(O)/altmmapctl $(objects)

.PHONY: all clean
