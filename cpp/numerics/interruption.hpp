#pragma once

#include <atomic>
#include <cstddef>
#include <exception>

// Long work passes checkpoints, and is stopped by an exception from one of them. So whatever
// outlives the work must be valid at each checkpoint.

namespace qfast {

using StopFlag = std::atomic<bool>;

class Interrupted : public std::exception {
  public:
    [[nodiscard]] const char* what() const noexcept override { return "the work was stopped"; }
};

// While it lives, this thread's checkpoints throw Interrupted once the flag is set.
class StopScope {
  public:
    explicit StopScope(const StopFlag& flag);
    StopScope(const StopScope&) = delete;
    StopScope(StopScope&&) = delete;
    StopScope& operator=(const StopScope&) = delete;
    StopScope& operator=(StopScope&&) = delete;
    ~StopScope();

  private:
    const StopFlag* outer_;
};

// Each thread that works calls the watcher about ten times a second. It may throw.
void set_watcher(void (*watcher)());

// Looks at the flag and the clock, for some 30 ns.
void checkpoint_now();

// The same, but only once a thousand steps have added up. A step takes from 1 ns to 10 us.
void checkpoint(std::size_t steps = 1);

// For pass k of a loop so tight that a call in each pass would show.
template <class Index>
void checkpoint_at(Index k) {
    if (k % 1024 == 1023) [[unlikely]] {
        checkpoint_now();
    }
}

}  // namespace qfast
