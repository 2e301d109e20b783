#pragma once

#include <span>

#include "numerics/matrix.hpp"
#include "numerics/random.hpp"

namespace qfast {

// The sum of as many draws, with replacement, as there are pairs.
std::array<double, 2> resampled_sum(std::span<const std::array<double, 2>> pairs,
                                    RandomStream& random);

// A row for each stream of the seed from `first` to `last` - 1: the sum of `draws` rows of `units`.
Matrix sums_of_resamples(std::span<const double> units, std::size_t columns, std::size_t draws,
                         std::uint64_t seed, std::uint64_t first, std::uint64_t last);

}  // namespace qfast
