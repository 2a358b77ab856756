// The bridge to Boost.Asio and stand-alone Asio. docs/asio.md describes it.
#pragma once

#include <forkline/interop/detail/asio/use_task.hpp>
