#pragma once

#include "queues/transitions/transition_set.hpp"

namespace qfast {

// E[score score'] over the count that follows `seen.from`, in the Hessian's place.
template <int P>
Jet<P> transition_information(const BirthDeath& chain, const Transition& seen);

}  // namespace qfast
