#pragma once

#include "optimizers/objective.hpp"

namespace qfast {

enum class Redraw : std::uint8_t { simulated, inputs, services };

// Draws records number `first` to `last` - 1 at the whole point `truth`, and fits each as the
// original was fitted. Record k depends on the seed and k alone.
std::vector<Optimum> refit(const Likelihood& likelihood, Point known, Point truth, Redraw redraw,
                           std::uint64_t seed, std::uint64_t first, std::uint64_t last);

}  // namespace qfast
