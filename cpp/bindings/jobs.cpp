#include "likelihoods/jobs.hpp"

#include <pybind11/native_enum.h>

#include "bindings/bindings.hpp"
#include "numerics/interruption.hpp"
#include "numerics/resampling.hpp"
#include "queues/fifo.hpp"

namespace qfast::bindings {
namespace {

// NumPy's own memory is neither zeroed first nor faulted in a small page at a time.
template <class Fill>
py::array_t<double> drawn(py::ssize_t size, std::uint64_t seed, const Fill& fill) {
    py::array_t<double> values(size);
    const std::span<double> target(values.mutable_data(), size);
    without_gil([&] {
        RandomStream random(seed, 0);
        fill(target, random);
    });
    return values;
}

py::tuple columns_of(Jobs jobs) {
    return py::make_tuple(to_array(std::move(jobs.arrivals)), to_array(std::move(jobs.services)),
                          to_array(std::move(jobs.starts)), to_array(std::move(jobs.departures)),
                          to_array(std::move(jobs.present)));
}

using Columns = std::pair<Array<double>, Array<double>>;

Exposures exposures_of(const Columns& columns) {
    return {.events = to_vector(columns.first), .times = to_vector(columns.second)};
}

std::unique_ptr<Likelihood> likelihood_of(const Columns& arrivals,
                                          const std::optional<Columns>& services,
                                          const std::optional<Columns>& abandonments, Family family,
                                          bool rows_are_jobs, bool has_fixed_arrivals,
                                          double constant) {
    return without_gil([&] {
        return job_likelihood(
            {.arrivals = exposures_of(arrivals),
             .services = services ? std::optional(exposures_of(*services)) : std::nullopt,
             .abandonments =
                 abandonments ? std::optional(exposures_of(*abandonments)) : std::nullopt,
             .family = family,
             .rows_are_jobs = rows_are_jobs,
             .has_fixed_arrivals = has_fixed_arrivals,
             .constant = constant});
    });
}

void bind_distributions(py::module_& module) {
    using py::literals::operator""_a;
    py::native_enum<Family>(module, "Family", "enum.Enum")
        .value("exponential", Family::exponential)
        .value("gamma", Family::gamma)
        .value("lognormal", Family::lognormal)
        .value("weibull", Family::weibull)
        .value("uniform", Family::uniform)
        .value("deterministic", Family::deterministic)
        .value("empirical", Family::empirical)
        .finalize();
    py::class_<Distribution>(module, "Distribution")
        .def(py::init<Family, double, double>(), "family"_a, "mean"_a, "cv"_a)
        .def_static(
            "empirical",
            [](const Array<double>& values) { return Distribution(to_vector(values)); }, "values"_a)
        .def_property_readonly("shape", &Distribution::shape)
        .def(
            "sample",
            [](const Distribution& self, py::ssize_t size, std::uint64_t seed) {
                return drawn(size, seed,
                             [&](auto target, RandomStream& random) { self.fill(target, random); });
            },
            "size"_a, "seed"_a);
    module.def(
        "kaplan_meier",
        [](const Array<double>& ended, const Array<double>& censored) {
            return to_array(kaplan_meier(view(ended), view(censored)));
        },
        "ended"_a, "censored"_a);
}

}  // namespace

void bind_jobs(py::module_& module) {
    using py::literals::operator""_a;
    bind_distributions(module);
    py::class_<FifoQueue>(module, "FifoQueue")
        .def(py::init<Distribution, Distribution, Count, Count, double>(), "interarrival"_a,
             "service"_a, "servers"_a, "capacity"_a, "abandonment"_a)
        .def(
            "simulate_waits",
            [](const FifoQueue& self, py::ssize_t size, std::uint64_t seed) {
                return drawn(size, seed, [&](auto waits, RandomStream& random) {
                    simulate_waits(self, waits, random);
                });
            },
            "size"_a, "seed"_a)
        .def(
            "simulate_jobs",
            [](const FifoQueue& self, Count jobs, double until, double second_server,
               std::uint64_t seed) {
                RandomStream random(seed, 0);
                return columns_of(without_gil([&] {
                    Jobs drawn_jobs = simulate_jobs(self, jobs, until, random);
                    if (second_server > 0) {
                        add_second_server(drawn_jobs, second_server, random);
                    }
                    return drawn_jobs;
                }));
            },
            "jobs"_a, "until"_a, "second_server"_a, "seed"_a)
        .def("mean_waits_given_totals", mean_waits_given_totals, "jobs"_a, "runs"_a, "seed"_a,
             py::call_guard<py::gil_scoped_release>());
    module.def(
        "replay",
        [](const Array<double>& arrivals, const Array<double>& services, Count servers) {
            return columns_of(
                without_gil([&] { return replay(view(arrivals), view(services), servers); }));
        },
        "arrivals"_a, "services"_a, "servers"_a);
    module.def(
        "busiest",
        [](const Array<double>& starts, const Array<double>& ends, Count servers) {
            return without_gil([&] {
                return busiest(view(starts), view(ends).first(view(starts).size()), servers);
            });
        },
        "starts"_a, "ends"_a, "servers"_a);
    module.def(
        "sums_of_resamples",
        [](const Array<double>& units, std::size_t draws, std::uint64_t seed, std::uint64_t first,
           std::uint64_t last) {
            const auto columns = static_cast<std::size_t>(units.shape(1));
            return to_array(without_gil(
                [&] { return sums_of_resamples(view(units), columns, draws, seed, first, last); }));
        },
        "units"_a, "draws"_a, "seed"_a, "first"_a, "last"_a);
    module.def(
        "shares_below",
        [](Family family, double rate, double cv, const Array<double>& times) {
            const Law<0> law(family, Jet<0>::constant(std::log(rate)),
                             Jet<0>::constant(std::log(cv)));
            Vector shares = to_vector(times);
            for (double& x : shares) {
                checkpoint();
                x = std::exp(
                    law.log_tail(Jet<0>::constant(std::log(std::max(x, 0.0))), false).value());
            }
            return to_array(std::move(shares));
        },
        "family"_a, "rate"_a, "cv"_a, "times"_a);
    module.def("job_likelihood", likelihood_of, "arrivals"_a, "services"_a, "abandonments"_a,
               "family"_a, "rows_are_jobs"_a, "has_fixed_arrivals"_a, "constant"_a);
}

}  // namespace qfast::bindings
