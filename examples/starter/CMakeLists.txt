# Use this instead of meson.build if you prefer CMake.
cmake_minimum_required(VERSION 3.16)
project(starter CXX)

set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

# An installed forkline if there is one, such as Conan's or vcpkg's. Otherwise it is fetched.
# FILL IN the repository: where you cloned forkline from, or the absolute path of your clone.
# Then set GIT_TAG to a tag or a commit, so that your build does not change when forkline does.
find_package(forkline 0.1 QUIET)
if(NOT forkline_FOUND)
  include(FetchContent)
  FetchContent_Declare(forkline GIT_REPOSITORY FILL_IN_THE_URL_OR_PATH_OF_FORKLINE GIT_TAG main)
  FetchContent_MakeAvailable(forkline)
endif()

add_executable(server server.cpp)
target_link_libraries(server PRIVATE forkline::forkline)

enable_testing()
add_executable(session_test session_test.cpp)
target_link_libraries(session_test PRIVATE forkline::forkline)
add_test(NAME session COMMAND session_test)

# `cmake --build build --target check-coroutines` names the expressions that g++ would miscompile.
find_program(CHECKER NAMES forkline-check-coroutines check-coroutines NAMES_PER_DIR
  HINTS "${forkline_SOURCE_DIR}/tools")
if(CHECKER)
  add_custom_target(check-coroutines
    COMMAND "${CHECKER}" -p "${CMAKE_BINARY_DIR}" server.cpp session_test.cpp
    WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}"
    VERBATIM)
endif()
