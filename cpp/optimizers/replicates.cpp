#include "optimizers/replicates.hpp"

#include "optimizers/newton.hpp"

namespace qfast {

std::vector<Optimum> refit_simulated(const Likelihood& likelihood, Point known, Point truth,
                                     std::uint64_t seed, std::uint64_t first, std::uint64_t last) {
    std::vector<Optimum> optima;
    for (std::uint64_t k = first; k < last; ++k) {
        RandomStream random(seed, k);
        const auto drawn = likelihood.simulate(truth, random);
        optima.push_back(maximize(Objective(*drawn, known)));
    }
    return optima;
}

}  // namespace qfast
