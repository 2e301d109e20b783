#include <tuple>

#include "likelihoods/classes.hpp"
#include "numerics/interruption.hpp"

namespace qfast {
namespace {

// The filter's state depends on every coordinate, so these carry all their derivatives.
Derivatives operator+(Derivatives a, const Derivatives& b) {
    a.add(b);
    return a;
}
Derivatives operator-(Derivatives a, const Derivatives& b) {
    a.add(b, -1);
    return a;
}

// f(a), given f and its first two derivatives at a's value.
Derivatives through(const Derivatives& a, double value, double slope, double curvature) {
    Derivatives result = Derivatives::constant(0, a.gradient.size());
    result.add(a, slope);
    add_outer(result.hessian, curvature, a.gradient, a.gradient);
    result.value = value;
    return result;
}
Derivatives operator-(double a, const Derivatives& b) { return through(b, a - b.value, -1, 0); }

Derivatives operator*(const Derivatives& a, const Derivatives& b) {
    Derivatives product = Derivatives::constant(0, a.gradient.size());
    product.add(a, b.value);
    product.add(b, a.value);
    add_outer(product.hessian, 1, a.gradient, b.gradient);
    add_outer(product.hessian, 1, b.gradient, a.gradient);
    product.value = a.value * b.value;
    return product;
}

template <int P>
Derivatives lifted(const Jet<P>& jet, const Matrix& jacobian) {
    Derivatives result = Derivatives::constant(jet.value(), P > 0 ? jacobian.columns() : 0);
    add_derivatives(result, 1, jet, jacobian);
    return result;
}

// The mean of a class's count after the gap, and the variance that the gap adds.
struct ClassMoments {
    Derivatives stays, mean, noise;

    template <int P>
    ClassMoments(const ClassGap<P>& gap, const Derivatives& count, const Matrix& jacobian)
        : stays(lifted(gap.stays, jacobian)), noise(lifted(gap.newcomers, jacobian)) {
        mean = stays * count + noise;
        if (count.value > 0) {  // a normal estimate of a count can fall below 0
            noise.add(lifted(gap.stays * gap.leaves, jacobian) * count);
        }
    }
};

// Kalman's filter for the number of slow jobs, with the classes' exact conditional moments.
class NormalClasses final : public SnapshotLikelihood {
  public:
    using SnapshotLikelihood::SnapshotLikelihood;

    [[nodiscard]] std::size_t observations() const override {
        return counts().size() - std::ranges::count(plan().gaps(), infinity);
    }
    [[nodiscard]] double value(Point point, double /*floor*/) const override {
        return filter<0>(point, [](const Term&) {}).value;
    }
    [[nodiscard]] Derivatives derivatives(Point point, double /*floor*/) const override {
        return filter<4>(point, [](const Term&) {});
    }
    [[nodiscard]] Matrix scores(Point point) const override {
        Matrix result(observations(), dimension());
        std::size_t row = 0;
        std::ignore = filter<4>(point, [&](const Term& term) {
            std::ranges::copy(term.log_density.gradient, result.row(row++).begin());
        });
        return result;
    }
    [[nodiscard]] Matrix chances(Point point) const override {
        Matrix result(observations(), 2);
        std::size_t row = 0;
        std::ignore = filter<0>(point, [&](const Term& term) {
            const auto at_most = [&](double error) {
                return std::erfc(-error / std::sqrt(2 * term.variance)) / 2;
            };
            result(row, 0) = at_most(term.error - 0.5);
            result(row++, 1) = at_most(term.error + 0.5) - at_most(term.error - 0.5);
        });
        return result;
    }
    [[nodiscard]] Matrix expected_information(Point point) const override {
        return simulated_information(*this, point);
    }
    [[nodiscard]] std::vector<Vector> starts(Point known) const override {
        return class_starts(*this, record(), known);
    }
    [[nodiscard]] std::unique_ptr<Likelihood> simulate(Point point,
                                                       RandomStream& random) const override {
        return std::make_unique<NormalClasses>(simulate_classes(record(), point, random));
    }

  private:
    struct Term {
        Derivatives log_density;
        double error = 0;
        double variance = 0;
    };

    template <int P, class Visit>
    [[nodiscard]] Derivatives filter(Point point, const Visit& visit) const {
        Derivatives total = Derivatives::constant(0, P > 0 ? dimension() : 0);
        Derivatives mean;  // of the slow jobs present
        Derivatives variance;
        for (std::size_t k = 0; k < counts().size(); ++k) {
            checkpoint(1 + total.hessian.entries().size());
            const std::uint32_t regime = class_regime(plan(), k);
            const TwoClasses<P> classes(model().log_rates.at(point, regime));
            const Matrix jacobian = P > 0 ? model().log_rates.jacobian(regime) : Matrix();
            const auto seen = static_cast<double>(counts()[k]);
            if (plan().starts_run(k)) {
                const Jet<P>& load = classes.slow_load();
                mean = lifted(seen * load, jacobian);
                variance = lifted(seen * (load - load * load), jacobian);
                continue;
            }
            const double gap = plan().gaps()[k];
            const ClassMoments slow(classes.slow(gap), mean, jacobian);
            const ClassMoments fast(classes.fast(gap), static_cast<double>(counts()[k - 1]) - mean,
                                    jacobian);
            const Derivatives contrast = slow.stays - fast.stays;
            const Derivatives pull = contrast * variance;
            const Derivatives spread = contrast * pull + slow.noise + fast.noise;
            const Derivatives shared = slow.stays * pull + slow.noise;
            const Derivatives error = seen - (slow.mean + fast.mean);
            const double r = 1 / spread.value;
            const Derivatives precision = through(spread, r, -r * r, 2 * r * r * r);
            const Derivatives gain = shared * precision;
            mean = slow.mean + gain * error;
            variance = slow.stays * slow.stays * variance + slow.noise - gain * shared;

            Term term{.log_density = through(spread, 0.5 * std::log(r / (2 * std::numbers::pi)),
                                             -0.5 * r, 0.5 * r * r),
                      .error = error.value,
                      .variance = spread.value};
            term.log_density.add(error * error * precision, -0.5);
            total.add(term.log_density);
            visit(term);
        }
        total.value = std::isnan(total.value) ? -infinity : total.value;
        return total;
    }
};

}  // namespace

std::unique_ptr<Likelihood> normal_class_likelihood(SnapshotRecord record) {
    return std::make_unique<NormalClasses>(std::move(record));
}

}  // namespace qfast
