#include "queues/transitions/resolvent.hpp"

#include <optional>

#include "numerics/dispatch.hpp"
#include "numerics/interruption.hpp"
#include "numerics/lanes_math.hpp"

namespace qfast {
namespace {

constexpr Count steps_between_looks = 64;
// Relative changes over those steps that are no more than their round-off.
constexpr double settled_value = 1e-15;
constexpr double settled_derivative = 1e-13;

template <int P, int Width>
QFAST_INLINE Jet<P, ComplexLanes<Width>> plus(Jet<P, ComplexLanes<Width>> jet,
                                              const ComplexLanes<Width>& constant) {
    jet.value() = jet.value() + constant;
    return jet;
}

// Moves the magnitude of each lane's mantissa into its exponent.
template <int P, int Width>
QFAST_INLINE void normalize(Jet<P, ComplexLanes<Width>>& mantissa, Lanes<Width>& exponent) {
    const Lanes<Width> shift = nearest_whole(0.5 * mantissa.value().norm().exponent());
    mantissa = scaled(mantissa, (-shift).power_of_two());
    exponent = exponent + shift;
}

// Where the rates no longer change with the state, the continued fractions come to a fixed point,
// and the way to the next mark can be leapt. This tells when they have.
template <int P, int Width>
class FixedPoint {
  public:
    using Fractions = std::array<Jet<P, ComplexLanes<Width>>, Nodes::most / Width>;

    // The rates must be the same at `state` as at the `ahead` states that follow it.
    QFAST_INLINE bool is_reached(const Fractions& now, std::size_t nodes, Count state,
                                 Count ahead) {
        if (ahead < 2 * steps_between_looks || state % steps_between_looks != 0) {
            return false;
        }
        const bool is_still = earlier_ && is_same(*earlier_, now, nodes);
        earlier_ = now;
        return is_still;
    }

  private:
    static bool is_same(const Fractions& a, const Fractions& b, std::size_t nodes) {
        for (std::size_t node = 0; node < nodes; ++node) {
            const auto part = [&](const Fractions& all, int k) {
                const ComplexLanes<Width>& own = all[node / Width].part[k];
                return std::complex<double>(own.real.lanes[node % Width],
                                            own.imag.lanes[node % Width]);
            };
            for (int k = 0; k < Jet<P>::size; ++k) {
                const double size = std::norm(part(a, 0)) + std::norm(part(a, k));
                const double allowed = k == 0 ? settled_value : settled_derivative;
                if (!(std::norm(part(a, k) - part(b, k)) <= allowed * allowed * size)) {
                    return false;
                }
            }
        }
        return true;
    }

    std::optional<Fractions> earlier_;
};

// Multiplies mantissa 2^exponent by base^power, by repeated squaring.
template <int P, int Width>
QFAST_INLINE void multiply_by_power(Jet<P, ComplexLanes<Width>>& mantissa, Lanes<Width>& exponent,
                                    Jet<P, ComplexLanes<Width>> base, Count power) {
    Lanes<Width> base_exponent{};
    for (; power > 0; power /= 2) {
        normalize(base, base_exponent);
        if (power % 2 == 1) {
            mantissa = mantissa * base;
            exponent = exponent + base_exponent;
            normalize(mantissa, exponent);
        }
        base = base * base;
        base_exponent = 2.0 * base_exponent;
    }
}

}  // namespace

template <int P>
template <int Width>
QFAST_INLINE void Resolvent<P>::store(const Factor<Width>& factor, double* target) {
    QFAST_UNROLL
    for (std::size_t k = 0; k < Jet<P>::size; ++k) {
        factor.part[k].store(target + 2 * k * stride_, stride_);
    }
}

// Leaves above(n) in the place of right(n). Nodes are the inner loop: their recurrences are
// independent, which hides the latency of the divisions.
template <int P>
template <int Width>
QFAST_INLINE void Resolvent<P>::sweep_down(const BirthDeath& chain, Count last,
                                           std::span<const Count> marks, const Nodes& nodes) {
    std::array<Factor<Width>, Nodes::most / Width> above;
    above.fill(Factor<Width>{} + chain.birth_jet<P>(last));
    std::size_t mark = marks.size() - 1;
    FixedPoint<P, Width> fixed_point;
    for (Count n = last;; --n) {
        checkpoint_at(last - n);
        if (const Count end = std::max(marks[mark], chain.servers);
            chain.abandonment == 0 && fixed_point.is_reached(above, nodes.count, n, n - end)) {
            n = end;
        }
        if (n == marks[mark]) {
            for (std::size_t node = 0; node < nodes.count; node += Width) {
                store<Width>(above[node / Width], at(mark, factor_rows, node));
            }
            if (mark-- == 0) {
                return;
            }
        }
        const Jet<P> death = chain.death_jet<P>(n);
        const Jet<P> birth = chain.birth_jet<P>(n - 1);
        for (std::size_t node = 0; node < nodes.count; node += Width) {
            const Factor<Width> y = plus(above[node / Width], nodes.load<Width>(node));
            above[node / Width] = birth * (y / (y + death));
        }
    }
}

template <int P>
template <int Width>
QFAST_INLINE void Resolvent<P>::sweep_up(const BirthDeath& chain, Count first,
                                         std::span<const Count> marks, const Nodes& nodes) {
    const auto one = Factor<Width>::constant(ComplexLanes<Width>{} + 1.0);
    std::array<Factor<Width>, Nodes::most / Width> below;
    std::array<Factor<Width>, Nodes::most / Width> pivots;  // their product from the first mark on
    std::array<Lanes<Width>, Nodes::most / Width> exponent{};
    below.fill(Factor<Width>{} + chain.death_jet<P>(first));
    pivots.fill(one);
    std::size_t mark = 0;
    FixedPoint<P, Width> fixed_point;
    for (Count n = first; mark < marks.size(); ++n) {
        checkpoint_at(n - first);
        if (chain.abandonment == 0 && n >= chain.servers &&
            fixed_point.is_reached(below, nodes.count, n, marks[mark] - n)) {
            for (std::size_t node = 0; node < nodes.count && mark > 0; node += Width) {
                const std::size_t block = node / Width;
                multiply_by_power(
                    pivots[block], exponent[block],
                    plus(below[block], nodes.load<Width>(node)) + chain.birth_jet<P>(n),
                    marks[mark] - n);
            }
            n = marks[mark];
        }
        const Jet<P> birth = chain.birth_jet<P>(n);
        const Jet<P> death = chain.death_jet<P>(n + 1);
        const bool marked = n == marks[mark];
        for (std::size_t node = 0; node < nodes.count; node += Width) {
            const std::size_t block = node / Width;
            const Factor<Width> x = plus(below[block], nodes.load<Width>(node));
            const Factor<Width> pivot = x + birth;
            below[block] = death * (x / pivot);
            if (marked) {
                const Factor<Width> diagonal = x + right<Width>(mark, node);
                store<Width>(pivots[block], at(mark, 0, node));
                store<Width>(one / (pivots[block] * diagonal), at(mark, factor_rows, node));
                (-exponent[block]).store(at(mark, 2 * factor_rows, node));
            }
            if (n >= marks.front()) {
                pivots[block] = pivots[block] * pivot;
                if (n % 4 == 0) {
                    normalize(pivots[block], exponent[block]);
                }
            }
        }
        mark += marked ? 1 : 0;
    }
}

template <int P>
Resolvent<P>::Resolvent(const BirthDeath& chain, Window window, std::span<const Count> marks,
                        const Nodes& nodes)
    : stride_(nodes.count), table_(new double[marks.size() * rows * nodes.count]) {
    if (window.size() > 20'000'000) {
        throw LimitError("a transition spans more than 2e7 states");
    }
    checkpoint(window.size());
    dispatch([&]<int Width>() QFAST_INLINE_LAMBDA {
        sweep_down<Width>(chain, window.last, marks, nodes);
        sweep_up<Width>(chain, window.first, marks, nodes);
    });
}

template <int P>
Jet<P, std::complex<double>> Resolvent<P>::mantissa(std::size_t low, std::size_t high,
                                                    std::size_t node) const {
    const auto read = [&](std::size_t mark, std::size_t row) {
        Jet<P, std::complex<double>> factor;
        for (std::size_t k = 0; k < Jet<P>::size; ++k) {
            factor.part[k] = {*at(mark, row + 2 * k, node), *at(mark, row + 2 * k + 1, node)};
        }
        return factor;
    };
    return read(low, 0) * read(high, factor_rows);
}

template <int P>
double Resolvent<P>::diagonal_norm(std::size_t mark) const {
    const auto norm = [&](std::size_t row) {
        return std::norm(std::complex<double>(*at(mark, row, 0), *at(mark, row + 1, 0)));
    };
    return norm(0) * norm(factor_rows);
}

template class Resolvent<0>;
template class Resolvent<2>;
template class Resolvent<3>;

}  // namespace qfast
