// doctest's main, and a watchdog that aborts with the name of a case that hangs.
//
// The watchdog is a POSIX timer on a real-time signal. It has no thread and no descriptor, so
// tests may count both, and a forked child does not inherit it.
#define DOCTEST_CONFIG_IMPLEMENT_WITH_MAIN
#include <doctest/doctest.h>

#include <unistd.h>
#include <array>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <ctime>

namespace {

// This is far longer than any case takes, even under a sanitizer on a busy machine.
constexpr long default_limit_seconds = 120;

std::array<char, 512> hang_message;

void report_hang(int /*signal*/) {
  [[maybe_unused]] const auto written =
      ::write(STDERR_FILENO, hang_message.data(), std::strlen(hang_message.data()));
  std::abort();
}

class watchdog final : public doctest::IReporter {
public:
  explicit watchdog(const doctest::ContextOptions& /*options*/) {
    if (const char* text = std::getenv("FORKLINE_TEST_TIMEOUT")) {
      char* end = nullptr;
      limit_seconds_ = std::strtol(text, &end, 10);
      if (end == text || *end != '\0' || limit_seconds_ < 0) {
        std::fputs("FORKLINE_TEST_TIMEOUT must be a number of seconds, or 0 for none\n", stderr);
        std::_Exit(2);
      }
    }
    sigevent event{};
    event.sigev_notify = SIGEV_SIGNAL;
    event.sigev_signo = SIGRTMAX - 2;  // qemu-user does not have the last two.
    std::signal(event.sigev_signo, report_hang);
    if (::timer_create(CLOCK_MONOTONIC, &event, &timer_) != 0) {
      std::perror("watchdog: timer_create");
      std::_Exit(2);
    }
  }
  ~watchdog() override { ::timer_delete(timer_); }

  void test_case_start(const doctest::TestCaseData& test) override {
    std::snprintf(hang_message.data(), hang_message.size(),
                  "watchdog: \"%s\" (%s:%u) is still running after %ld s\n", test.m_name,
                  test.m_file.c_str(), test.m_line, limit_seconds_);
    expire_in(limit_seconds_);
  }
  void test_case_reenter(const doctest::TestCaseData& /*test*/) override {
    expire_in(limit_seconds_);
  }
  void test_case_end(const doctest::CurrentTestCaseStats& /*stats*/) override { expire_in(0); }

  void report_query(const doctest::QueryData&) override {}
  void test_run_start() override {}
  void test_run_end(const doctest::TestRunStats&) override {}
  void test_case_exception(const doctest::TestCaseException&) override {}
  void subcase_start(const doctest::SubcaseSignature&) override {}
  void subcase_end() override {}
  void log_assert(const doctest::AssertData&) override {}
  void log_message(const doctest::MessageData&) override {}
  void test_case_skipped(const doctest::TestCaseData&) override {}

private:
  void expire_in(long seconds) {
    itimerspec setting{};
    setting.it_value.tv_sec = seconds;
    ::timer_settime(timer_, 0, &setting, nullptr);
  }

  long limit_seconds_ = default_limit_seconds;
  timer_t timer_{};
};

}  // namespace

DOCTEST_REGISTER_LISTENER("watchdog", 0, watchdog);
