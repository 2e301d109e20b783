#pragma once

#include <optional>

#include "optimizers/objective.hpp"

namespace qfast {

struct CrossEntropySettings {
    std::size_t samples = 200;
    std::size_t elite = 20;
    double tolerance = 1e-5;  // on the largest standard deviation of the sampling law
    int max_rounds = 5000;
    // Ross, Taimre and Pollett's form. It samples exp(coordinate): first uniformly, in descending
    // order, below this bound, then from independent normals. Without it, the coordinates
    // themselves are sampled from a correlated normal, at first around the start.
    std::optional<double> triangle;
};

// Samples points, refits the sampling law to the best few, and repeats. Returns the best point
// seen. Only values guide the search, and it does not depend on the number of threads.
Optimum cross_entropy(const Objective& objective, Point start, const CrossEntropySettings& settings,
                      std::uint64_t seed, std::size_t threads);

}  // namespace qfast
