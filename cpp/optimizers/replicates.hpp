#pragma once

#include "optimizers/objective.hpp"

namespace qfast {

// Draws records number `first` to `last` - 1 at the whole point `truth`, and fits each as the
// original was fitted. Record k depends on the seed and k alone.
std::vector<Optimum> refit_simulated(const Likelihood& likelihood, Point known, Point truth,
                                     std::uint64_t seed, std::uint64_t first, std::uint64_t last);

}  // namespace qfast
