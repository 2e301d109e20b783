#include "optimizers/cross_entropy.hpp"

#include <algorithm>
#include <cmath>

#include "numerics/threads.hpp"
#include "optimizers/newton.hpp"

namespace qfast {
namespace {

// mean + the sum over rows of a standard normal times that row of `axes`.
struct Normal {
    Vector mean;
    Matrix axes;

    void draw(std::span<double> sample, RandomStream& random) const {
        std::ranges::copy(mean, sample.begin());
        for (std::size_t k = 0; k < mean.size(); ++k) {
            add_scaled(sample, random.normal(), axes.row(k));
        }
    }
    [[nodiscard]] double largest_deviation() const {
        double variance = 0;
        for (std::size_t k = 0; k < mean.size(); ++k) {
            variance = std::max(variance, dot(axes.row(k), axes.row(k)));
        }
        return std::sqrt(variance);
    }
};

template <class Deviation>
Matrix axes_of(const Matrix& symmetric, const Deviation& deviation) {
    Spectrum parts = spectrum(symmetric);
    for (std::size_t k = 0; k < parts.values.size(); ++k) {
        for (double& entry : parts.vectors.row(k)) {
            entry *= deviation(std::abs(parts.values[k]));
        }
    }
    return parts.vectors;
}

// Ten standard errors wide, by the curvature at the start, and at most a factor of e.
Normal first_law(const Objective& objective, Point start) {
    const auto deviation = [](double curvature) {
        return std::min(10 / std::sqrt(curvature), 1.0);
    };
    return {.mean = Vector(start.begin(), start.end()),
            .axes = axes_of(objective.derivatives(start, -infinity).hessian, deviation)};
}

// Spread measured about the previous mean, not the new one, keeps the law from collapsing while it
// is still on the move, as it does under the published update. Correlations let it follow a ridge;
// the published form has none.
Normal next_law(const Matrix& samples, std::span<const std::size_t> elite, const Normal& previous,
                bool as_published) {
    const std::size_t size = samples.columns();
    const double share = 1 / static_cast<double>(elite.size());
    Vector mean(size);
    for (const std::size_t k : elite) {
        add_scaled(mean, share, samples.row(k));
    }
    const Vector& centre = previous.mean.empty() ? mean : previous.mean;
    Matrix covariance(size, size);
    for (const std::size_t k : elite) {
        for (std::size_t i = 0; i < size; ++i) {
            for (std::size_t j = 0; j < size; ++j) {
                if (i == j || !as_published) {
                    covariance(i, j) +=
                        share * (samples(k, i) - centre[i]) * (samples(k, j) - centre[j]);
                }
            }
        }
    }
    return {.mean = mean,
            .axes = axes_of(covariance, [](double variance) { return std::sqrt(variance); })};
}

void draw_from_triangle(std::span<double> sample, double bound, RandomStream& random) {
    std::ranges::generate(sample, [&] { return bound * random.uniform(); });
    std::ranges::sort(sample, std::greater{});
}

// Fills `values` and returns the elite, best first. Samples go in waves, so that each wave can be
// given the value that it must beat.
template <class Value>
std::vector<std::size_t> choose_elite(Vector& values, std::size_t size, std::size_t threads,
                                      const Value& value) {
    std::vector<std::size_t> elite;
    double floor = -infinity;
    for (std::size_t first = 0; first < values.size();) {
        const std::size_t last = std::min(values.size(), std::max(size, 2 * first));
        parallel_for(first, last, threads, [&](std::size_t k) { values[k] = value(k, floor); });
        for (; first < last; ++first) {
            elite.push_back(first);
        }
        std::ranges::sort(elite, {}, [&](std::size_t k) { return std::pair(-values[k], k); });
        elite.resize(size);
        floor = values[elite.back()];
    }
    std::erase_if(elite, [&](std::size_t k) { return values[k] == -infinity; });
    return elite;
}

}  // namespace

Optimum cross_entropy(const Objective& objective, Point start, const CrossEntropySettings& settings,
                      std::uint64_t seed, std::size_t threads) {
    if (settings.elite < 2 || settings.elite > settings.samples) {
        throw std::invalid_argument("the elite must be between 2 and the number of samples");
    }
    const bool as_published = settings.triangle.has_value();
    RandomStream random(seed, 0);
    Normal law = as_published ? Normal{} : first_law(objective, start);
    Matrix samples(settings.samples, objective.dimension());
    Vector values(settings.samples);
    const auto point_of = [&](std::size_t k) {
        Vector point(samples.row(k).begin(), samples.row(k).end());
        if (as_published) {
            std::ranges::transform(point, point.begin(), [](double x) { return std::log(x); });
        }
        return point;
    };
    const auto value_of = [&](std::size_t k, double floor) {
        const auto is_negative = [](double x) { return x <= 0; };
        return as_published && std::ranges::any_of(samples.row(k), is_negative)
                   ? -infinity
                   : objective.value(point_of(k), floor);
    };

    Optimum best;
    best.point.assign(start.begin(), start.end());
    double best_value = -infinity;
    for (bool settled = false; !settled && best.iterations < settings.max_rounds;) {
        for (std::size_t k = 0; k < settings.samples; ++k) {
            if (settings.triangle && best.iterations == 0) {
                draw_from_triangle(samples.row(k), *settings.triangle, random);
            } else {
                law.draw(samples.row(k), random);
            }
        }
        const auto elite = choose_elite(values, settings.elite, threads, value_of);
        if (elite.empty()) {
            break;
        }
        if (values[elite.front()] > best_value) {
            best_value = values[elite.front()];
            best.point = point_of(elite.front());
        }
        law = next_law(samples, elite, law, as_published);
        ++best.iterations;
        // On a plateau the law never narrows, but the values come together.
        settled = law.largest_deviation() < settings.tolerance ||
                  values[elite.front()] - values[elite.back()] < 1e-10;
    }
    best.derivatives = objective.derivatives(best.point, -infinity);
    // A law can narrow short of the maximum, so it takes the derivatives to claim convergence.
    best.converged = best.derivatives.value > -infinity &&
                     promised_gain(best.derivatives) < 1e-3 + objective.roughness();
    best.standing = standing_at(objective, best.point, best.derivatives);
    return best;
}

}  // namespace qfast
