#include "numerics/matrix.hpp"

#include <cmath>
#include <numeric>

namespace qfast {
namespace {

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
    return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

void add_scaled(std::span<double> target, double factor, std::span<const double> source) {
    for (std::size_t k = 0; k < target.size(); ++k) {
        target[k] += factor * source[k];
    }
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
