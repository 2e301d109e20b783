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

// The top 52 bits as the fraction of a number from 1 up to 2.
template <int Width>
QFAST_INLINE typename Lanes<Width>::Real one_to_two(const typename Lanes<Width>::Bits& bits) {
    return reinterpret_cast<typename Lanes<Width>::Real>(bits >> 12U |
                                                         std::bit_cast<std::uint64_t>(1.0));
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

template <class Convert>
void RandomStream::generate(void* target, std::size_t size, const Convert& convert) {
    dispatch([&, bytes = static_cast<char*>(target), size]<int Width>() QFAST_INLINE_LAMBDA {
        using Bits = typename Lanes<Width>::Bits;
        const Convert own = convert;  // which no store in the loop can change
        for (int lane = 0; lane < widest_vector; lane += Width) {
            std::array<Bits, 4> state{};
            for (std::size_t word = 0; word < state.size(); ++word) {
                std::memcpy(&state[word], &lanes_[word][lane], sizeof(Bits));
            }
            char* const end = bytes + size * sizeof(std::uint64_t);
            for (char* place = bytes; place < end; place += widest_vector * sizeof(std::uint64_t)) {
                const auto converted = own.template operator()<Width>(step(state));
                std::memcpy(place + lane * sizeof(std::uint64_t), &converted, sizeof(Bits));
            }
            for (std::size_t word = 0; word < state.size(); ++word) {
                std::memcpy(&lanes_[word][lane], &state[word], sizeof(Bits));
            }
        }
    });
}

void RandomStream::floors(double low, double high, Count* target, Count size) {
    // Adding `rounder` leaves the nearest whole number in the low bits of a double.
    constexpr double rounder = 0x1.8p52;
    const double width = (high - low) * (1 - 0x1p-50);  // so that round-off cannot reach `high`
    generate(
        target, size, [=]<int Width>(const typename Lanes<Width>::Bits& bits) QFAST_INLINE_LAMBDA {
            const auto rounded = ((one_to_two<Width>(bits) - 1.0) * width + (low - 0.5)) + rounder;
            return reinterpret_cast<typename Lanes<Width>::Bits>(rounded) -
                   std::bit_cast<std::uint64_t>(rounder);
        });
}

void RandomStream::masked_shorts(std::uint16_t mask, std::uint16_t* target, std::size_t size) {
    const std::uint64_t masks = mask * std::uint64_t{0x0001000100010001};
    generate(target, (size + 3) / 4,
             [=]<int Width>(const typename Lanes<Width>::Bits& bits)
                 QFAST_INLINE_LAMBDA { return bits & masks; });
}

void RandomStream::uniforms(std::span<double> target) {
    const std::size_t bulk = target.size() - target.size() % widest_vector;
    generate(target.data(), bulk,
             []<int Width>(const typename Lanes<Width>::Bits& bits)
                 QFAST_INLINE_LAMBDA { return one_to_two<Width>(bits) - (1 - 0x1p-53); });
    std::ranges::generate(target.subspan(bulk), [this] { return uniform(); });
}

// Marsaglia's polar method.
void RandomStream::normals(std::span<double> target) {
    for (std::size_t k = 0; k < target.size();) {
        const double x = 2 * uniform() - 1;
        const double y = 2 * uniform() - 1;
        if (const double square = x * x + y * y; square < 1) {
            const double factor = std::sqrt(-2 * std::log(square) / square);
            target[k] = x * factor;
            target[std::min(k + 1, target.size() - 1)] = y * factor;
            k += 2;
        }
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
