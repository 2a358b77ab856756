// The bridge to Boost.Asio and stand-alone Asio. docs/asio.md describes it.
//
// - use_task: a task awaits an Asio operation.
// - async_run: Asio code awaits a task.
// - asio_executor: Asio's handlers run on a runtime's workers.
// - asio_stream: Asio's composed operations and Beast use a forkline stream.
#pragma once

#include <forkline/interop/detail/asio/async_run.hpp>
#include <forkline/interop/detail/asio/executor.hpp>
#include <forkline/interop/detail/asio/stream.hpp>
#include <forkline/interop/detail/asio/use_task.hpp>
