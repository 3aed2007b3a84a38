// DPDK's rte_rcu_qsbr. The loops are here so that its inline functions are inlined, as ours are in Rust.
#include <rte_rcu_qsbr.h>
#include <stdlib.h>
#include <string.h>

// As in src/schemes/mod.rs.
enum { SLOTS = 1024, LOOKUPS = 64 };
// DPDK's defer queue needs its whole runtime started. This one has the size, trigger and batch of our table's.
enum { PENDING = 1 << 16, TRIGGER = 32, BATCH = 64 };

struct lab {
  struct rte_rcu_qsbr *qsbr;
  uint64_t *table[SLOTS] __rte_cache_aligned;
  uint64_t head, tail;
  struct {
    uint64_t token, *entry;
  } pending[PENDING];
};

static void *checked(void *memory) {
  if (!memory) abort();
  return memory;
}

static uint64_t *new_entry(uint64_t key) {
  uint64_t *entry = checked(malloc(sizeof *entry));
  *entry = key;
  return entry;
}

struct lab *lab_dpdk_new(uint32_t readers) {
  struct lab *lab = memset(checked(aligned_alloc(RTE_CACHE_LINE_SIZE, sizeof *lab)), 0, sizeof *lab);
  lab->qsbr = checked(aligned_alloc(RTE_CACHE_LINE_SIZE, rte_rcu_qsbr_get_memsize(readers)));
  if (rte_rcu_qsbr_init(lab->qsbr, readers) != 0) abort();
  for (uint64_t key = 0; key < SLOTS; key++) lab->table[key] = new_entry(key);
  return lab;
}

void lab_dpdk_free(struct lab *lab) {
  while (lab->head != lab->tail) free(lab->pending[lab->head++ % PENDING].entry);
  for (uint64_t key = 0; key < SLOTS; key++) free(lab->table[key]);
  free(lab->qsbr);
  free(lab);
}

void lab_dpdk_join(struct lab *lab, uint32_t reader) {
  if (rte_rcu_qsbr_thread_register(lab->qsbr, reader) != 0) abort();
  rte_rcu_qsbr_thread_online(lab->qsbr, reader);
}

void lab_dpdk_leave(struct lab *lab, uint32_t reader) {
  rte_rcu_qsbr_thread_offline(lab->qsbr, reader);
  rte_rcu_qsbr_thread_unregister(lab->qsbr, reader);
}

// Written out UNROLL times, because GCC does not honour a pragma to unroll this loop.
#define FOUR_TIMES(statement) statement; statement; statement; statement

void lab_dpdk_report(struct lab *lab, uint32_t reader, uint64_t times) {
  struct rte_rcu_qsbr *qsbr = lab->qsbr;
  while (times--) {
    FOUR_TIMES(FOUR_TIMES(rte_rcu_qsbr_quiescent(qsbr, reader)));
  }
}

bool lab_dpdk_look_up(struct lab *lab, uint32_t reader, size_t first) {
  bool intact = true;
  // Acquire: pairs with the exchange in lab_dpdk_delete.
  for (size_t key = first; key < first + LOOKUPS; key++)
    intact &= *__atomic_load_n(&lab->table[key], __ATOMIC_ACQUIRE) == key;
  rte_rcu_qsbr_quiescent(lab->qsbr, reader);
  return intact;
}

void lab_dpdk_check(struct lab *lab, uint64_t times) {
  while (times--) rte_rcu_qsbr_check(lab->qsbr, rte_rcu_qsbr_start(lab->qsbr), false);
}

void lab_dpdk_synchronize(struct lab *lab, uint64_t times) {
  while (times--) rte_rcu_qsbr_synchronize(lab->qsbr, RTE_QSBR_THRID_INVALID);
}

static bool reclaim_oldest(struct lab *lab, bool wait) {
  if (lab->head == lab->tail || !rte_rcu_qsbr_check(lab->qsbr, lab->pending[lab->head % PENDING].token, wait))
    return false;
  free(lab->pending[lab->head++ % PENDING].entry);
  return true;
}

void lab_dpdk_delete(struct lab *lab, uint64_t times) {
  while (times--) {
    uint64_t key = times % SLOTS;
    // Release: pairs with the load in lab_dpdk_look_up.
    uint64_t *old = __atomic_exchange_n(&lab->table[key], new_entry(key), __ATOMIC_RELEASE);
    uint64_t token = rte_rcu_qsbr_start(lab->qsbr);
    if (lab->tail - lab->head > TRIGGER)
      for (int i = 0; i < BATCH && reclaim_oldest(lab, false);) i++;
    if (lab->tail - lab->head == PENDING) reclaim_oldest(lab, true);
    lab->pending[lab->tail % PENDING].token = token;
    lab->pending[lab->tail++ % PENDING].entry = old;
  }
}
