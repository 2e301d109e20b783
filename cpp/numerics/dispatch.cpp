#include "numerics/dispatch.hpp"

#include <algorithm>
#include <atomic>
#include <stdexcept>

namespace qfast {
namespace {

std::atomic<VectorLevel>& current_level() {
    static std::atomic<VectorLevel> level{supported_vector_levels().back()};
    return level;
}

}  // namespace

std::vector<VectorLevel> supported_vector_levels() {
    std::vector<VectorLevel> levels{VectorLevel::baseline};
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        levels.push_back(VectorLevel::avx2);
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
            __builtin_cpu_supports("avx512vl")) {
            levels.push_back(VectorLevel::avx512);
        }
    }
#endif
    return levels;
}

VectorLevel vector_level() { return current_level().load(std::memory_order_relaxed); }

void use_vector_level(VectorLevel level) {
    if (std::ranges::count(supported_vector_levels(), level) == 0) {
        throw std::invalid_argument("this processor does not support that vector level");
    }
    current_level().store(level, std::memory_order_relaxed);
}

}  // namespace qfast
