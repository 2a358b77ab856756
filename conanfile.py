"""The Conan 2 recipe. See "With Conan" in docs/installing.md."""

import os
import re

from conan import ConanFile
from conan.errors import ConanInvalidConfiguration
from conan.tools.build import check_min_cppstd
from conan.tools.cmake import CMake, CMakeDeps, CMakeToolchain, cmake_layout
from conan.tools.files import copy, load, rmdir

required_conan_version = ">=2.0.9"

# For each feature, the package that it needs and the part of it that forkline links.
FEATURES = {
    "io_uring": ("liburing/[>=2.3 <3]", "liburing::liburing"),
    "fibers": ("boost/[>=1.74 <2]", "boost::context"),
    "tls": ("openssl/[>=3 <4]", "openssl::ssl"),
}


class Forkline(ConanFile):
    name = "forkline"
    description = "A C++20 coroutine runtime for Linux servers"
    license = "MIT"
    package_type = "library"
    settings = "os", "arch", "compiler", "build_type"
    options = {name: [True, False] for name in ("shared", "fPIC", *FEATURES)}
    default_options = {"shared": False, "fPIC": True, **dict.fromkeys(FEATURES, True)}
    implements = ["auto_shared_fpic"]
    # Much of forkline is inline, so a library that uses it must be rebuilt whenever it changes.
    package_id_non_embed_mode = "full_mode"
    exports_sources = ("CMakeLists.txt", "LICENSE", "meson.build", "include/*", "io/*", "runtime/*",
                       "tools/check-coroutines", "tools/cmake/*", "tools/gdb/forkline.py")

    def set_version(self):
        project = load(self, os.path.join(self.recipe_folder, "meson.build"))
        self.version = re.search(r"^  version: '(.+)',$", project, re.MULTILINE)[1]

    def _needs(self):
        return [needs for name, needs in FEATURES.items() if self.options.get_safe(name)]

    def requirements(self):
        for package, _ in self._needs():
            self.requires(package)

    def build_requirements(self):
        self.tool_requires("cmake/[>=3.21]")

    def validate(self):
        if self.settings.os != "Linux":
            raise ConanInvalidConfiguration("forkline runs on Linux only")
        check_min_cppstd(self, 20)

    def layout(self):
        cmake_layout(self)

    def generate(self):
        CMakeDeps(self).generate()
        toolchain = CMakeToolchain(self)
        for name in FEATURES:
            toolchain.cache_variables[f"FORKLINE_{name.upper()}"] = bool(self.options.get_safe(name))
        toolchain.generate()

    def build(self):
        cmake = CMake(self)
        cmake.configure()
        cmake.build()

    def package(self):
        CMake(self).install()
        copy(self, "LICENSE", self.source_folder, os.path.join(self.package_folder, "licenses"))
        rmdir(self, os.path.join(self.package_folder, "lib", "cmake"))  # Conan writes its own.

    def package_info(self):
        self.cpp_info.libs = ["forkline"]
        self.cpp_info.system_libs = ["pthread"]
        self.cpp_info.requires = [component for _, component in self._needs()]
        # For forkline-check-coroutines.
        self.buildenv_info.prepend_path("PATH", os.path.join(self.package_folder, "bin"))
