#include "numerics/random.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace qfast {
namespace {

// The SplitMix64 finaliser: nearby inputs give unrelated outputs.
std::uint64_t mixed(std::uint64_t x) {
    x = (x ^ (x >> 30U)) * 0xbf58476d1ce4e5b9U;
    x = (x ^ (x >> 27U)) * 0x94d049bb133111ebU;
    return x ^ (x >> 31U);
}

// Inversion that visits values outward from the mode, so a draw costs about one standard
// deviation's steps. P(k + 1) / P(k) = above(k) / below(k), each 0 at its end of the support.
template <class Above, class Below>
Count draw_from_mode(RandomStream& random, Count mode, double peak, Above above, Below below) {
    while (true) {
        double rest = random.uniform() - peak;
        double upper = peak;
        double lower = peak;
        auto high = static_cast<double>(mode);
        auto low = high;
        if (rest <= 0) {
            return mode;
        }
        // Round-off can leave a sliver of the unit interval uncovered; such a draw is repeated.
        while (upper + lower > 1e-25) {
            upper *= above(high) / below(high);
            high += 1;
            low -= 1;
            lower *= below(low) / above(low);
            rest -= upper + lower;
            if (rest <= 0) {
                return static_cast<Count>(rest + lower <= 0 ? high : low);
            }
        }
    }
}

}  // namespace

RandomStream::RandomStream(std::uint64_t seed, std::uint64_t stream) {
    constexpr std::uint64_t golden_step = 0x9e3779b97f4a7c15U;
    std::uint64_t counter = mixed(mixed(seed + golden_step) + stream);
    for (std::uint64_t& word : state_) {
        counter += golden_step;
        word = mixed(counter);
    }
}

double RandomStream::exponential() { return -std::log(uniform()); }

double RandomStream::normal() {
    const double radius = std::sqrt(2 * exponential());
    return radius * std::cos(2 * std::numbers::pi * uniform());
}

Count RandomStream::poisson(double mean) {
    if (!(mean < 1e15)) {
        throw LimitError("the simulation would reach counts above 1e15");
    }
    if (mean == 0) {
        return 0;
    }
    const auto mode = static_cast<Count>(mean);
    return draw_from_mode(
        *this, mode, std::exp(log_poisson(mode, mean)), [mean](double) { return mean; },
        [](double k) { return k + 1; });
}

Count RandomStream::binomial(Count trials, const Chance& chance) {
    if (chance.yes == 0 || chance.no == 0) {
        return chance.no == 0 ? trials : 0;
    }
    const auto n = static_cast<double>(trials);
    const Count mode = std::min(trials, static_cast<Count>((n + 1) * chance.yes));
    return draw_from_mode(
        *this, mode, std::exp(log_binomial(mode, trials, chance)),
        [&](double k) { return (n - k) * chance.yes; },
        [&](double k) { return (k + 1) * chance.no; });
}

}  // namespace qfast
