#pragma once

#include <atomic>
#include <memory>

namespace qfast {

// A value that is worked out on first use, by any thread. Unlike with std::call_once, no thread
// waits for another, and the work may be interrupted. Threads that race each do it; one is kept.
template <class T>
class Lazy {
  public:
    Lazy() = default;
    Lazy(const Lazy&) = delete;
    Lazy(Lazy&&) = delete;
    Lazy& operator=(const Lazy&) = delete;
    Lazy& operator=(Lazy&&) = delete;
    ~Lazy() { delete value_.load(); }

    template <class Make>
    [[nodiscard]] const T& get(const Make& make) const {
        const T* known = value_.load();
        if (known == nullptr) {
            auto own = std::make_unique<const T>(make());
            if (value_.compare_exchange_strong(known, own.get())) {
                known = own.release();
            }
        }
        return *known;
    }

  private:
    mutable std::atomic<const T*> value_{nullptr};
};

}  // namespace qfast
