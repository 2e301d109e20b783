#pragma once

#include <algorithm>

#include "likelihoods/design.hpp"
#include "numerics/limits.hpp"

namespace qfast {

// The logarithms of a model's rates in each regime. A point is the coordinates of each rate's
// design in turn. Kernels work with jets in the log rates; this applies the chain rule to them.
class LogRates {
  public:
    static constexpr std::size_t most = 3;
    using Values = std::array<double, most>;  // -inf for a rate that the model lacks

    explicit LogRates(std::vector<std::shared_ptr<const Design>> designs);

    [[nodiscard]] std::size_t rates() const { return designs_.size(); }
    [[nodiscard]] std::size_t regimes() const { return designs_.front()->regimes(); }
    [[nodiscard]] std::size_t dimension() const { return offsets_.back(); }

    [[nodiscard]] Values at(Point point, std::size_t regime) const;

    // Row v is the gradient of log rate v.
    [[nodiscard]] Matrix jacobian(std::size_t regime) const;

    // Writes the gradient in the coordinates of a term that belongs to one regime.
    template <int P>
    void write_gradient(std::size_t regime, const Jet<P>& term, std::span<double> target) const {
        for (std::size_t v = 0; v < P; ++v) {
            for (std::size_t k = 0; k < designs_[v]->size(); ++k) {
                target[offsets_[v] + k] = term.first(v) * designs_[v]->columns()(k, regime);
            }
        }
    }

    // The sum over regimes of term(regime, log rates), a Jet<P>. It stops at a sum of -inf.
    template <int P, class Term>
    [[nodiscard]] Derivatives sum(Point point, const Term& term) const {
        Derivatives total = Derivatives::constant(0, P > 0 ? dimension() : 0);
        Matrix logs(most, std::min(block, regimes()));
        Matrix parts(Jet<P>::size, logs.columns());
        for (std::size_t first = 0; first < regimes(); first += block) {
            const std::size_t size = std::min(block, regimes() - first);
            fill_block(point, first, size, logs);
            double subtotal = 0;
            for (std::size_t k = 0; k < size; ++k) {
                const Jet<P> jet = term(first + k, Values{logs(0, k), logs(1, k), logs(2, k)});
                if (!(jet.value() > -infinity)) {
                    total.value = -infinity;
                    return total;
                }
                subtotal += jet.value();
                for (int part = 1; part < Jet<P>::size; ++part) {
                    parts(part, k) = jet.part[part];
                }
            }
            total.value += subtotal;
            add_block(P, first, size, parts, total);
        }
        return total;
    }

    // The mean over regimes of one log rate, or NaN unless `known` has all its coordinates.
    [[nodiscard]] double known_level(Point known, std::size_t rate) const;

    // The point that keeps what is `known`, and otherwise comes nearest to these constant rates.
    [[nodiscard]] Vector nearest(Point known, const Values& log_rates) const;

  private:
    // A block of every column stays in the fastest cache.
    static constexpr std::size_t block = 256;

    [[nodiscard]] Point part_of(Point point, std::size_t rate) const {
        return point.subspan(offsets_[rate], designs_[rate]->size());
    }
    void fill_block(Point point, std::size_t first, std::size_t size, Matrix& logs) const;
    void add_block(int variables, std::size_t first, std::size_t size, Matrix& parts,
                   Derivatives& total) const;

    std::vector<std::shared_ptr<const Design>> designs_;
    std::vector<std::size_t> offsets_{0};
};

}  // namespace qfast
