#pragma once

#include <benchmark/benchmark.h>

#include <array>

#include "numerics/dispatch.hpp"

// A benchmark's first argument is a vector level, so that each is timed against the baseline.
template <class Benchmark>
void at_each_level(Benchmark* benchmark) {
    for (const qfast::VectorLevel level : qfast::supported_vector_levels()) {
        benchmark->Arg(static_cast<int>(level));
    }
    benchmark->Unit(benchmark::kMicrosecond);
}

template <class Work>
void time_at_level(benchmark::State& state, const Work& work) {
    constexpr std::array names{"baseline", "avx2", "avx512"};
    qfast::use_vector_level(static_cast<qfast::VectorLevel>(state.range(0)));
    state.SetLabel(names.at(state.range(0)));
    for ([[maybe_unused]] auto round : state) {
        benchmark::DoNotOptimize(work());
    }
}
