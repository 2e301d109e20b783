#include "likelihoods/probes.hpp"

#include "bindings/bindings.hpp"
#include "numerics/rounding.hpp"
#include "optimizers/objective.hpp"
#include "queues/unfinished_work.hpp"

namespace qfast::bindings {
namespace {

std::unique_ptr<Likelihood> likelihood_of(const Array<double>& sojourns, const Array<double>& gaps,
                                          const Array<double>& waits, const Array<double>& weights,
                                          double half_width, double service_time, bool is_exact) {
    return without_gil([&] {
        return probe_likelihood({.sojourns = to_vector(sojourns),
                                 .gaps = to_vector(gaps),
                                 .waits = to_vector(waits),
                                 .weights = to_vector(weights),
                                 .half_width = half_width,
                                 .log_service_time = std::log(service_time),
                                 .is_exact = is_exact});
    });
}

// The value, slope and curvature of a likelihood of one parameter, a row for each point.
py::array_t<double> tabulate(const Likelihood& likelihood, const Array<double>& points) {
    Matrix table(points.size(), 3);
    without_gil([&] {
        const Objective objective(likelihood, Vector{std::nan("")});
        for (std::size_t k = 0; k < table.rows(); ++k) {
            const Derivatives there = objective.derivatives(view(points).subspan(k, 1), -infinity);
            std::ranges::copy(std::array{there.value, there.gradient[0], there.hessian(0, 0)},
                              table.row(k).begin());
        }
    });
    return to_array(table);
}

py::array_t<double> tails(const Array<double>& work, const Array<double>& gaps,
                          const Array<double>& initial, double load, bool upper) {
    if (gaps.size() != work.size() || initial.size() != work.size()) {
        throw std::invalid_argument("the arrays differ in length");
    }
    Vector values(work.size());
    without_gil([&] {
        for (std::size_t k = 0; k < values.size(); ++k) {
            values[k] = work_tail({.initial = view(initial)[k], .gap = view(gaps)[k]}, load,
                                  view(work)[k], upper);
        }
    });
    return to_array(std::move(values));
}

py::array_t<double> sojourns(const Array<double>& gaps, double load, std::uint64_t seed) {
    return to_array(without_gil([&] {
        RandomStream random(seed, 0);
        return simulate_sojourns(view(gaps), load, random);
    }));
}

}  // namespace

void bind_probes(py::module_& module) {
    using py::literals::operator""_a;
    module.def("probe_likelihood", likelihood_of, "sojourns"_a, "gaps"_a, "waits"_a, "weights"_a,
               "half_width"_a, "service_time"_a, "is_exact"_a);
    py::class_<ProbeSurvey>(module, "ProbeSurvey")
        .def(py::init([](const Array<double>& waits, const Array<double>& gaps, double half_width) {
                 return without_gil(
                     [&] { return survey_probes(view(waits), view(gaps), half_width); });
             }),
             "waits"_a, "gaps"_a, "half_width"_a)
        .def_readonly("impossible", &ProbeSurvey::impossible)
        .def_readonly("first_impossible", &ProbeSurvey::first_impossible)
        .def_readonly("free", &ProbeSurvey::free)
        .def_readonly("near_atoms", &ProbeSurvey::near_atoms)
        .def_readonly("tiny", &ProbeSurvey::tiny)
        .def_property_readonly("first_free",
                               [](const ProbeSurvey& self) { return to_array(self.first_free); });
    module.def(
        "common_tick",
        [](const Array<double>& values, double slack) { return common_tick(view(values), slack); },
        "values"_a, "slack"_a);
    module.def("tabulate", tabulate, "likelihood"_a, "points"_a);
    module.def("work_tails", tails, "work"_a, "gaps"_a, "initial"_a, "load"_a, "upper"_a);
    module.def("probe_sojourns", sojourns, "gaps"_a, "load"_a, "seed"_a);
}

}  // namespace qfast::bindings
