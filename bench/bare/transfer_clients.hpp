// The client's workloads for short connections, large transfers and datagrams.
#pragma once

#include "bench/common/program.hpp"

namespace bench {

// transfer_clients.cpp
void run_short(const arguments& given);
void run_stream(const arguments& given);
void run_datagrams(const arguments& given);

// tls_client.cpp, which is built only if FORKLINE_HAS_TLS
void run_tls_short(const arguments& given);
void run_tls_stream(const arguments& given);

}  // namespace bench
