#include <pybind11/native_enum.h>

#include "bindings/bindings.hpp"
#include "optimizers/cross_entropy.hpp"
#include "optimizers/newton.hpp"
#include "optimizers/replicates.hpp"

// `known` and `truth` are whole points; `start` and results hold the free coordinates alone.

namespace qfast::bindings {
namespace {

Vector checked(const Objective& objective, const Vector& start) {
    if (start.size() != objective.dimension()) {
        throw std::invalid_argument("a start needs one coordinate for each free parameter");
    }
    return start;
}

Optimum run_maximize(const Likelihood& likelihood, const Vector& known,
                     const std::optional<Vector>& start) {
    const Objective objective(likelihood, known);
    return start ? maximize(objective, checked(objective, *start)) : maximize(objective);
}

Optimum run_maximize_on_plane(const Likelihood& likelihood, const Vector& origin,
                              const Array<double>& directions) {
    const Objective objective(likelihood, origin, to_matrix(directions));
    return without_gil([&] { return maximize(objective, Vector(objective.dimension())); });
}

Optimum run_cross_entropy(const Likelihood& likelihood, const Vector& known,
                          const std::optional<Vector>& start, const CrossEntropySettings& settings,
                          std::uint64_t seed, std::size_t threads) {
    const Objective objective(likelihood, known);
    return cross_entropy(objective, start ? checked(objective, *start) : objective.starts().front(),
                         settings, seed, threads);
}

std::vector<Optimum> run_refits(const Likelihood& likelihood, const Vector& known,
                                const Vector& truth, std::uint64_t seed, std::uint64_t first,
                                std::uint64_t last) {
    if (truth.size() != likelihood.dimension()) {
        throw std::invalid_argument("a point needs one coordinate for each parameter");
    }
    return refit_simulated(likelihood, known, truth, seed, first, last);
}

}  // namespace

void bind_optimizers(py::module_& module) {
    using py::literals::operator""_a;
    const py::call_guard<py::gil_scoped_release> no_gil;
    module.attr("FLAT_CURVATURE") = flat_curvature;
    py::native_enum<Standing>(module, "Standing", "enum.IntEnum")
        .value("regular", Standing::regular)
        .value("at_lower_limit", Standing::at_lower_limit)
        .value("unidentified", Standing::unidentified)
        .finalize();
    py::class_<Optimum>(module, "Optimum")
        .def_readonly("point", &Optimum::point)
        .def_readonly("derivatives", &Optimum::derivatives)
        .def_readonly("iterations", &Optimum::iterations)
        .def_readonly("converged", &Optimum::converged)
        .def_readonly("standing", &Optimum::standing);
    py::class_<CrossEntropySettings>(module, "CrossEntropySettings")
        .def(py::init<std::size_t, std::size_t, double, int, std::optional<double>>(), "samples"_a,
             "elite"_a, "tolerance"_a, "max_rounds"_a, "triangle"_a);

    module.def("maximize", run_maximize, "likelihood"_a, "known"_a, "start"_a, no_gil);
    module.def("maximize_on_plane", run_maximize_on_plane, "likelihood"_a, "origin"_a,
               "directions"_a);
    module.def("cross_entropy", run_cross_entropy, "likelihood"_a, "known"_a, "start"_a,
               "settings"_a, "seed"_a, "threads"_a, no_gil);
    module.def("refit_simulated", run_refits, "likelihood"_a, "known"_a, "truth"_a, "seed"_a,
               "first"_a, "last"_a, no_gil);
}

}  // namespace qfast::bindings
