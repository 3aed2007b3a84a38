// Maxim Egorushkin's atomic_queue: each call takes a ticket, which is a slot's number, and then waits for that slot.
#include <atomic_queue/atomic_queue.h>

#include "order.h"

using Queue = atomic_queue::AtomicQueueB2<Order>;

extern "C" {

void *lab_aq_new(size_t capacity) { return new Queue(capacity); }

void lab_aq_free(void *queue) { delete static_cast<Queue *>(queue); }

bool lab_aq_push(void *queue, const Order *order) { return static_cast<Queue *>(queue)->try_push(*order); }

bool lab_aq_pop(void *queue, Order *order) { return static_cast<Queue *>(queue)->try_pop(*order); }
}
