# Use this instead of meson.build if you prefer CMake. It needs an installed forkline.
cmake_minimum_required(VERSION 3.16)
project(starter CXX)

set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
find_package(forkline 0.1 REQUIRED)

add_executable(server server.cpp)
target_link_libraries(server PRIVATE forkline::forkline)

enable_testing()
add_executable(session_test session_test.cpp)
target_link_libraries(session_test PRIVATE forkline::forkline)
add_test(NAME session COMMAND session_test)

# `cmake --build build --target check-coroutines` names the expressions that g++ would miscompile.
find_program(CHECKER forkline-check-coroutines)
if(CHECKER)
  add_custom_target(check-coroutines
    COMMAND "${CHECKER}" -p "${CMAKE_BINARY_DIR}" server.cpp session_test.cpp
    WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}"
    VERBATIM)
endif()
