#pragma once

#include "queues/transitions/window.hpp"

namespace qfast {

// The rate of a Poisson clock that ticks faster than any state in the window is left.
double tick_rate(const BirthDeath& chain, Window window);

// log P(from -> to) inside the window, as the sum over k of Poisson(k; rate) U^k(from, to), with
// U = I + Q / rate. Every term is positive, so it is accurate however small; its cost is the number
// of ticks times the window's size. The direct path must be possible.
template <int P>
Jet<P> uniformize(const BirthDeath& chain, Window window, Count from, Count to);

}  // namespace qfast
