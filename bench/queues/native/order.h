#pragma once
#include <cstdint>

// `Order` of src/market.rs. The queues only copy it.
struct Order {
  uint32_t words[4];
};
