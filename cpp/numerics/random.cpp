#include "numerics/random.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numbers>

#include "numerics/lanes.hpp"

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
    const auto next_word = [&] { return mixed(counter += golden_step); };
    std::ranges::generate(state_, next_word);
    for (auto& words : lanes_) {
        std::ranges::generate(words, next_word);
    }
}

void RandomStream::floors(double low, double high, Count* target, Count size) {
    // Adding `rounder` leaves the nearest whole number in the low bits of a double.
    constexpr double rounder = 0x1.8p52;
    constexpr auto one = std::bit_cast<std::uint64_t>(1.0);
    const double width = (high - low) * (1 - 0x1p-50);  // so that round-off cannot reach `high`
    dispatch([&]<int Width>() QFAST_INLINE_LAMBDA {
        using Real = typename Lanes<Width>::Real;
        using Bits = typename Lanes<Width>::Bits;
        for (int lane = 0; lane < widest_vector; lane += Width) {
            std::array<Bits, 4> state{};
            for (std::size_t word = 0; word < state.size(); ++word) {
                std::memcpy(&state[word], &lanes_[word][lane], sizeof(Bits));
            }
            for (Count k = 0; k < size; k += widest_vector) {
                const Real unit = reinterpret_cast<Real>(step(state) >> 12U | one) - 1.0;
                const Real rounded = (unit * width + (low - 0.5)) + rounder;
                const Bits whole =
                    reinterpret_cast<Bits>(rounded) - std::bit_cast<std::uint64_t>(rounder);
                std::memcpy(target + k + lane, &whole, sizeof(Bits));
            }
            for (std::size_t word = 0; word < state.size(); ++word) {
                std::memcpy(&lanes_[word][lane], &state[word], sizeof(Bits));
            }
        }
    });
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
    if (mean != poisson_mean_) {
        poisson_mean_ = mean;
        poisson_peak_ = std::exp(log_poisson(mode, mean));
    }
    return draw_from_mode(
        *this, mode, poisson_peak_, [mean](double) { return mean; },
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
