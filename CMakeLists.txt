# Builds only the library, for FetchContent, add_subdirectory, Conan and vcpkg. The tests, examples
# and benchmarks need Meson. tests/packaging/cmake checks that the two builds agree.
cmake_minimum_required(VERSION 3.21)

file(STRINGS meson.build version REGEX "^  version: '[0-9.]+',$")
string(REGEX MATCH "[0-9.]+" version "${version}")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS meson.build)
project(forkline VERSION "${version}" LANGUAGES CXX)

if(NOT CMAKE_SYSTEM_NAME STREQUAL "Linux")
  message(FATAL_ERROR "forkline runs on Linux only")
endif()
if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
option(FORKLINE_INSTALL "Install forkline's headers and package files" ${PROJECT_IS_TOP_LEVEL})

find_package(Threads REQUIRED)
include(tools/cmake/features.cmake)

set(major ${PROJECT_VERSION_MAJOR})
set(minor ${PROJECT_VERSION_MINOR})
set(patch ${PROJECT_VERSION_PATCH})
configure_file(include/forkline/config.hpp.in include/forkline/config.hpp @ONLY)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" runtime/*.cpp io/*.cpp)
set(libraries "")
if(io_uring)
  list(APPEND libraries forkline::liburing)
else()
  list(REMOVE_ITEM sources io/backend/uring.cpp)
endif()
if(fibers)
  list(APPEND libraries Boost::context)
  list(REMOVE_ITEM sources runtime/stack/registers_libc.cpp)
else()
  list(FILTER sources EXCLUDE REGEX "^runtime/(fiber/|stack/registers_boost)")
endif()
if(tls)
  list(APPEND libraries OpenSSL::SSL OpenSSL::Crypto)
else()
  list(FILTER sources EXCLUDE REGEX "^io/tls/")
endif()

add_library(forkline ${sources})
add_library(forkline::forkline ALIAS forkline)
target_compile_features(forkline PUBLIC cxx_std_20)
target_link_libraries(forkline PUBLIC Threads::Threads PRIVATE ${libraries})

# <forkline/...> is public. Private headers are named from the root: "runtime/time/wheel.hpp".
set(public_includes "${PROJECT_SOURCE_DIR}/include" "${PROJECT_BINARY_DIR}/include")
target_include_directories(forkline BEFORE PRIVATE ${public_includes} "${PROJECT_SOURCE_DIR}")
foreach(directory IN LISTS public_includes)
  target_include_directories(forkline SYSTEM INTERFACE "$<BUILD_INTERFACE:${directory}>")
endforeach()

# -w, because the warnings that a parent turns on are meant for its own code.
target_compile_options(forkline PRIVATE -w -fno-semantic-interposition)
target_compile_definitions(forkline PRIVATE _FILE_OFFSET_BITS=64)
# Detached threads and signal handlers may still run its code after a plug-in's dlclose().
target_link_options(forkline PRIVATE LINKER:-z,nodelete)
set_target_properties(forkline PROPERTIES
  VERSION ${version}
  SOVERSION ${major}
  CXX_CLANG_TIDY ""
  UNITY_BUILD_MODE GROUP)
if(NOT DEFINED CMAKE_POSITION_INDEPENDENT_CODE)
  set_target_properties(forkline PROPERTIES POSITION_INDEPENDENT_CODE ON)
endif()
if(BUILD_SHARED_LIBS) # It would export next to nothing if it took a parent's hidden visibility.
  set_target_properties(forkline PROPERTIES CXX_VISIBILITY_PRESET default)
endif()

# With CMAKE_UNITY_BUILD, only the files of one folder may be joined: other names can clash.
foreach(source IN LISTS sources)
  cmake_path(GET source PARENT_PATH folder)
  string(MAKE_C_IDENTIFIER "${folder}" group)
  set_source_files_properties("${source}" PROPERTIES UNITY_GROUP ${group})
endforeach()

# ccache does not keep what was compiled with a precompiled header, and saves more than one does.
if(NOT CMAKE_CXX_COMPILER_LAUNCHER)
  target_precompile_headers(forkline PRIVATE runtime/precompiled.hpp)
endif()

if(FORKLINE_INSTALL)
  include(tools/cmake/install.cmake)
elseif(BUILD_SHARED_LIBS) # The parent's programs need it when they run.
  install(TARGETS forkline LIBRARY NAMELINK_SKIP)
endif()
