#pragma once

#include <span>

#include "numerics/matrix.hpp"
#include "numerics/random.hpp"

namespace qfast {

// The sum of as many draws, with replacement, as there are pairs.
std::array<double, 2> resampled_sum(std::span<const std::array<double, 2>> pairs,
                                    RandomStream& random);

// Row k is the sum of `draws` rows of `units`, drawn from stream k of the seed.
Matrix resampled_sums(const Matrix& units, std::size_t draws, std::size_t replicates,
                      std::uint64_t seed, std::size_t threads);

}  // namespace qfast
