#include "optimizers/region_edge.hpp"

#include <cmath>

namespace qfast {
namespace {

constexpr int most_jumps = 10;

Vector without_flat(Vector vector, const Matrix& flat) {
    for (std::size_t k = 0; k < flat.rows(); ++k) {
        add_scaled(vector, -dot(flat.row(k), vector), flat.row(k));
    }
    return vector;
}

// P H P - U'U, where P = I - U'U removes the flat directions U: solving with it stays off them.
Matrix firm_part(Matrix hessian, const Matrix& flat) {
    for (std::size_t k = 0; k < flat.rows(); ++k) {
        const auto direction = flat.row(k);
        Vector pull(direction.size());
        add_dots(pull, direction, hessian, 0);
        add_outer(hessian, -1, direction, pull);
        add_outer(hessian, -1, pull, direction);
        add_outer(hessian, dot(direction, pull) - 1, direction, direction);
    }
    return hessian;
}

// A rate that was best at 0 may no longer be, out at the edge.
bool revives(const Objective& objective, const Matrix& flat, Vector point, double level) {
    Vector way = objective.starts().front();
    add_scaled(way, -1, point);
    add_scaled(way, -1, without_flat(way, flat));
    add_scaled(point, 0.7, way);
    return objective.value(point, level) > level + 1e-4;
}

}  // namespace

std::optional<Vector> jump_to_edge(const Objective& objective, const Peak& peak,
                                   const std::function<Vector(Point)>& slope_at, double root,
                                   double longest, double precision) {
    const double level = peak.value - root * root / 2;
    Vector point = peak.point;
    double value = peak.value;
    Vector gradient(point.size());
    Matrix hessian(point.size(), point.size());
    add_scaled(hessian.flat(), -1, peak.information.entries());
    for (int jump = 0; jump < most_jumps; ++jump) {
        const Vector whole_slope = slope_at(point);
        const Vector slope = without_flat(whole_slope, peak.flat);
        const double size = dot(whole_slope, whole_slope);
        if (!std::isfinite(size) || size - dot(slope, slope) >= 0.02 * 0.02 * size) {
            return std::nullopt;
        }
        const auto lower = cholesky(firm_part(std::move(hessian), peak.flat), -1, 0);
        if (!lower) {
            return std::nullopt;
        }
        Vector pull = without_flat(std::move(gradient), peak.flat);
        Vector step = cholesky_solve(*lower, pull);
        const Vector along = cholesky_solve(*lower, slope);
        const double room = value + dot(pull, step) / 2 - level;
        if (!(room > 0)) {
            return std::nullopt;
        }
        const double reach = std::sqrt(2 * room / dot(slope, along));
        add_scaled(step, reach, along);
        add_scaled(pull, reach, slope);  // now the information times the step
        if (!std::ranges::all_of(step, [&](double move) { return std::abs(move) <= longest; })) {
            return std::nullopt;
        }
        add_scaled(point, 1, step);
        if (dot(step, pull) < precision) {
            if (peak.flat.rows() > 0 && revives(objective, peak.flat, point, level)) {
                return std::nullopt;
            }
            return point;
        }
        Derivatives there = objective.derivatives(point, level - 20);
        const auto is_finite = [](double entry) { return std::isfinite(entry); };
        const bool is_near = there.value > level - 20;
        if (!is_near || !std::ranges::all_of(there.hessian.entries(), is_finite)) {
            return std::nullopt;
        }
        value = there.value;
        gradient = std::move(there.gradient);
        hessian = std::move(there.hessian);
    }
    return std::nullopt;
}

Matrix edges_of_lines(const Objective& objective, const Peak& peak, const Matrix& slopes,
                      double root, std::span<const double> longest, double precision) {
    if (slopes.columns() != objective.dimension() || longest.size() != slopes.rows()) {
        throw std::invalid_argument("a line needs a slope for each free parameter, and a stride");
    }
    Matrix edges(2 * slopes.rows(), slopes.columns());
    for (std::size_t k = 0; k < edges.rows(); ++k) {
        Vector slope(slopes.columns());
        add_scaled(slope, k % 2 == 0 ? -1 : 1, slopes.row(k / 2));
        const auto edge = jump_to_edge(
            objective, peak, [&](Point) { return slope; }, root, longest[k / 2], precision);
        if (edge) {
            std::ranges::copy(*edge, edges.row(k).begin());
        } else {
            std::ranges::fill(edges.row(k), NAN);
        }
    }
    return edges;
}

}  // namespace qfast
