// The client's workloads for the servers whose requests compute.
#pragma once

#include "bench/common/program.hpp"

namespace bench {

void run_compute_flood(const arguments& given);
void run_compute_probe(const arguments& given);

}  // namespace bench
