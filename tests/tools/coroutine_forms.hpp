// What the forms in coroutine_forms.py are made of. Each form runs in a process of its own, and
// prints a letter for each operand that it evaluates. With AS_PLAIN_FUNCTIONS the same text is
// compiled as ordinary functions, which shows what it should print.
#pragma once

#include <sys/wait.h>
#include <unistd.h>

#include <coroutine>
#include <cstdio>
#include <initializer_list>

inline int live_objects = 0;
inline std::coroutine_handle<> suspended;

/// Operands whose order of evaluation is unspecified are named '-', and print nothing.
inline bool plain(char name, bool value) {
  if (name != '-') std::putchar(name);
  return value;
}
inline void use(long value) { std::printf("=%ld", value); }
inline bool both(bool first, bool second) { return first == second; }

/// Notices a copy that was made bit by bit, and a missing or a second destruction.
class object {
public:
  object() : object(true) {}
  explicit object(bool value) : value_(value) { ++live_objects; }
  object(const object& other) : object(other.get()) {}
  object& operator=(const object&) = delete;
  ~object() {
    static_cast<void>(get());
    self_ = nullptr;
    --live_objects;
  }
  [[nodiscard]] bool get() const {
    if (self_ != this) std::putchar('!');
    return value_;
  }

private:
  const object* volatile self_ = this;
  bool value_;
};

struct trivial {
  [[nodiscard]] bool get() const { return value; }
  bool operator==(const trivial&) const = default;
  bool value;
};
struct aggregate {
  [[nodiscard]] bool get() const { return held.get(); }
  object held;
};
struct defaulted {
  [[nodiscard]] bool get() const { return held.get(); }
  int number = 0;
  object held{};
};
struct guard {
  ~guard() { std::putchar('g'); }
  [[nodiscard]] bool get() const { return value; }
  bool value;
};
struct listed {
  listed(std::initializer_list<object> items) : value(items.begin()->get()) {}
  listed(std::initializer_list<bool> items) : value(*items.begin()) {}
  [[nodiscard]] bool get() const { return value; }
  bool value;
};
struct two {
  bool first, second;
};

inline object made(char name, bool value) { return object(plain(name, value)); }
inline trivial small(char name, bool value) { return {plain(name, value)}; }
inline aggregate built(bool value) { return {object(value)}; }
inline bool by_reference(const bool& value) { return value; }
inline bool by_default(char name, const object& given = made('d', true)) {
  return plain(name, given.get());
}
template <class T>
bool take(T taken) {
  return taken.get();
}
template <class T>
bool borrow(const T& borrowed) {
  return borrowed.get();
}
template <class F>
bool call(F function) {
  return function();
}

template <class T>
struct awaiter {
  awaiter(char letter, bool given) : name(letter), value(plain(letter, given)) {}
  [[nodiscard]] bool await_ready() const { return false; }
  void await_suspend(std::coroutine_handle<> handle) const { suspended = handle; }
  T await_resume() const { return T(plain(name, value)); }
  T operator+() const { return await_resume(); }
  char name;
  bool value;
};
using later = awaiter<bool>;
/// Has a destructor, as a real task has.
struct owning : later {
  owning(char letter, bool given) : later(letter, given) {}
  object held;
};

#ifdef AS_PLAIN_FUNCTIONS
// Each replacement has the precedence of the keyword.
#define co_await +
#define co_yield yielder() =
#define co_return return
struct yielder {
  bool operator=(bool value) const { return +later('y', value); }
};
struct task {
  task(bool value) { use(value); }
};
#else
struct task {
  struct promise_type {
    task get_return_object() {
      suspended = std::coroutine_handle<promise_type>::from_promise(*this);
      return {};
    }
    std::suspend_always initial_suspend() { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    later yield_value(bool value) { return {'y', value}; }
    void return_value(bool value) { use(value); }
    void unhandled_exception() { std::putchar('?'); }
  };
};
#endif

/// Prints one line, with what the form does for each pair of arguments.
inline void run(int number, task (*form)(bool, bool)) {
  std::printf("%d", number);
  std::fflush(stdout);
  if (fork() == 0) {
    alarm(60);
    for (int bits = 0; bits < 4; ++bits) {
      std::putchar(' ');
      form((bits & 2) != 0, (bits & 1) != 0);
      while (const auto next = suspended) {
        suspended = nullptr;
        next.resume();
      }
      if (live_objects != 0) std::putchar('#');
    }
    std::fflush(stdout);
    _exit(0);
  }
  int status = 0;
  wait(&status);
  std::puts(status == 0 ? "" : " crashed");
}
