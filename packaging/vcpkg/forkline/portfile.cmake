# An overlay port, which builds the checkout that it lies in. See "With vcpkg" in docs/installing.md.
get_filename_component(SOURCE_PATH "${CURRENT_PORT_DIR}" REALPATH)
get_filename_component(SOURCE_PATH "${SOURCE_PATH}/../../.." ABSOLUTE)
if(NOT EXISTS "${SOURCE_PATH}/include/forkline/forkline.hpp")
  message(FATAL_ERROR "This port builds the checkout that it lies in, so do not copy it. "
    "Give vcpkg the checkout's packaging/vcpkg as an overlay.")
endif()

vcpkg_check_features(OUT_FEATURE_OPTIONS features
  FEATURES io-uring FORKLINE_IO_URING fibers FORKLINE_FIBERS tls FORKLINE_TLS)
vcpkg_cmake_configure(SOURCE_PATH "${SOURCE_PATH}" OPTIONS ${features})
vcpkg_cmake_install()
vcpkg_cmake_config_fixup(CONFIG_PATH lib/cmake/forkline)

file(COPY "${CURRENT_PACKAGES_DIR}/bin/" DESTINATION "${CURRENT_PACKAGES_DIR}/tools/${PORT}")
foreach(duplicate bin debug/bin debug/include debug/share)
  file(REMOVE_RECURSE "${CURRENT_PACKAGES_DIR}/${duplicate}")
endforeach()
file(INSTALL "${CURRENT_PORT_DIR}/usage" DESTINATION "${CURRENT_PACKAGES_DIR}/share/${PORT}")
vcpkg_install_copyright(FILE_LIST "${SOURCE_PATH}/LICENSE")
