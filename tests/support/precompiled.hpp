// This header is precompiled once and given to every test file. It includes none of forkline's API,
// so it is never stale and a model check can still replace the atomics. Test files still include
// what they use.
#include <doctest/doctest.h>

#include "runtime/precompiled.hpp"

#include <filesystem>
#include <fstream>
#include <latch>
#include <map>
#include <numeric>
#include <random>
#include <set>
