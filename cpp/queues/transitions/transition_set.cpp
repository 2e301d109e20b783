#include "queues/transitions/transition_set.hpp"

#include <bit>

#include "numerics/numbering.hpp"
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

std::uint64_t hash_of(const Transition& transition) {
    return mix(mix(mix(0, std::bit_cast<std::uint64_t>(transition.gap)), transition.from),
               transition.to);
}

}  // namespace

TransitionSet::TransitionSet(std::span<const Transition> transitions, bool independent_jobs) {
    Numbering numbering(transitions.size());
    ids_.reserve(transitions.size());
    for (const Transition& transition : transitions) {
        const std::uint32_t id = numbering.find(hash_of(transition), [&](std::uint32_t i) {
            return distinct_[i].transition == transition;
        });
        if (id == distinct_.size()) {
            distinct_.push_back({.transition = transition, .repeats = 0, .id = id});
        }
        distinct_[id].repeats += 1;
        ids_.push_back(id);
    }
    if (!std::ranges::is_sorted(distinct_, {}, gap_of)) {
        std::ranges::sort(distinct_, {},
                          [](const Distinct& e) { return std::pair(gap_of(e), e.id); });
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

    std::ranges::sort(band, {}, [](const Distinct& e) { return std::pair(low_state(e), e.id); });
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
