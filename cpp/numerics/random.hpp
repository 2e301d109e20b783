#pragma once

#include <array>
#include <bit>
#include <cstdint>

#include "numerics/limits.hpp"
#include "numerics/special.hpp"

namespace qfast {

// Blackman and Vigna's xoshiro256++. Work item k draws from stream k of one seed, so results do not
// depend on which thread runs it. The standard library's distributions differ between compilers,
// hence the ones here.
class RandomStream {
  public:
    RandomStream(std::uint64_t seed, std::uint64_t stream);

    std::uint64_t bits() {
        auto& [a, b, c, d] = state_;
        const std::uint64_t drawn = std::rotl(a + d, 23) + a;
        const std::uint64_t carried = b << 17U;
        c ^= a;
        d ^= b;
        b ^= c;
        a ^= d;
        c ^= carried;
        d = std::rotl(d, 45);
        return drawn;
    }

    // On the open interval (0, 1).
    double uniform() {
        return (static_cast<double>(static_cast<std::int64_t>(bits() >> 12U)) + 0.5) * 0x1p-52;
    }
    double exponential();
    double normal();
    Count poisson(double mean);
    Count binomial(Count trials, const Chance& chance);

  private:
    std::array<std::uint64_t, 4> state_{};
};

}  // namespace qfast
