#include "queues/transitions/saddle_contour.hpp"

#include <numbers>

#include "queues/transitions/resolvent.hpp"

namespace qfast {
namespace {

using Complex = std::complex<double>;
using std::numbers::ln2;
using std::numbers::pi;

struct Problem {
    BirthDeath chain;
    Window window;
    Count low;
    Count high;
};

// phi(s) = s + log K(low, high) for real s (see resolvent.hpp), with two derivatives in s. It is
// convex to the right of the poles. Empty elsewhere, which shows as a pivot that is not positive.
template <int P>
std::optional<Jet<P>> log_integrand(const Problem& problem, double point) {
    const auto& [chain, window, low, high] = problem;
    const auto constant = Jet<P>::constant;
    const Jet<P> s = Jet<P>::along(0, point, 1, 0);
    Jet<P> above = constant(chain.birth(window.last));
    for (Count n = window.last; n > high; --n) {
        const Jet<P> pivot = s + above + constant(chain.death(n));
        if (!(pivot.value() > 0)) {
            return std::nullopt;
        }
        above = chain.birth(n - 1) * ((s + above) / pivot);
    }
    LongProduct<P> pivots;
    Jet<P> x = s + constant(chain.death(window.first));
    for (Count n = window.first; n <= high; ++n) {
        const Jet<P> pivot = x + (n < high ? constant(chain.birth(n)) : above);
        if (!(pivot.value() > 0)) {
            return std::nullopt;
        }
        if (n >= low) {
            pivots.multiply(pivot);
        }
        x = s + chain.death(n + 1) * (x / pivot);
    }
    return s - pivots.logarithm();
}

// s(y) = vertex + iy - bend y^2, to be sampled at multiples of half the step or less.
struct Parabola {
    double vertex;
    double bend;
    double step;
    double log_peak;
};

std::optional<Parabola> choose_parabola(const Problem& problem) {
    // Bisect for the minimum of phi, until convexity puts `right` within 1 of its value.
    double left = -problem.chain.birth(problem.low) - problem.chain.death(problem.low);
    double right = static_cast<double>(problem.high - problem.low) + 2;
    auto saddle = log_integrand<1>(problem, right);
    for (int pass = 0; saddle && saddle->first(0) < 0; ++pass) {
        left = right;
        right *= 2;
        saddle = pass < 64 ? log_integrand<1>(problem, right) : std::nullopt;
    }
    for (int pass = 0; saddle && saddle->first(0) * (right - left) > 1; ++pass) {
        if (pass == 200) {
            return std::nullopt;
        }
        const double middle = (left + right) / 2;
        const auto there = log_integrand<1>(problem, middle);
        if (there && there->first(0) >= 0) {
            right = middle;
            saddle = there;
        } else {
            left = middle;
        }
    }
    if (!saddle) {
        return std::nullopt;
    }
    // Stepping right of the minimum costs a little cancellation and buys room from the poles.
    double clearance = std::max(1.0, 0.5 / (saddle->first(0) + std::sqrt(saddle->second(0))));
    auto peak = saddle;
    for (int pass = 0; pass < 64 && peak && peak->value() < saddle->value() + 1.5; ++pass) {
        clearance *= 1.6;
        peak = log_integrand<1>(problem, right + clearance);
    }
    const auto beyond = log_integrand<1>(problem, right + 1.05 * clearance);
    const auto far = log_integrand<0>(problem, right + 2 * clearance);
    if (!peak || !beyond || !far) {
        return std::nullopt;
    }
    // The path of steepest descent bends by -phi''' / (6 phi'').
    const double bend = (1 - beyond->second(0) / peak->second(0)) / (6 * 0.05 * clearance);
    // A step h adds the probabilities at times 1 +- 2 pi / h, tilted by the vertex. Chernoff's
    // bounds from one clearance to either side keep those under exp(-32) at half this step.
    const double rise = far->value() - peak->value();
    const double step = 4 * pi * clearance / (32 + rise);
    return Parabola{.vertex = right + clearance,
                    .bend = std::max(bend, 0.0),
                    .step = step,
                    .log_peak = peak->value()};
}

template <int P>
struct Quadrature {
    Jet<P> sum;
    double size = 0;  // the sum of the terms' moduli
};

// Sums the integrand over y = start, start + step, ... until it has died away.
template <int P>
std::optional<Quadrature<P>> sum_along(const Problem& problem, const Parabola& parabola,
                                       double start, double step) {
    constexpr std::size_t batch = 16;
    constexpr std::size_t most_nodes = 512;
    const std::array<Count, 2> ends{problem.low, problem.high};
    const auto marks = std::span(ends).first(problem.low == problem.high ? 1 : 2);
    const std::size_t high = marks.size() - 1;
    Quadrature<P> result;
    for (std::size_t done = 0; done < most_nodes; done += batch) {
        const auto height = [&](std::size_t k) {
            return start + step * static_cast<double>(done + k);
        };
        Nodes nodes{.count = batch};
        for (std::size_t k = 0; k < batch; ++k) {
            nodes.set(k, {parabola.vertex - parabola.bend * height(k) * height(k), height(k)});
        }
        const Resolvent<P> resolvent(problem.chain, problem.window, marks, nodes);
        for (std::size_t k = 0; k < batch; ++k) {
            const double exponent = *resolvent.exponents(high, k) - *resolvent.exponents(0, k);
            const Complex weight = std::exp(nodes[k] + (exponent * ln2 - parabola.log_peak)) *
                                   Complex(1, 2 * parabola.bend * height(k)) *
                                   (height(k) == 0 ? 0.5 : 1.0);
            const auto term = scaled(resolvent.mantissa(0, high, k), weight);
            for (int entry = 0; entry < Jet<P>::size; ++entry) {
                result.sum.part[entry] += term.part[entry].real();
            }
            const double modulus = std::abs(term.value());
            result.size += modulus;
            if (!(result.size < 1e6)) {
                return std::nullopt;
            }
            if (modulus < 1e-16) {
                return result;
            }
        }
    }
    return std::nullopt;
}

}  // namespace

template <int P>
std::optional<Jet<P>> invert_at_saddle(const BirthDeath& chain, Window window, Count from,
                                       Count to) {
    const Problem problem{
        .chain = chain, .window = window, .low = std::min(from, to), .high = std::max(from, to)};
    if (chain.arrival + chain.death(window.last) > fastest_resolvent_rate) {
        return std::nullopt;
    }
    const auto parabola = choose_parabola(problem);
    if (!parabola) {
        return std::nullopt;
    }
    // The trapezoid rule, whose error squares each time the step is halved.
    double step = parabola->step;
    auto total = sum_along<P>(problem, *parabola, 0, step);
    for (int halving = 0; total && halving < 3; ++halving) {
        const auto midpoints = sum_along<P>(problem, *parabola, step / 2, step);
        if (!midpoints) {
            break;
        }
        const double change = std::abs(midpoints->sum.value() - total->sum.value());
        total->sum = total->sum + midpoints->sum;
        total->size += midpoints->size;
        step /= 2;
        if (total->size > 1e4 * std::abs(total->sum.value())) {
            break;
        }
        if (change < 1e-7 * total->sum.value()) {
            return log_direct_path<P>(chain, from, to) +
                   log(total->sum, parabola->log_peak + std::log(step / pi));
        }
    }
    return std::nullopt;
}

template std::optional<Jet<0>> invert_at_saddle(const BirthDeath&, Window, Count, Count);
template std::optional<Jet<2>> invert_at_saddle(const BirthDeath&, Window, Count, Count);
template std::optional<Jet<3>> invert_at_saddle(const BirthDeath&, Window, Count, Count);

}  // namespace qfast
