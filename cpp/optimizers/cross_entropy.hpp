#pragma once

#include <functional>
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

// The objective at each row of `points`; -inf at a row that is not finite, or below `floor`.
Vector values_at(const Objective& objective, const Matrix& points, double floor,
                 std::size_t threads);

// Does the work of values_at, wherever it likes.
using Evaluate = std::function<Vector(const Matrix& points, double floor)>;

// Samples points, refits the sampling law to the best few, and repeats. Returns the best point
// seen, and as its trace the best after each round. Only values guide the search.
Optimum cross_entropy(const Objective& objective, Point start, const CrossEntropySettings& settings,
                      std::uint64_t seed, const Evaluate& evaluate,
                      const std::function<void()>& after_round);

}  // namespace qfast
