#include <map>

#include "likelihoods/snapshots.hpp"
#include "queues/transitions/transition_set.hpp"

namespace qfast {
namespace {

std::vector<Transition> transitions_of(const SnapshotRecord& record) {
    std::vector<Transition> transitions;
    transitions.reserve(record.counts.size());
    for (std::size_t k = 1; k < record.counts.size(); ++k) {
        if (!record.starts_run(k)) {
            transitions.push_back(
                {.from = record.counts[k - 1], .to = record.counts[k], .gap = record.gaps[k]});
        }
    }
    return transitions;
}

// E[score score'] over the count that follows `seen.from`, in the Hessian's place. Its law is
// unimodal, so the sum runs outward from the count seen until the terms are falling and negligible.
template <int P>
Jet<P> information_after(const BirthDeath& chain, const Transition& seen) {
    constexpr double log_negligible = -21;
    const double events = (chain.arrival + chain.death(seen.from)) * seen.gap;
    const double spread = std::sqrt(std::min(events, 1 + static_cast<double>(seen.from)));
    const Count block = 4 + static_cast<Count>(spread);
    Jet<P> information;
    for (const Count step : {1, -1}) {
        const auto exists = [&](Count n) { return n >= 0 && n <= chain.capacity; };
        double previous = -infinity;
        bool done = false;
        for (Count next = step > 0 ? seen.to : seen.to - 1; !done && exists(next);) {
            std::vector<Transition> transitions;
            for (; std::ssize(transitions) < block && exists(next); next += step) {
                transitions.push_back({.from = seen.from, .to = next, .gap = seen.gap});
            }
            const TransitionSet set(transitions, chain.has_independent_jobs());
            for (const Jet<P>& term : set.log_probabilities<P>(chain)) {
                if (term.value() > -infinity) {
                    add_outer_product(information, std::exp(term.value()), term);
                }
                done = term.value() < log_negligible && term.value() <= previous;
                previous = term.value();
            }
        }
    }
    return information;
}

template <int P>
class ExactSnapshots final : public SnapshotLikelihood {
  public:
    ExactSnapshots(SnapshotRecord readings, SnapshotModel queue)
        : SnapshotLikelihood(std::move(readings), queue),
          transitions_(transitions_of(record()),
                       queue.servers == unlimited && queue.capacity == unlimited) {}

    [[nodiscard]] std::size_t observations() const override {
        return record().gaps.size() - std::ranges::count(record().gaps, infinity);
    }
    [[nodiscard]] double value(Point point, double floor) const override {
        return transitions_.log_likelihood<0>(model().chain(point), floor).value();
    }
    [[nodiscard]] Derivatives derivatives(Point point, double floor) const override {
        return to_derivatives(transitions_.log_likelihood<P>(model().chain(point), floor));
    }
    [[nodiscard]] Matrix scores(Point point) const override {
        return to_scores(transitions_.log_probabilities<P>(model().chain(point)));
    }

    // Given the counts that the transitions start from, so it needs no steady state.
    [[nodiscard]] Matrix expected_information(Point point) const override {
        const BirthDeath chain = model().chain(point);
        std::map<std::pair<Count, double>, Jet<P>> by_origin;
        Jet<P> total;
        for (const auto& [transition, repeats, id] : transitions_.distinct()) {
            const auto [entry, is_new] = by_origin.try_emplace({transition.from, transition.gap});
            if (is_new) {
                entry->second = information_after<P>(chain, transition);
            }
            total = total + repeats * entry->second;
        }
        return to_derivatives(total).hessian;
    }

    [[nodiscard]] std::unique_ptr<Likelihood> simulate(Point point,
                                                       RandomStream& random) const override {
        return std::make_unique<ExactSnapshots>(simulate_record(point, random), model());
    }

  private:
    TransitionSet transitions_;
};

}  // namespace

std::unique_ptr<Likelihood> exact_snapshot_likelihood(SnapshotRecord record, SnapshotModel model) {
    if (model.abandonment) {
        return std::make_unique<ExactSnapshots<3>>(std::move(record), model);
    }
    return std::make_unique<ExactSnapshots<2>>(std::move(record), model);
}

}  // namespace qfast
