#pragma once

#include <optional>

#include "queues/transitions/window.hpp"

namespace qfast {

// log P(from -> to) inside the window, by a contour through this transition's own saddle point.
// Its terms barely cancel, so it keeps relative accuracy at a cost that does not grow with the
// number of events. Empty where the sum fails its own checks.
template <int P>
std::optional<Jet<P>> invert_at_saddle(const BirthDeath& chain, Window window, Count from,
                                       Count to);

}  // namespace qfast
