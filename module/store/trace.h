/* SPDX-License-Identifier: GPL-2.0 */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM altmmap

#if !defined(ALTMMAP_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define ALTMMAP_TRACE_H

#include <linux/tracepoint.h>

#include "store/object.h"

/* Events name an object by its inode number, which is 0 once that is evicted. */
#define altmmap_trace_id(obj) ((obj)->inode ? (obj)->inode->i_ino : 0)

DECLARE_EVENT_CLASS(altmmap_fault_class,
	TP_PROTO(struct altmmap_object *obj, pgoff_t index, bool write, vm_fault_t result),
	TP_ARGS(obj, index, write, result),
	TP_STRUCT__entry(
		__field(u64, ino)
		__field(pgoff_t, index)
		__field(unsigned int, result)
		__field(bool, write)
	),
	TP_fast_assign(
		__entry->ino = altmmap_trace_id(obj);
		__entry->index = index;
		__entry->result = (__force unsigned int)result;
		__entry->write = write;
	),
	TP_printk("ino=%llu index=%lu write=%d result=%#x",
		  __entry->ino, __entry->index, __entry->write, __entry->result)
);

DEFINE_EVENT(altmmap_fault_class, altmmap_fault,
	TP_PROTO(struct altmmap_object *obj, pgoff_t index, bool write, vm_fault_t result),
	TP_ARGS(obj, index, write, result)
);

DEFINE_EVENT(altmmap_fault_class, altmmap_mkwrite,
	TP_PROTO(struct altmmap_object *obj, pgoff_t index, bool write, vm_fault_t result),
	TP_ARGS(obj, index, write, result)
);

DECLARE_EVENT_CLASS(altmmap_value_class,
	TP_PROTO(struct altmmap_object *obj, s64 value),
	TP_ARGS(obj, value),
	TP_STRUCT__entry(
		__field(u64, ino)
		__field(s64, value)
	),
	TP_fast_assign(
		__entry->ino = altmmap_trace_id(obj);
		__entry->value = value;
	),
	TP_printk("ino=%llu pages=%lld", __entry->ino, __entry->value)
);

DEFINE_EVENT(altmmap_value_class, altmmap_barrier,
	TP_PROTO(struct altmmap_object *obj, s64 value),
	TP_ARGS(obj, value)
);

DEFINE_EVENT_PRINT(altmmap_value_class, altmmap_resize,
	TP_PROTO(struct altmmap_object *obj, s64 value),
	TP_ARGS(obj, value),
	TP_printk("ino=%llu size=%lld", __entry->ino, __entry->value)
);

DEFINE_EVENT_PRINT(altmmap_value_class, altmmap_commit,
	TP_PROTO(struct altmmap_object *obj, s64 value),
	TP_ARGS(obj, value),
	TP_printk("ino=%llu error=%lld", __entry->ino, __entry->value)
);

#endif

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH store
#undef TRACE_INCLUDE_FILE
#define TRACE_INCLUDE_FILE trace
#include <trace/define_trace.h>
