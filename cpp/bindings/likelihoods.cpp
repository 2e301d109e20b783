#include "bindings/bindings.hpp"
#include "likelihoods/snapshots.hpp"

namespace qfast::bindings {
namespace {

// Binds a method that takes a whole point, with its length checked and the GIL released.
template <auto Method, class... Rest>
auto at_point(const Likelihood& likelihood, const Array<double>& point, Rest... rest) {
    if (view(point).size() != likelihood.dimension()) {
        throw std::invalid_argument("a point needs one coordinate for each parameter");
    }
    auto result = without_gil([&] { return (likelihood.*Method)(view(point), rest...); });
    if constexpr (std::is_same_v<decltype(result), Matrix>) {
        return to_array(result);
    } else {
        return result;
    }
}

template <auto Build>
std::unique_ptr<Likelihood> snapshots(const Array<Count>& counts, const Array<double>& gaps,
                                      Count servers, Count capacity, bool abandonment) {
    return without_gil([&] {
        return Build({.counts = {view(counts).begin(), view(counts).end()},
                      .gaps = {view(gaps).begin(), view(gaps).end()}},
                     {.servers = servers, .capacity = capacity, .abandonment = abandonment});
    });
}

}  // namespace

void bind_likelihoods(py::module_& module) {
    using py::literals::operator""_a;
    py::class_<Derivatives>(module, "Derivatives")
        .def_readonly("value", &Derivatives::value)
        .def_property_readonly("gradient",
                               [](const Derivatives& self) { return to_array(self.gradient); })
        .def_property_readonly("hessian",
                               [](const Derivatives& self) { return to_array(self.hessian); });

    py::class_<Likelihood>(module, "Likelihood")
        .def_property_readonly("observations", &Likelihood::observations)
        .def("value", at_point<&Likelihood::value, double>, "point"_a, "floor"_a)
        .def("derivatives", at_point<&Likelihood::derivatives, double>, "point"_a, "floor"_a)
        .def("scores", at_point<&Likelihood::scores>, "point"_a)
        .def("expected_information", at_point<&Likelihood::expected_information>, "point"_a)
        .def("starts", at_point<&Likelihood::starts>, "known"_a);

    module.def("exact_snapshot_likelihood", snapshots<exact_snapshot_likelihood>, "counts"_a,
               "gaps"_a, "servers"_a, "capacity"_a, "abandonment"_a);
    module.def("ou_snapshot_likelihood", snapshots<ou_snapshot_likelihood>, "counts"_a, "gaps"_a,
               "servers"_a, "capacity"_a, "abandonment"_a);
}

}  // namespace qfast::bindings
