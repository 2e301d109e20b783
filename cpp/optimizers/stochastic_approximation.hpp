#pragma once

#include <optional>

#include "optimizers/objective.hpp"

namespace qfast {

struct ApproximationSettings {
    // Dieleman, Heidergott and Peng's form: exp(coordinate) moves by this fixed multiple of its
    // noisy gradient, and the last point is the answer. Without it, steps are scaled by the
    // information and shrink, the draws grow, and the answer is an average.
    std::optional<double> step;
    std::optional<std::size_t> draws;
    int max_steps = 1000;
};

// Only noisy gradients guide the search. It fills in the optimum's trace and noise.
Optimum stochastic_approximation(const Objective& objective, Point start,
                                 const ApproximationSettings& settings, std::uint64_t seed);

}  // namespace qfast
