#include "numerics/interruption.hpp"

#include <chrono>
#include <utility>

namespace qfast {
namespace {

using Clock = std::chrono::steady_clock;

constexpr std::size_t steps_between_looks = 1024;
constexpr std::chrono::milliseconds time_between_calls{100};

struct ThreadState {
    std::size_t steps = 0;
    const StopFlag* flag = nullptr;
    Clock::time_point next_call;
};

ThreadState& own_state() {
    thread_local ThreadState state;
    return state;
}

std::atomic<void (*)()>& current_watcher() {
    static std::atomic<void (*)()> watcher{nullptr};
    return watcher;
}

}  // namespace

StopScope::StopScope(const StopFlag& flag) : outer_(std::exchange(own_state().flag, &flag)) {}

StopScope::~StopScope() { own_state().flag = outer_; }

void set_watcher(void (*watcher)()) { current_watcher() = watcher; }

void checkpoint_now() {
    ThreadState& state = own_state();
    state.steps = 0;
    if (state.flag != nullptr && state.flag->load(std::memory_order_relaxed)) {
        throw Interrupted();
    }
    if (const auto now = Clock::now(); now >= state.next_call) {
        state.next_call = now + time_between_calls;
        if (const auto watcher = current_watcher().load()) {
            watcher();
        }
    }
}

void checkpoint(std::size_t steps) {
    std::size_t& total = own_state().steps;
    total += steps;
    if (total >= steps_between_looks) {
        checkpoint_now();
    }
}

}  // namespace qfast
