#include "optimizers/replicates.hpp"

#include "numerics/interruption.hpp"
#include "optimizers/newton.hpp"

namespace qfast {

std::vector<Optimum> refit(const Likelihood& likelihood, Point known, Point truth, Redraw redraw,
                           std::uint64_t seed, std::uint64_t first, std::uint64_t last) {
    std::vector<Optimum> optima;
    for (std::uint64_t k = first; k < last; ++k) {
        checkpoint();
        RandomStream random(seed, k);
        const auto drawn = redraw == Redraw::simulated
                               ? likelihood.simulate(truth, random)
                               : likelihood.resample(truth, redraw == Redraw::services, random);
        optima.push_back(maximize(Objective(*drawn, known)));
    }
    return optima;
}

}  // namespace qfast
