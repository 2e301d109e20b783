#pragma once

#include <functional>
#include <optional>

#include "optimizers/objective.hpp"

namespace qfast {

// A maximum, and the directions in which it is flat, as orthonormal rows.
struct Peak {
    Vector point;
    double value = 0;
    Matrix information;
    Matrix flat;
};

// The point with 2 (peak - log-likelihood) = root^2 at which a function with this slope is
// greatest. Venzon and Moolgavkar's method: solve that problem for the local parabola, and repeat.
// It takes about three evaluations where it works. It gives nothing where the likelihood is far
// from a parabola, or a step would move a coordinate by more than `longest`.
std::optional<Vector> jump_to_edge(const Objective& objective, const Peak& peak,
                                   const std::function<Vector(Point)>& slope_at, double root,
                                   double longest, double precision);

// Two rows for each row of `slopes`: the edge down it, and then up it. NaN where the jump fails.
Matrix edges_of_lines(const Objective& objective, const Peak& peak, const Matrix& slopes,
                      double root, std::span<const double> longest, double precision);

}  // namespace qfast
