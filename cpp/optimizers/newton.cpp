#include "optimizers/newton.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace qfast {
namespace {

constexpr int most_iterations = 200;
constexpr double usual_step_limit = 2;

// A gain g leaves the estimates sqrt(2 g) standard errors from the maximum.
constexpr double negligible_gain = 1e-11;
// Enough where round-off in the value stops the line search first.
constexpr double acceptable_gain = 1e-6;

// A long record's value has no digit for so small a gain, and a step costs a pass over every row.
double least_useful_gain(double value) {
    const double last_digit = std::numeric_limits<double>::epsilon() * std::abs(value);
    return std::clamp(last_digit, negligible_gain, acceptable_gain / 100);
}

// Moves to the first point along the step, shortened as need be, that is higher.
bool climb(const Objective& objective, Optimum& optimum, const Vector& step) {
    const double value = optimum.derivatives.value;
    const double slope = dot(step, optimum.derivatives.gradient);
    const double noise = 1e-9 + 1e-13 * std::abs(value);
    double share = 1;
    for (int attempt = 0; attempt < 20; ++attempt, share *= 0.3) {
        Vector point = optimum.point;
        add_scaled(point, share, step);
        const double floor = value + 1e-4 * share * slope - (attempt == 0 ? noise : 0);
        if (Derivatives there = objective.derivatives(point, floor); there.value > floor) {
            optimum.point = std::move(point);
            optimum.derivatives = std::move(there);
            return true;
        }
        if (share * slope < noise + 0.002 * objective.roughness()) {
            break;
        }
    }
    return false;
}

Optimum newton(const Objective& objective, Vector start, Trace trace) {
    Optimum optimum;
    optimum.derivatives = objective.derivatives(start, -infinity);
    optimum.point = std::move(start);
    int stalled = 0;
    double longest_step = usual_step_limit;
    while (optimum.derivatives.value > -infinity) {
        if (trace == Trace::kept) {
            optimum.trace.push_back(optimum.point);
        }
        const Vector step = newton_step(optimum.derivatives, longest_step);
        const double gain = dot(step, optimum.derivatives.gradient) / 2;
        const double before = optimum.derivatives.value;
        if (gain < least_useful_gain(before) + 0.002 * objective.roughness() ||
            optimum.iterations == most_iterations || stalled == 3 ||
            !climb(objective, optimum, step)) {
            optimum.converged =
                gain < acceptable_gain + objective.roughness() + 1e-13 * std::abs(before);
            break;
        }
        stalled += optimum.derivatives.value <= before + 0.002 * objective.roughness() ? 1 : 0;
        // A large rise that keeps its promise shows a long, straight slope ahead.
        const bool is_far = optimum.derivatives.value - before > std::max(1.5 * gain, 10.0);
        longest_step = is_far ? 2 * longest_step : usual_step_limit;
        ++optimum.iterations;
    }
    optimum.standing = standing_at(objective, optimum.point, optimum.derivatives);
    return optimum;
}

void try_other_starts(const Objective& objective, std::span<const Vector> starts, Trace trace,
                      Optimum& best) {
    for (const Vector& start : starts) {
        if (best.is_clear()) {
            return;
        }
        Optimum found = newton(objective, start, trace);
        if (found.derivatives.value > best.derivatives.value + acceptable_gain) {
            best = std::move(found);
        }
    }
}

}  // namespace

Vector newton_step(const Derivatives& derivatives, double longest_step) {
    if (const auto lower = cholesky(derivatives.hessian, -1, 0)) {
        Vector step = cholesky_solve(*lower, derivatives.gradient);
        if (std::ranges::all_of(step, [&](double x) { return std::abs(x) <= longest_step; })) {
            return step;  // the usual case, which needs no eigenvectors
        }
    }
    const Spectrum curvature = spectrum(derivatives.hessian);
    Vector step(derivatives.gradient.size());
    for (std::size_t k = 0; k < step.size(); ++k) {
        const double slope = dot(curvature.vectors.row(k), derivatives.gradient);
        const double length = slope / std::max(std::abs(curvature.values[k]), 1e-12);
        add_scaled(step, std::clamp(length, -longest_step, longest_step), curvature.vectors.row(k));
    }
    return step;
}

double promised_gain(const Derivatives& derivatives) {
    return dot(newton_step(derivatives, usual_step_limit), derivatives.gradient) / 2;
}

Optimum maximize(const Objective& objective, Trace trace) {
    const std::vector<Vector> starts = objective.starts();
    Optimum best = newton(objective, starts.front(), trace);
    try_other_starts(objective, std::span(starts).subspan(1), trace, best);
    return best;
}

Optimum maximize(const Objective& objective, const Vector& start, Trace trace) {
    Optimum best = newton(objective, start, trace);
    if (!best.is_clear()) {
        try_other_starts(objective, objective.starts(), trace, best);
    }
    return best;
}

}  // namespace qfast
