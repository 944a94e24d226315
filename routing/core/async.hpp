#pragma once

#include <coroutine>
#include <exception>
#include <utility>
#include <vector>

#include "common/buffer/transit.hpp"
#include "routing/core/call.hpp"

namespace keyway {

/// The part of a coroutine's promise that keeps its result.
template <typename T>
struct AsyncResult {
  void return_value(T value) { result = std::move(value); }
  T take() { return std::move(result); }

  T result{};
};

template <>
struct AsyncResult<void> {
  void return_void() {}
  void take() {}
};

/// A coroutine for routes that take several steps. It stays on its worker, and its frame is transit
/// memory. It starts when it is awaited, or when it is told to `answer` a call.
///
/// Await it in a statement of its own, not in a condition or an arm of `?:`. GCC 12 miscompiles
/// those.
template <typename T>
class [[nodiscard]] Async {
 public:
  // NOLINTNEXTLINE(readability-identifier-naming): the language chooses this name
  struct promise_type : transit::Allocated, AsyncResult<T> {
    struct Continue : std::suspend_always {
      std::coroutine_handle<> await_suspend(std::coroutine_handle<promise_type> self) noexcept {
        return self.promise().waiter;
      }
    };

    Async get_return_object() { return Async(Handle::from_promise(*this)); }
    std::suspend_always initial_suspend() { return {}; }
    Continue final_suspend() noexcept { return {}; }
    void unhandled_exception() { std::terminate(); }

    std::coroutine_handle<> waiter;
  };

  Async(Async&& other) noexcept : handle_(std::exchange(other.handle_, {})) {}
  ~Async() {
    if (handle_) {
      handle_.destroy();
    }
  }

  bool await_ready() const { return false; }
  std::coroutine_handle<> await_suspend(std::coroutine_handle<> waiter) {
    handle_.promise().waiter = waiter;
    return handle_;
  }
  T await_resume() { return handle_.promise().take(); }

 private:
  using Handle = std::coroutine_handle<promise_type>;

  explicit Async(Handle handle) : handle_(handle) {}

  Handle handle_;
};

/// A coroutine that starts at once and that nobody waits for.
struct Detached {
  // NOLINTNEXTLINE(readability-identifier-naming): the language chooses this name
  struct promise_type : transit::Allocated {
    Detached get_return_object() { return {}; }
    std::suspend_never initial_suspend() { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::terminate(); }
  };
};

/// Runs `work` and finishes `call` with its result.
Detached answer(Call& call, Async<Reply> work);

/// A request that a route makes on behalf of another. Send it, then await it; in between, others
/// may be sent. It must not move once it is sent.
class Subcall : public Call {
 public:
  using Call::Call;

  /// `target` is a route or a backend, or else its `send` takes `more`. A subcall that has finished
  /// may be sent again.
  template <typename Target, typename... More>
  void start(Target& target, More&... more) {
    reply = {};
    done_ = false;
    target.send(*this, more...);
  }

  bool has_failed() const { return done_ && reply.failed(); }

  auto finished() {
    struct Awaiter {
      bool await_ready() const { return call.done_; }
      void await_suspend(std::coroutine_handle<> waiter) const { call.waiter_ = waiter; }
      void await_resume() const {}

      Subcall& call;
    };
    return Awaiter{*this};
  }

  /// `start`, then `finished`.
  template <typename Target>
  auto ask(Target&& target) {
    start(target);
    return finished();
  }

 private:
  void finish() final {
    done_ = true;
    if (waiter_) {
      std::exchange(waiter_, {}).resume();
    }
  }

  std::coroutine_handle<> waiter_;
  bool done_ = true;
};

using Subcalls = std::vector<Subcall, transit::Allocator<Subcall>>;

}  // namespace keyway
