# Makes the target forkline::liburing if there is a liburing 2.3 or newer, which has no CMake package.
find_path(FORKLINE_LIBURING_INCLUDE_DIR liburing.h)
find_library(FORKLINE_LIBURING_LIBRARY uring)
mark_as_advanced(FORKLINE_LIBURING_INCLUDE_DIR FORKLINE_LIBURING_LIBRARY)

if(FORKLINE_LIBURING_INCLUDE_DIR AND FORKLINE_LIBURING_LIBRARY AND NOT TARGET forkline::liburing)
  # This function came in 2.3. The version macros came later.
  file(STRINGS "${FORKLINE_LIBURING_INCLUDE_DIR}/liburing.h" _forkline_declaration
    REGEX io_uring_submit_and_get_events)
  if(_forkline_declaration)
    add_library(forkline::liburing UNKNOWN IMPORTED)
    set_target_properties(forkline::liburing PROPERTIES
      IMPORTED_LOCATION "${FORKLINE_LIBURING_LIBRARY}"
      INTERFACE_INCLUDE_DIRECTORIES "${FORKLINE_LIBURING_INCLUDE_DIR}")
  endif()
  unset(_forkline_declaration)
endif()
