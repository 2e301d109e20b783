#include "queues/transitions/transition_set.hpp"

#include <bit>

#include "queues/transitions/closed_forms.hpp"
#include "queues/transitions/single.hpp"

namespace qfast {
namespace {

using Distinct = TransitionSet::Distinct;

// A batch's factors stay in cache, and their derivatives, which grow with its span, keep precision.
constexpr std::size_t largest_batch = 2048;
constexpr Count least_batch_span = 256;

Count low_state(const Distinct& entry) {
    return std::min(entry.transition.from, entry.transition.to);
}
Count high_state(const Distinct& entry) {
    return std::max(entry.transition.from, entry.transition.to);
}
double gap_of(const Distinct& entry) { return entry.transition.gap; }

// Merges repeats through an open-addressed table: with a node for each entry, std::unordered_map
// would cost a short record more than its likelihood does.
class Merger {
  public:
    explicit Merger(std::vector<Distinct>& distinct) : distinct_(distinct) {}

    std::uint32_t add(const Transition& transition) {
        std::uint32_t& slot = slot_of(transition);
        if (slot == vacant) {
            slot = static_cast<std::uint32_t>(distinct_.size());
            distinct_.push_back({.transition = transition, .repeats = 0, .id = slot});
        }
        const std::uint32_t id = slot;
        distinct_[id].repeats += 1;
        if (2 * distinct_.size() > slots_.size()) {
            slots_.assign(4 * slots_.size(), vacant);
            for (const Distinct& entry : distinct_) {
                slot_of(entry.transition) = entry.id;
            }
        }
        return id;
    }

  private:
    static constexpr std::uint32_t vacant = ~0U;

    std::uint32_t& slot_of(const Transition& transition) {
        constexpr std::uint64_t odd = 0x9e3779b97f4a7c15U;
        std::uint64_t hash = std::bit_cast<std::uint64_t>(transition.gap) * odd;
        hash = (std::rotl(hash, 32) + static_cast<std::uint64_t>(transition.from)) * odd;
        hash = (std::rotl(hash, 32) + static_cast<std::uint64_t>(transition.to)) * odd;
        for (hash = std::rotl(hash, 32);; ++hash) {
            std::uint32_t& slot = slots_[hash & (slots_.size() - 1)];
            if (slot == vacant || distinct_[slot].transition == transition) {
                return slot;
            }
        }
    }

    std::vector<Distinct>& distinct_;
    std::vector<std::uint32_t> slots_ = std::vector<std::uint32_t>(2048, vacant);
};

}  // namespace

TransitionSet::TransitionSet(std::span<const Transition> transitions, bool independent_jobs) {
    Merger merger(distinct_);
    ids_.reserve(transitions.size());
    for (const Transition& transition : transitions) {
        ids_.push_back(merger.add(transition));
    }
    if (!std::ranges::is_sorted(distinct_, {}, gap_of)) {
        std::ranges::stable_sort(distinct_, {}, gap_of);
    }
    for (std::size_t first = 0; first < distinct_.size() && !independent_jobs;) {
        const double longest = gap_of(distinct_[first]) * SharedContour::widest_band;
        const auto band = std::span(distinct_).subspan(first);
        const std::size_t size = std::ranges::upper_bound(band, longest, {}, gap_of) - band.begin();
        add_band(first, first + size);
        first += size;
    }
}

void TransitionSet::add_band(std::size_t first, std::size_t last) {
    const auto band = std::span(distinct_).subspan(first, last - first);
    std::vector<double> gaps(band.size());
    std::ranges::transform(band, gaps.begin(), gap_of);
    contours_.emplace_back(gaps);

    std::ranges::stable_sort(band, {}, low_state);
    while (first < last) {
        const Count lowest = low_state(distinct_[first]);
        Count span = least_batch_span;
        std::size_t end = first;
        for (; end < std::min(last, first + largest_batch) &&
               low_state(distinct_[end]) - lowest <= span;
             ++end) {
            span = std::max(span, 4 * (high_state(distinct_[end]) - low_state(distinct_[end])));
        }
        add_batch(first, end);
        first = end;
    }
}

void TransitionSet::add_batch(std::size_t first, std::size_t last) {
    const auto entries = std::span(distinct_).subspan(first, last - first);
    Batch batch{.first = first, .contour = contours_.size() - 1, .marks = {}, .transitions = {}};
    const auto place = [&](Count state) { return std::ranges::lower_bound(batch.marks, state); };
    for (const Distinct& entry : entries) {
        for (const Count state : {entry.transition.from, entry.transition.to}) {
            if (const auto at = place(state); at == batch.marks.end() || *at != state) {
                batch.marks.insert(at, state);
            }
        }
    }
    batch.transitions.reserve(entries.size());
    for (const Distinct& entry : entries) {
        const auto& [from, to, gap] = entry.transition;
        batch.transitions.push_back(
            {.from = static_cast<std::uint32_t>(place(from) - batch.marks.begin()),
             .to = static_cast<std::uint32_t>(place(to) - batch.marks.begin()),
             .anchor = contours_.back().anchor_index(gap),
             .gap = gap});
    }
    batches_.push_back(std::move(batch));
}

// `results` come in as unsettled, with the trivial bound.
template <int P>
void TransitionSet::settle_batch(const BirthDeath& chain, const Batch& batch,
                                 std::span<ContourResult<P>> results) const {
    const SharedContour& contour = contours_[batch.contour];
    const BirthDeath per_unit = chain.over(contour.unit());
    const Window window =
        window_around(per_unit, batch.marks.front(), batch.marks.back(), shared_contour_depth);
    if (has_closed_form(chain, window)) {
        for (std::size_t k = 0; k < results.size(); ++k) {
            const auto& [from, to, gap] = distinct_[batch.first + k].transition;
            const Jet<P> result = closed_form<P>(chain.over(gap), window, from, to);
            constexpr double least_sure = depth_to_spare - shared_contour_depth;
            const double bound = std::max(result.value(), 3 - shared_contour_depth) + 1;
            results[k] = result.value() > least_sure
                             ? ContourResult<P>{true, result}
                             : ContourResult<P>{false, Jet<P>::constant(bound)};
        }
    } else if (suits_shared_contour(per_unit, window)) {
        invert_together<P>(per_unit, window, contour, batch.marks, batch.transitions, results);
    }
}

template <int P, class Sink>
auto TransitionSet::settle_in_bulk(const BirthDeath& chain, const Sink& sink) const
    -> std::vector<Unsettled> {
    std::vector<Unsettled> unsettled;
    if (chain.has_independent_jobs()) {
        for (auto entry = distinct_.begin(); entry != distinct_.end();) {
            const double gap = gap_of(*entry);
            const IndependentJobs<P> law(chain.over(gap));
            for (; entry != distinct_.end() && gap_of(*entry) == gap; ++entry) {
                sink(*entry, law(entry->transition.from, entry->transition.to));
            }
        }
        return unsettled;
    }
    std::vector<ContourResult<P>> results;
    for (const Batch& batch : batches_) {
        results.assign(batch.transitions.size(), {});
        settle_batch<P>(chain, batch, results);
        for (std::size_t k = 0; k < results.size(); ++k) {
            const Distinct& entry = distinct_[batch.first + k];
            if (results[k].accurate) {
                sink(entry, results[k].log_probability);
            } else {
                unsettled.push_back({&entry, results[k].log_probability.value()});
            }
        }
    }
    return unsettled;
}

// Optimisers try rates at which every transition is improbable, and so slow. The bounds usually
// show after a few of them that the total is below the floor.
template <int P>
Jet<P> TransitionSet::log_likelihood(const BirthDeath& chain, double floor) const {
    Jet<P> total;
    const auto add = [&](const Distinct& entry, const Jet<P>& term) {
        total = total + entry.repeats * term;
    };
    const std::vector<Unsettled> unsettled = settle_in_bulk<P>(chain, add);
    double rest_at_most = 0;
    for (const auto& [entry, upper_bound] : unsettled) {
        rest_at_most += entry->repeats * upper_bound;
    }
    for (const auto& [entry, upper_bound] : unsettled) {
        const double slack = total.value() + rest_at_most - floor;
        if (!(slack > 0)) {
            return Jet<P>::constant(-infinity);
        }
        const auto& [from, to, gap] = entry->transition;
        add(*entry, log_single_transition<P>(chain.over(gap), from, to,
                                             upper_bound - slack / entry->repeats));
        rest_at_most -= entry->repeats * upper_bound;
    }
    return total;
}

template <int P>
std::vector<Jet<P>> TransitionSet::log_probabilities(const BirthDeath& chain) const {
    std::vector<Jet<P>> by_id(distinct_.size());
    const auto keep = [&](const Distinct& entry, const Jet<P>& term) { by_id[entry.id] = term; };
    for (const Unsettled& left : settle_in_bulk<P>(chain, keep)) {
        const auto& [from, to, gap] = left.entry->transition;
        keep(*left.entry, log_single_transition<P>(chain.over(gap), from, to, -infinity));
    }
    std::vector<Jet<P>> results(ids_.size());
    std::ranges::transform(ids_, results.begin(), [&](std::uint32_t id) { return by_id[id]; });
    return results;
}

template Jet<0> TransitionSet::log_likelihood(const BirthDeath&, double) const;
template Jet<2> TransitionSet::log_likelihood(const BirthDeath&, double) const;
template Jet<3> TransitionSet::log_likelihood(const BirthDeath&, double) const;
template std::vector<Jet<0>> TransitionSet::log_probabilities(const BirthDeath&) const;
template std::vector<Jet<2>> TransitionSet::log_probabilities(const BirthDeath&) const;
template std::vector<Jet<3>> TransitionSet::log_probabilities(const BirthDeath&) const;

}  // namespace qfast
