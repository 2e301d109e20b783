#pragma once

#include <algorithm>
#include <span>

#include "numerics/interruption.hpp"

// Sorts that can be interrupted, for ranges as long as a record.

namespace qfast {

// In linear time. There must be no NaN.
void sort_ascending(std::span<double> values);

template <class Range, class Key>
void sort_by(Range& range, const Key& key) {
    std::size_t comparisons = 0;
    std::ranges::sort(range, [&](const auto& a, const auto& b) {
        checkpoint_at(++comparisons);
        return key(a) < key(b);
    });
}

}  // namespace qfast
