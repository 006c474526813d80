/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A 64 KiB BIOS. It fills two areas of RAM with 'T' and prints that. Then it fills the
 * first with each letter that comes from the serial port, and prints how both end.
 */

#define SERIAL	0x3f8
#define CHANGED	0x1000		/* segments, of 64 KiB */
#define KEPT	0x2000

	.code16
start:	cld
	mov	$'T', %al
	mov	$KEPT, %bx
	mov	%bx, %ds
	mov	%bx, %es
	xor	%di, %di
	mov	%al, %ah
	mov	$0x8000, %cx
	rep stosw
	mov	$CHANGED, %bx
	mov	%bx, %es

fill:	mov	%al, %ah
	mov	$0x8000, %cx
	rep stosw
	mov	$SERIAL, %dx
	mov	%es:0xffff, %al
	out	%al, %dx
	mov	%ds:0xffff, %al
	out	%al, %dx
	mov	$'\n', %al
	out	%al, %dx

	mov	$SERIAL + 5, %dx
wait:	in	%dx, %al
	test	$1, %al
	jz	wait
	mov	$SERIAL, %dx
	in	%dx, %al
	jmp	fill

	.org	0xfff0
	jmp	start
	.org	0x10000
