#pragma once

#include <vector>

#include "queues/transitions/shared_contour.hpp"

namespace qfast {

struct Transition {
    Count from;
    Count to;
    double gap;  // positive

    bool operator==(const Transition&) const = default;
};

// Transitions arranged once for evaluation at many rates. Repeats are merged. Those with similar
// gaps share a contour, and those with nearby states too share a batch of continued fractions.
// Rates here are per unit of time.
class TransitionSet {
  public:
    // `independent_jobs` promises BirthDeath::has_independent_jobs, which needs no contours.
    TransitionSet(std::span<const Transition> transitions, bool independent_jobs);

    // The sum of the log probabilities. May return -inf for anything below `floor`.
    template <int P>
    [[nodiscard]] Jet<P> log_likelihood(const BirthDeath& chain, double floor) const;

    // Each log probability, in the order given.
    template <int P>
    [[nodiscard]] std::vector<Jet<P>> log_probabilities(const BirthDeath& chain) const;

    struct Distinct {
        Transition transition;
        double repeats;
        std::uint32_t id;  // its rank by first appearance
    };
    [[nodiscard]] const std::vector<Distinct>& distinct() const { return distinct_; }

  private:
    struct Batch {
        std::size_t first;  // where its transitions start in distinct_
        std::size_t contour;
        std::vector<Count> marks;
        std::vector<MarkedTransition> transitions;
    };
    // A transition that its batch could only bound.
    struct Unsettled {
        const Distinct* entry;
        double upper_bound;
    };

    void add_band(std::size_t first, std::size_t last);
    void add_batch(std::size_t first, std::size_t last);

    template <int P, class Sink>
    std::vector<Unsettled> settle_in_bulk(const BirthDeath& chain, const Sink& sink) const;
    template <int P>
    void settle_batch(const BirthDeath& chain, const Batch& batch,
                      std::span<ContourResult<P>> results) const;

    std::vector<std::uint32_t> ids_;  // for each transition given
    std::vector<Distinct> distinct_;
    std::vector<SharedContour> contours_;
    std::vector<Batch> batches_;
};

}  // namespace qfast
