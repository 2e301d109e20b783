#pragma once

#include <cstddef>
#include <optional>
#include <span>

namespace qfast {

// So many values are enough to show what their clock rounds to.
inline constexpr std::size_t tick_sample = 200;

// The longest step of which the first values' differences are all multiples, but for `slack`.
std::optional<double> common_tick(std::span<const double> values, double slack);

}  // namespace qfast
