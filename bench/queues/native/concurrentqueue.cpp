// moodycamel's ConcurrentQueue, with the tokens that make it fastest.
#include <concurrentqueue/concurrentqueue.h>

#include <deque>

#include "order.h"

namespace {

struct alignas(128) Consumer : moodycamel::ConsumerToken {
  using ConsumerToken::ConsumerToken;
};

struct Queue {
  moodycamel::ConcurrentQueue<Order> orders;
  std::deque<moodycamel::ProducerToken> producers;
  std::deque<Consumer> consumers;

  Queue(size_t capacity, size_t producer_count, size_t consumer_count) : orders(capacity, producer_count, 0) {
    while (producers.size() < producer_count) {
      // A producer keeps the blocks that it has used. Taking one now means that none is left without any.
      Order first{};
      orders.enqueue(producers.emplace_back(orders), first);
      orders.try_dequeue(first);
    }
    while (consumers.size() < consumer_count) consumers.emplace_back(orders);
  }
};

}  // namespace

extern "C" {

void *lab_cq_new(size_t capacity, size_t producers, size_t consumers) {
  return new Queue(capacity, producers, consumers);
}

void lab_cq_free(void *queue) { delete static_cast<Queue *>(queue); }

void *lab_cq_producer(void *queue, size_t index) { return &static_cast<Queue *>(queue)->producers[index]; }

void *lab_cq_consumer(void *queue, size_t index) { return &static_cast<Queue *>(queue)->consumers[index]; }

bool lab_cq_push(void *queue, void *token, const Order *order) {
  return static_cast<Queue *>(queue)->orders.try_enqueue(*static_cast<moodycamel::ProducerToken *>(token), *order);
}

bool lab_cq_pop(void *queue, void *token, Order *order) {
  return static_cast<Queue *>(queue)->orders.try_dequeue(*static_cast<Consumer *>(token), *order);
}
}
