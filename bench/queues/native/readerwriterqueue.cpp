// moodycamel's ReaderWriterQueue, kept bounded by try_enqueue.
#include <readerwriterqueue/readerwriterqueue.h>

#include "order.h"

using Queue = moodycamel::ReaderWriterQueue<Order>;

extern "C" {

void *lab_rwq_new(size_t capacity) { return new Queue(capacity); }

void lab_rwq_free(void *queue) { delete static_cast<Queue *>(queue); }

bool lab_rwq_push(void *queue, const Order *order) { return static_cast<Queue *>(queue)->try_enqueue(*order); }

bool lab_rwq_pop(void *queue, Order *order) { return static_cast<Queue *>(queue)->try_dequeue(*order); }
}
