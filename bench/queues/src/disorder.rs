//! How far the sequence seen is from the sequence sent, and how much of that is the queue's doing.
//!
//! A thread takes a number just before it pushes, and just after it pops. It can be descheduled in between, so even a
//! perfect queue shows mismatches with several threads. Violations and overtakes cannot come about that way.

/// The orders that a window spans.
pub const WINDOW: usize = 1000;

/// One order's journey. A slice of these is in the sequence seen, and has each ID below its length once.
#[derive(Clone, Copy, Debug, Default)]
pub struct Arrival {
    /// Its place in the sequence sent.
    pub id: u32,
    pub producer: u8,
    pub consumer: u8,
    /// Orders with this ID or a higher one were pushed after its own push had returned.
    pub pushed_before: u32,
    /// Orders seen before this place had been popped before its own pop began.
    pub popped_after: u32,
}

#[derive(Debug, Default, PartialEq)]
pub struct Disorder {
    /// Places that hold another order than the one sent there.
    pub mismatches: usize,
    pub first_mismatch: Option<usize>,
    /// Pairs of orders seen the wrong way round.
    pub inversions: u64,
    pub mean_displacement: f64,
    pub max_displacement: usize,
    /// The start of the first [`WINDOW`] with the greatest total displacement, if any order is displaced.
    pub worst_window: Option<usize>,
    pub worst_window_displacement: f64,
    /// Orders that a consumer got after a later order of the same producer.
    pub violations: usize,
    /// Orders that left before an order that had entered before them, with no overlap between the calls.
    pub overtakes: usize,
}

impl Disorder {
    pub fn of(seen: &[Arrival]) -> Self {
        let distances = Vec::from_iter(displacements(seen).map(|places| places.unsigned_abs() as usize));
        let window = WINDOW.min(seen.len());
        let mut total: usize = distances[..window].iter().sum();
        let mut worst = (0, total);
        for end in window..seen.len() {
            total = total + distances[end] - distances[end - window];
            if total > worst.1 {
                worst = (end - window + 1, total);
            }
        }
        Self {
            mismatches: distances.iter().filter(|&&distance| distance > 0).count(),
            first_mismatch: distances.iter().position(|&distance| distance > 0),
            inversions: inversions(seen),
            mean_displacement: distances.iter().sum::<usize>() as f64 / seen.len() as f64,
            max_displacement: distances.iter().copied().max().unwrap_or(0),
            worst_window: (worst.1 > 0).then_some(worst.0),
            worst_window_displacement: worst.1 as f64 / window as f64,
            violations: violations(seen),
            overtakes: overtakes(seen),
        }
    }

    pub fn verdict(&self) -> &'static str {
        match (self.violations, self.overtakes, self.mismatches) {
            (1.., _, _) => "REORDERS a producer's own orders",
            (0, 1.., _) => "REORDERS between threads",
            (0, 0, 1..) => "scheduling jitter only",
            (0, 0, 0) => "in order",
        }
    }
}

/// How many places late each order was seen; negative if early.
pub fn displacements(seen: &[Arrival]) -> impl Iterator<Item = i64> {
    seen.iter().zip(0..).map(|(arrival, place)| place - i64::from(arrival.id))
}

/// Counts with a Fenwick tree of the IDs seen so far.
fn inversions(seen: &[Arrival]) -> u64 {
    let mut tree = vec![0u32; seen.len() + 1];
    let mut count = 0;
    for (arrival, earlier) in seen.iter().zip(0u64..) {
        let (mut node, mut lower) = (arrival.id as usize, 0);
        while node > 0 {
            lower += u64::from(tree[node]);
            node &= node - 1;
        }
        count += earlier - lower;
        node = arrival.id as usize + 1;
        while node < tree.len() {
            tree[node] += 1;
            node += node & node.wrapping_neg();
        }
    }
    count
}

fn violations(seen: &[Arrival]) -> usize {
    let mut highest = vec![[0; 256]; 256];
    let is_late = |arrival: &&Arrival| {
        let highest = &mut highest[usize::from(arrival.consumer)][usize::from(arrival.producer)];
        *highest = arrival.id.max(*highest);
        arrival.id < *highest
    };
    seen.iter().filter(is_late).count()
}

fn overtakes(seen: &[Arrival]) -> usize {
    // For each ID: of the orders wholly pushed before it, the latest place at which a pop began.
    let mut latest_pop = vec![0; seen.len() + 1];
    for arrival in seen {
        let latest = &mut latest_pop[arrival.pushed_before as usize];
        *latest = arrival.popped_after.max(*latest);
    }
    for id in 1..latest_pop.len() {
        latest_pop[id] = latest_pop[id].max(latest_pop[id - 1]);
    }
    seen.iter().zip(0..).filter(|(arrival, place)| *place < latest_pop[arrival.id as usize]).count()
}
