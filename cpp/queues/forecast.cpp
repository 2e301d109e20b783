#include "queues/forecast.hpp"

#include <numeric>
#include <ranges>

#include "numerics/interruption.hpp"
#include "numerics/threads.hpp"
#include "queues/transitions/closed_forms.hpp"
#include "queues/transitions/propagation.hpp"

namespace qfast {
namespace {

constexpr double depth = 32;
constexpr double ticks_in_a_piece = 400;
constexpr double most_work = 1e9;  // states times ticks, in one scenario

// The unimodal law on [0, top] with ratio(k) = P(k + 1) / P(k), and its mode near `centre`.
template <class Ratio>
ByState<0> law_from_ratios(double centre, Count top, const Ratio& ratio) {
    if (centre > 1e10) {
        throw LimitError("the forecast reaches counts above 1e10");
    }
    const Count start = std::min(static_cast<Count>(centre), top);
    const double least = std::exp(-depth);
    ByState<0> law = ByState<0>::certain(start);
    for (; law.first > 0 && law.entries.back().value() > least; --law.first) {
        law.entries.push_back((1 / ratio(static_cast<double>(law.first - 1))) * law.entries.back());
    }
    std::ranges::reverse(law.entries);
    for (Count k = start; k < top && law.entries.back().value() > least; ++k) {
        law.entries.push_back(ratio(static_cast<double>(k)) * law.entries.back());
    }
    checkpoint(law.entries.size());
    return law;
}

void normalize(ByState<0>& law) {
    const double total = std::accumulate(law.entries.begin(), law.entries.end(), Jet<0>{}).value();
    for (Jet<0>& entry : law.entries) {
        entry.value() /= total;
    }
}

// The law of the count in one scenario, as that of a sum of two independent parts. While jobs never
// meet, those are the binomial survivors and the Poisson newcomers. Otherwise the second is 0.
class Outlook {
  public:
    Outlook(const Scenario& scenario, Count initial)
        : is_independent_(std::ranges::all_of(scenario, &BirthDeath::has_independent_jobs)),
          initial_(initial),
          law_(ByState<0>::certain(initial)) {}

    void advance(const BirthDeath& per_gap) {
        checkpoint();
        if (is_independent_) {
            const Chance stays = Chance::of_surviving(per_gap.service);
            exposure_ += per_gap.service;
            newcomers_ =
                newcomers_ * stays.yes + per_gap.arrival * still_there(per_gap.service, stays);
            return;
        }
        // Short pieces keep the window tight, and show when the law has settled.
        for (double left = 1; left > 0;) {
            const double rate = per_gap.arrival + per_gap.death(law_.last() + 1);
            const double piece = std::min(left, ticks_in_a_piece / rate);
            const double change = advance_piece(per_gap.over(piece));
            left -= piece;
            if (change < 1e-13 || change * left < 1e-10 * piece) {
                return;
            }
        }
    }

    // Makes the figures below current.
    void settle() {
        if (is_independent_) {
            const Chance stays = Chance::of_surviving(exposure_);
            const auto n = static_cast<double>(initial_);
            law_ = law_from_ratios((n + 1) * stays.yes, initial_, [&](double k) {
                return (n - k) * stays.yes / ((k + 1) * stays.no);
            });
            normalize(law_);
            below_ = law_from_ratios(newcomers_, unlimited,
                                     [&](double k) { return newcomers_ / (k + 1); });
            normalize(below_);
            std::partial_sum(below_.entries.begin(), below_.entries.end(), below_.entries.begin());
        }
    }

    [[nodiscard]] double mean() const { return newcomers_ + moment(0, 1); }
    [[nodiscard]] double variance() const { return newcomers_ + moment(moment(0, 1), 2); }
    [[nodiscard]] Count lowest() const { return law_.first + below_.first; }
    [[nodiscard]] Count highest() const { return law_.last() + below_.last(); }

    [[nodiscard]] double at_most(Count count) const {
        checkpoint(law_.entries.size());
        double sum = 0;
        for (Count n = law_.first; n <= std::min(law_.last(), count - below_.first); ++n) {
            sum += law_[n].value() * below_[std::min(count - n, below_.last())].value();
        }
        return sum;
    }

  private:
    // Returns how far the law moved.
    double advance_piece(const BirthDeath& chain) {
        const Window window = window_ahead(chain, law_.first, law_.last(), depth);
        work_ += static_cast<double>(window.size()) * (chain.arrival + chain.death(window.last));
        if (work_ > most_work) {
            throw LimitError("the forecast spans too many events; ask for a shorter one");
        }
        ByState<0> next = propagate<0>(chain, window, law_, Direction::forward, depth);
        normalize(next);
        double change = 0;
        for (Count n = window.first; n <= window.last; ++n) {
            change += std::abs(next[n].value() - law_[n].value());
        }
        law_ = std::move(next);
        trim(law_, depth + 5);
        return change;
    }

    [[nodiscard]] double moment(double about, int power) const {
        double sum = 0;
        for (Count n = law_.first; n <= law_.last(); ++n) {
            const double offset = static_cast<double>(n) - about;
            sum += law_[n].value() * (power == 1 ? offset : offset * offset);
        }
        return sum;
    }

    bool is_independent_;
    Count initial_;
    double exposure_ = 0;
    double newcomers_ = 0;
    double work_ = 0;
    ByState<0> law_;
    ByState<0> below_ = ByState<0>::certain(0);  // the second part's distribution function
};

// The least count that is not exceeded with this probability.
Count quantile(std::span<const Outlook> outlooks, double probability) {
    Count low = std::ranges::min(outlooks | std::views::transform(&Outlook::lowest));
    Count high = std::ranges::max(outlooks | std::views::transform(&Outlook::highest));
    while (low < high) {
        const Count middle = low + (high - low) / 2;
        double sum = 0;
        for (const Outlook& outlook : outlooks) {
            sum += outlook.at_most(middle);
        }
        if (sum >= probability * static_cast<double>(outlooks.size())) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    return low;
}

void describe(std::span<const Outlook> outlooks, std::span<const double> probabilities,
              std::span<double> row) {
    const double share = 1 / static_cast<double>(outlooks.size());
    for (const Outlook& outlook : outlooks) {
        row[0] += outlook.mean();
    }
    row[0] *= share;
    for (const Outlook& outlook : outlooks) {
        const double offset = outlook.mean() - row[0];
        row[1] += share * (outlook.variance() + offset * offset);
    }
    for (std::size_t k = 0; k < probabilities.size(); ++k) {
        row[2 + k] = static_cast<double>(quantile(outlooks, probabilities[k]));
    }
}

}  // namespace

Matrix forecast(std::span<const Scenario> scenarios, std::span<const double> lengths,
                std::span<const Count> reported, Count initial,
                std::span<const double> probabilities, std::size_t threads) {
    const auto is_whole = [&](const Scenario& each) { return each.size() == lengths.size(); };
    if (scenarios.empty() || !std::ranges::all_of(scenarios, is_whole) ||
        !std::ranges::is_sorted(reported) ||
        (!reported.empty() && reported.back() > std::ssize(lengths))) {
        throw std::invalid_argument(
            "each scenario needs a chain for each stretch that is reported");
    }
    std::vector<Outlook> outlooks;
    outlooks.reserve(scenarios.size());
    for (const Scenario& scenario : scenarios) {
        outlooks.emplace_back(scenario, initial);
    }
    Matrix table(reported.size(), 2 + probabilities.size());
    Count done = 0;
    for (std::size_t row = 0; row < reported.size(); done = reported[row++]) {
        parallel_for(0, outlooks.size(), threads, [&](std::size_t i) {
            for (Count k = done; k < reported[row]; ++k) {
                outlooks[i].advance(scenarios[i][k].over(lengths[k]));
            }
            outlooks[i].settle();
        });
        describe(outlooks, probabilities, table.row(row));
    }
    return table;
}

}  // namespace qfast
