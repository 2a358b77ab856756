"""A Conan package that only names a library of the system. Its parts have Conan Center's names."""

from conan import ConanFile

# The CMake package, and for each component its CMake target and the libraries to link.
PACKAGES = {
    "liburing": ("liburing", {None: ("liburing::liburing", ["uring"])}),
    "boost": ("Boost", {"context": ("Boost::context", ["boost_context"])}),
    "openssl": ("OpenSSL", {"ssl": ("OpenSSL::SSL", ["ssl", "crypto"]),
                            "crypto": ("OpenSSL::Crypto", ["crypto"])}),
}


class SystemPackage(ConanFile):
    package_type = "static-library"

    def package_info(self):
        cmake_name, components = PACKAGES[self.name]
        self.cpp_info.set_property("cmake_file_name", cmake_name)
        for name, (target, libraries) in components.items():
            part = self.cpp_info.components[name] if name else self.cpp_info
            part.set_property("cmake_target_name", target)
            part.system_libs = libraries
            part.includedirs, part.libdirs = [], []
