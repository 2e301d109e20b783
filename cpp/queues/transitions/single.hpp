#pragma once

#include "queues/birth_death.hpp"

namespace qfast {

// log P(from -> to) with relative accuracy, however improbable, by the cheapest method that is sure
// to reach it. May return -inf for anything below `lowest`.
template <int P>
Jet<P> log_single_transition(const BirthDeath& chain, Count from, Count to, double lowest);

}  // namespace qfast
