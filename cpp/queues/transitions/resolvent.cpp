#include "queues/transitions/resolvent.hpp"

#include "numerics/dispatch.hpp"
#include "numerics/interruption.hpp"
#include "numerics/lanes_math.hpp"

namespace qfast {
namespace {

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
    for (Count n = last;; --n) {
        checkpoint_at(last - n);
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
    for (Count n = first; mark < marks.size(); ++n) {
        checkpoint_at(n - first);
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
