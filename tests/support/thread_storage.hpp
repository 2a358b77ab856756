// Gives each fiber its own thread_local variables and its own exceptions in flight. At each switch
// it saves those of the one real thread, and loads those of the next fiber.
#pragma once

#include <link.h>

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdlib>
#include <span>

#include "runtime/stack/exception_globals.hpp"

/// The fibers are numbered from 0 to `Fibers` - 1.
template <int Fibers>
class thread_storage {
public:
  static constexpr int real_thread = Fibers;

  thread_storage() { dl_iterate_phdr(find_in_program, this); }

  void reset(int thread) noexcept {
    saved_[thread] = {};
    std::ranges::copy(initial_, saved_[thread].variables.begin());
  }

  void switch_to(int thread) noexcept {
    if (thread == loaded_) return;
    std::ranges::copy(variables_, saved_[loaded_].variables.begin());
    std::ranges::copy(exceptions_, saved_[loaded_].exceptions.begin());
    loaded_ = thread;
    std::copy_n(saved_[thread].variables.begin(), variables_.size(), variables_.begin());
    std::ranges::copy(saved_[thread].exceptions, exceptions_.begin());
  }

private:
  static constexpr std::size_t most_variable_bytes = 4096;
  static constexpr std::size_t exception_bytes = 2 * sizeof(void*);  // Set by the Itanium C++ ABI.

  struct copy {
    std::array<std::byte, most_variable_bytes> variables;
    std::array<std::byte, exception_bytes> exceptions;
  };

  static int find_in_program(dl_phdr_info* program, std::size_t, void* storage) {
    auto& self = *static_cast<thread_storage*>(storage);
    for (const auto& segment : std::span(program->dlpi_phdr, program->dlpi_phnum)) {
      if (segment.p_type != PT_TLS) continue;
      if (segment.p_memsz > most_variable_bytes) std::abort();
      self.variables_ = {static_cast<std::byte*>(program->dlpi_tls_data), segment.p_memsz};
      self.initial_ = {reinterpret_cast<const std::byte*>(program->dlpi_addr + segment.p_vaddr),
                       segment.p_filesz};
    }
    return 1;  // Stop here: the program is listed first, and the libraries do not matter.
  }

  std::span<std::byte> variables_;
  std::span<const std::byte> initial_;
  std::span<std::byte> exceptions_{reinterpret_cast<std::byte*>(abi::__cxa_get_globals()),
                                   exception_bytes};
  std::array<copy, Fibers + 1> saved_{};
  int loaded_ = real_thread;
};
