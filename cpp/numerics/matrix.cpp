#include "numerics/matrix.hpp"

#include <array>
#include <cmath>
#include <numeric>

#include "numerics/dispatch.hpp"
#include "numerics/lanes.hpp"

namespace qfast {
namespace {

// Below this, choosing a vector kernel costs more than it saves.
constexpr std::size_t short_length = 32;

void rotate(double& x, double& y, double cosine, double sine) {
    const double turned = cosine * x - sine * y;
    y = sine * x + cosine * y;
    x = turned;
}

// Turns coordinates p and q so that their off-diagonal entry vanishes.
void eliminate(Matrix& a, Matrix& vectors, std::size_t p, std::size_t q) {
    const double angle = 0.5 * std::atan(2 * a(p, q) / (a(q, q) - a(p, p)));
    const double cosine = std::cos(angle);
    const double sine = std::sin(angle);
    for (std::size_t k = 0; k < a.rows(); ++k) {
        rotate(a(k, p), a(k, q), cosine, sine);
    }
    for (std::size_t k = 0; k < a.rows(); ++k) {
        rotate(a(p, k), a(q, k), cosine, sine);
        rotate(vectors(p, k), vectors(q, k), cosine, sine);
    }
    a(p, q) = a(q, p) = 0;
}

}  // namespace

double dot(std::span<const double> a, std::span<const double> b) {
    const std::size_t bulk = a.size() - a.size() % short_length;
    double sum = 0;
    if (bulk > 0) {
        dispatch([&]<int Width>() QFAST_INLINE_LAMBDA {
            std::array<Lanes<Width>, 4> parts{};  // independent, to hide the additions' latency
            for (std::size_t k = 0; k < bulk;) {
                QFAST_UNROLL
                for (Lanes<Width>& part : parts) {
                    part = part + Lanes<Width>::load(&a[k]) * Lanes<Width>::load(&b[k]);
                    k += Width;
                }
            }
            sum = (parts[0] + parts[1] + parts[2] + parts[3]).sum();
        });
    }
    return std::inner_product(a.begin() + bulk, a.end(), b.begin() + bulk, sum);
}

void add_scaled(std::span<double> target, double factor, std::span<const double> source) {
    const auto loop = [&]<int>() QFAST_INLINE_LAMBDA {
        const double copy = factor;  // which no store to the target can change
        for (std::size_t k = 0; k < target.size(); ++k) {
            target[k] += copy * source[k];
        }
    };
    if (target.size() < short_length) {
        loop.operator()<1>();
    } else {
        dispatch(loop);
    }
}

void add_outer(Matrix& target, double factor, std::span<const double> a,
               std::span<const double> b) {
    for (std::size_t i = 0; i < a.size(); ++i) {
        add_scaled(target.row(i), factor * a[i], b);
    }
}

std::optional<Matrix> cholesky(const Matrix& symmetric, double sign, double margin) {
    Matrix lower(symmetric.rows(), symmetric.rows());
    for (std::size_t i = 0; i < lower.rows(); ++i) {
        for (std::size_t j = 0; j <= i; ++j) {
            const double rest =
                sign * symmetric(i, j) - dot(lower.row(i).first(j), lower.row(j).first(j));
            lower(i, j) = j < i ? rest / lower(j, j) : std::sqrt(rest - margin);
        }
        if (!(lower(i, i) > 0)) {
            return std::nullopt;
        }
    }
    return lower;
}

Vector cholesky_solve(const Matrix& lower, Vector b) {
    for (std::size_t i = 0; i < b.size(); ++i) {
        b[i] = (b[i] - dot(lower.row(i).first(i), b)) / lower(i, i);
    }
    for (std::size_t i = b.size(); i-- > 0;) {
        b[i] /= lower(i, i);
        add_scaled(std::span(b).first(i), -b[i], lower.row(i));
    }
    return b;
}

Spectrum spectrum(Matrix symmetric) {
    const std::size_t size = symmetric.rows();
    Spectrum result{.values = Vector(size), .vectors = Matrix(size, size)};
    for (std::size_t k = 0; k < size; ++k) {
        result.vectors(k, k) = 1;
    }
    bool rotated = true;
    for (int sweep = 0; sweep < 60 && rotated; ++sweep) {
        rotated = false;
        for (std::size_t p = 0; p < size; ++p) {
            for (std::size_t q = p + 1; q < size; ++q) {
                const double diagonal = std::sqrt(std::abs(symmetric(p, p) * symmetric(q, q)));
                if (std::abs(symmetric(p, q)) > 1e-16 * diagonal) {
                    eliminate(symmetric, result.vectors, p, q);
                    rotated = true;
                }
            }
        }
    }
    for (std::size_t k = 0; k < size; ++k) {
        result.values[k] = symmetric(k, k);
    }
    return result;
}

}  // namespace qfast
