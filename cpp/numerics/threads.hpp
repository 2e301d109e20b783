#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <future>
#include <vector>

namespace qfast {

// Calls body(k) for k in [first, last) on up to `threads` threads, and rethrows what it throws.
template <class Body>
void parallel_for(std::size_t first, std::size_t last, std::size_t threads, const Body& body) {
    std::atomic<std::size_t> next{first};
    const auto work = [&] {
        for (std::size_t k = next++; k < last; k = next++) {
            body(k);
        }
    };
    std::vector<std::future<void>> others;
    for (std::size_t started = 1; started < std::min(threads, last - first); ++started) {
        others.push_back(std::async(std::launch::async, work));
    }
    work();
    for (auto& other : others) {
        other.get();
    }
}

}  // namespace qfast
