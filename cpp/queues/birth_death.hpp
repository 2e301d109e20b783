#pragma once

#include <algorithm>
#include <cmath>

#include "numerics/interruption.hpp"
#include "numerics/jet.hpp"
#include "numerics/limits.hpp"

namespace qfast {

// The variables of every jet in this folder: the logarithms of the three rates.
inline constexpr int log_arrival = 0;
inline constexpr int log_service = 1;
inline constexpr int log_abandonment = 2;

// The number in an M/M/c queue with limited room and impatient jobs. In state n it rises at rate
// arrival (0 at capacity) and falls at rate service * min(n, c) + abandonment * max(n - c, 0).
struct BirthDeath {
    double arrival = 0;
    double service = 0;
    double abandonment = 0;
    Count servers = 1;
    Count capacity = unlimited;

    [[nodiscard]] double serving(Count n) const {
        return static_cast<double>(std::min(n, servers));
    }
    [[nodiscard]] double waiting(Count n) const {
        return static_cast<double>(std::max<Count>(n - servers, 0));
    }
    [[nodiscard]] double birth(Count n) const { return n < capacity ? arrival : 0; }
    [[nodiscard]] double death(Count n) const {
        return service * serving(n) + abandonment * waiting(n);
    }

    template <int P>
    [[nodiscard]] QFAST_INLINE Jet<P> birth_jet(Count n) const {
        return Jet<P>::rate(log_arrival, birth(n));
    }
    template <int P>
    [[nodiscard]] QFAST_INLINE Jet<P> death_jet(Count n) const {
        return Jet<P>::rate(log_service, service * serving(n)) +
               Jet<P>::rate(log_abandonment, abandonment * waiting(n));
    }

    // Jobs never meet: nobody waits and nobody is turned away.
    [[nodiscard]] bool has_independent_jobs() const {
        return servers == unlimited && capacity == unlimited;
    }

    // Rates stop changing with the state once every server is busy.
    [[nodiscard]] bool has_constant_tail() const {
        return servers != unlimited && capacity == unlimited && abandonment == 0;
    }

    // The same queue on a clock whose unit is `gap`.
    [[nodiscard]] BirthDeath over(double gap) const {
        BirthDeath result = *this;
        result.arrival *= gap;
        result.service *= gap;
        result.abandonment *= gap;
        if (!(result.arrival + result.service + result.abandonment < 1e100)) {
            throw LimitError("a rate times a gap is above 1e100");
        }
        return result;
    }
};

// log of the product of the rates on the direct way up from `low` to `high`.
template <int P>
Jet<P> log_climb(const BirthDeath& chain, Count low, Count high) {
    if (low == high) {
        return {};
    }
    const auto steps = static_cast<double>(high - low);
    return Jet<P>::along(log_arrival, steps * std::log(chain.birth(high - 1)), steps, 0);
}

// The same for the way down from `high` to `low`.
template <int P>
Jet<P> log_descent(const BirthDeath& chain, Count low, Count high) {
    if (low == high) {
        return {};
    }
    if (chain.death(low + 1) == 0) {
        return Jet<P>::constant(-infinity);
    }
    const Count last_varying = chain.abandonment == 0 ? std::clamp(chain.servers, low, high) : high;
    if (last_varying - low > 100'000'000) {
        throw LimitError("a transition spans more than 1e8 states");
    }
    LongProduct<P> product;
    for (Count n = low + 1; n <= last_varying; ++n) {
        checkpoint_at(n - low);
        product.multiply(chain.death_jet<P>(n));
    }
    return product.logarithm() +
           static_cast<double>(high - last_varying) * log(chain.death_jet<P>(high));
}

// log of the product of the rates on the direct way from `from` to `to`; -inf where there is none.
template <int P>
Jet<P> log_direct_path(const BirthDeath& chain, Count from, Count to) {
    return from < to ? log_climb<P>(chain, from, to) : log_descent<P>(chain, to, from);
}

}  // namespace qfast
