#include "bindings/bindings.hpp"
#include "queues/simulation.hpp"
#include "queues/staffing.hpp"
#include "queues/stationary.hpp"
#include "queues/steady_state.hpp"
#include "queues/transitions/transition_set.hpp"

namespace qfast::bindings {
namespace {

py::array_t<double> log_transitions(const BirthDeath& chain, const Array<Count>& from,
                                    const Array<Count>& to, const Array<double>& gaps) {
    if (from.size() != to.size() || from.size() != gaps.size()) {
        throw std::invalid_argument("the arrays differ in length");
    }
    std::vector<Transition> transitions(from.size());
    for (std::size_t k = 0; k < transitions.size(); ++k) {
        transitions[k] = {.from = view(from)[k], .to = view(to)[k], .gap = view(gaps)[k]};
    }
    return to_array(without_gil([&] {
        const TransitionSet set(transitions, chain.has_independent_jobs());
        Vector values(transitions.size());
        std::ranges::transform(set.log_probabilities<0>(chain), values.begin(),
                               [](const Jet<0>& term) { return term.value(); });
        return values;
    }));
}

std::map<std::string, double> named_steady_state(const BirthDeath& chain) {
    const SteadyState state = steady_state(chain);
    std::map<std::string, double> named;
    for (const auto& [name, field] : steady_state_fields) {
        named[name] = state.*field;
    }
    return named;
}

Count first_count(const BirthDeath& chain, std::optional<Count> initial, RandomStream& random) {
    return initial ? *initial : draw_stationary(chain, random);
}

py::array_t<Count> snapshots(const BirthDeath& chain, std::optional<Count> initial,
                             const Array<double>& gaps, std::uint64_t seed) {
    return to_array(without_gil([&] {
        RandomStream random(seed, 0);
        return simulate_snapshots({&chain, 1}, first_count(chain, initial, random), view(gaps),
                                  random);
    }));
}

std::pair<py::array_t<double>, py::array_t<Count>> path(const BirthDeath& chain,
                                                        std::optional<Count> initial,
                                                        double duration, std::uint64_t seed) {
    Path drawn = without_gil([&] {
        RandomStream random(seed, 0);
        return simulate_path(chain, first_count(chain, initial, random), duration, random);
    });
    return {to_array(std::move(drawn.times)), to_array(std::move(drawn.counts))};
}

}  // namespace

void bind_queues(py::module_& module) {
    using py::literals::operator""_a;
    py::class_<BirthDeath>(module, "BirthDeath")
        .def(py::init<double, double, double, Count, Count>(), "arrival"_a, "service"_a,
             "abandonment"_a, "servers"_a, "capacity"_a)
        .def("is_stable", is_stable)
        .def("steady_state", named_steady_state)
        .def("wait_tail", wait_tail, "time"_a)
        .def("service_level", service_level, "time"_a)
        .def("log_transitions", log_transitions, "start"_a, "end"_a, "gaps"_a)
        .def("simulate_snapshots", snapshots, "initial"_a, "gaps"_a, "seed"_a)
        .def("simulate_path", path, "initial"_a, "duration"_a, "seed"_a);
}

}  // namespace qfast::bindings
