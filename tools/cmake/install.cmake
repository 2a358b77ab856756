# Installs what `meson install` does, except the file for pkg-config.
include(GNUInstallDirs)
set(package_dir "${CMAKE_INSTALL_LIBDIR}/cmake/forkline")

install(TARGETS forkline EXPORT forkline-targets INCLUDES DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}")
install(DIRECTORY include/forkline "${PROJECT_BINARY_DIR}/include/forkline"
  TYPE INCLUDE FILES_MATCHING PATTERN *.hpp)
install(PROGRAMS tools/check-coroutines TYPE BIN RENAME forkline-check-coroutines)
install(FILES tools/gdb/forkline.py DESTINATION "${CMAKE_INSTALL_DATADIR}/forkline/gdb")

get_target_property(kind forkline TYPE)
configure_file(tools/cmake/exported-config.cmake.in forkline-config.cmake @ONLY)
configure_file(tools/cmake/forkline-config-version.cmake.in forkline-config-version.cmake @ONLY)
install(EXPORT forkline-targets NAMESPACE forkline:: DESTINATION "${package_dir}")
install(FILES
  "${PROJECT_BINARY_DIR}/forkline-config.cmake"
  "${PROJECT_BINARY_DIR}/forkline-config-version.cmake"
  tools/cmake/liburing.cmake
  DESTINATION "${package_dir}")
