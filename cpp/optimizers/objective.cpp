#include "optimizers/objective.hpp"

#include <algorithm>
#include <cmath>

namespace qfast {

Objective::Objective(const Likelihood& likelihood, Point known)
    : likelihood_(likelihood), known_(known.begin(), known.end()) {
    if (known.size() != likelihood.dimension()) {
        throw std::invalid_argument("a point needs one coordinate for each parameter");
    }
    for (std::size_t i = 0; i < known.size(); ++i) {
        if (std::isnan(known[i])) {
            free_.push_back(i);
        }
    }
}

Vector Objective::free_part(Point whole) const {
    Vector point(free_.size());
    std::ranges::transform(free_, point.begin(), [&](std::size_t i) { return whole[i]; });
    return point;
}

Vector Objective::whole(Point point) const {
    Vector result = known_;
    for (std::size_t k = 0; k < free_.size(); ++k) {
        result[free_[k]] = point[k];
    }
    return result;
}

std::vector<Vector> Objective::starts() const {
    std::vector<Vector> points = likelihood_.starts(known_);
    for (Vector& point : points) {
        point = free_part(point);
    }
    return points;
}

double Objective::value(Point point, double floor) const {
    try {
        const double result = likelihood_.value(whole(point), floor);
        return std::isfinite(result) ? result : -infinity;
    } catch (const LimitError&) {
        return -infinity;
    }
}

Derivatives Objective::derivatives(Point point, double floor) const {
    Derivatives result{.value = -infinity,
                       .gradient = Vector(dimension()),
                       .hessian = Matrix(dimension(), dimension())};
    Derivatives all;
    try {
        all = likelihood_.derivatives(whole(point), floor);
    } catch (const LimitError&) {
        return result;
    }
    const auto is_finite = [](double x) { return std::isfinite(x); };
    if (is_finite(all.value) && std::ranges::all_of(all.hessian.entries(), is_finite)) {
        result.value = all.value;
        result.gradient = free_part(all.gradient);
        for (std::size_t k = 0; k < dimension(); ++k) {
            std::ranges::copy(free_part(all.hessian.row(free_[k])), result.hessian.row(k).begin());
        }
    }
    return result;
}

std::vector<Standing> standing_at(const Objective& objective, Point point,
                                  const Derivatives& there) {
    std::vector<Standing> standing(point.size(), Standing::regular);
    if (there.value == -infinity) {
        return standing;
    }
    const Spectrum curvature = spectrum(there.hessian);
    for (std::size_t k = 0; k < point.size(); ++k) {
        for (std::size_t i = 0; i < point.size() && curvature.values[k] > -flat_curvature; ++i) {
            if (std::abs(curvature.vectors(k, i)) > 0.02) {
                standing[i] = Standing::unidentified;
            }
        }
    }
    // A coordinate is at its limit if going far down costs nothing but going far up does. Once one
    // is there, others may no longer matter at all, so it stays there for their turn.
    const double floor = there.value - 1e-6;
    Vector probe(point.begin(), point.end());
    for (std::size_t i = 0; i < point.size(); ++i) {
        const auto is_as_good_at = [&](double coordinate) {
            Vector moved = probe;
            moved[i] = coordinate;
            return objective.value(moved, floor) >= floor;
        };
        if (standing[i] == Standing::unidentified && is_as_good_at(point[i] - 60) &&
            !is_as_good_at(objective.starts().front()[i] + 5)) {
            standing[i] = Standing::at_lower_limit;
            probe[i] -= 60;
        }
    }
    return standing;
}

}  // namespace qfast
