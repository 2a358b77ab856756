"""Shows that each check of tools/check-layers passes sound code and fails on a fault."""

from scratch import ScratchProject

CHECK = ["tools/check-layers"]


class Includes(ScratchProject):
    def include(self, file, *names):
        self.write(file, "".join(f"#include <{name}>\n" for name in names))

    def test_a_file_may_include_its_own_layer_and_lower_ones(self):
        self.include("include/forkline/detail/base/a.hpp", "vector")
        self.include("include/forkline/detail/cancel/b.hpp", "forkline/detail/base/a.hpp")
        self.include("runtime/await/c.hpp", "forkline/detail/cancel/b.hpp")
        self.include("io/tls/d.hpp", "runtime/await/c.hpp", "openssl/ssl.h")
        self.include("runtime/runtime.cpp", "io/tls/d.hpp")
        self.include("tests/base/e.cpp", "io/tls/d.hpp", "boost/version.hpp")
        self.expect(0, CHECK, "6 files checked, 0 faults", "Symbols: not checked")

    def test_an_include_of_a_higher_layer_fails(self):
        self.include("include/forkline/detail/pool/a.hpp")
        self.include("io/net/b.hpp")
        self.include("runtime/time/c.cpp", "forkline/detail/pool/a.hpp")
        self.include("io/core/d.cpp", "../net/b.hpp")
        self.expect(1, CHECK, "runtime/time/c.cpp:1:", "pool, is above time", "io/core/d.cpp:1:")

    def test_a_public_header_has_the_highest_layer_that_it_includes(self):
        self.include("include/forkline/detail/base/a.hpp")
        self.include("include/forkline/detail/sync/b.hpp")
        self.include("include/forkline/inner.hpp", "forkline/detail/sync/b.hpp")
        self.include("include/forkline/outer.hpp", "forkline/detail/base/a.hpp",
                     "forkline/inner.hpp")
        self.include("runtime/sync/c.cpp", "forkline/outer.hpp")
        self.expect(0, CHECK)
        self.include("runtime/combine/d.cpp", "forkline/outer.hpp")
        self.expect(1, CHECK, "sync, is above combine")

    def test_a_public_io_header_is_above_the_core_whatever_it_includes(self):
        self.include("include/forkline/io/a.hpp")
        self.include("runtime/fiber/b.cpp", "forkline/io/a.hpp")
        self.expect(1, CHECK, "io/core, is above fiber")

    def test_a_file_in_no_known_folder_fails(self):
        strays = ("runtime/misc/a.cpp", "runtime/b.cpp", "io/c.cpp", "include/forkline/misc/d.hpp",
                  "include/forkline/detail/e.hpp", "include/forkline/io/detail/f.hpp")
        for file in strays:
            self.include(file)
        self.expect(1, CHECK, *(f"{file}: is in no layer" for file in strays))

    def test_another_librarys_header_outside_its_folder_fails(self):
        self.include("io/net/a.cpp", "liburing.h", "boost/context/fiber.hpp", "openssl/ssl.h")
        self.expect(1, CHECK, "may include it", "3 faults")

    def test_a_private_header_in_a_public_header_or_an_example_fails(self):
        self.include("runtime/base/a.hpp")
        self.include("include/forkline/b.hpp", "runtime/base/a.hpp")
        self.include("examples/c.cpp", "runtime/base/a.hpp")
        self.expect(1, CHECK, "users do not have it", "2 faults")

    def test_a_header_of_the_tests_in_the_library_fails(self):
        self.include("tests/support/a.hpp")
        self.include("runtime/runtime.cpp", "tests/support/a.hpp")
        self.expect(1, CHECK, "not part of the library")

    def test_a_cycle_fails(self):
        self.include("include/forkline/a.hpp", "forkline/b.hpp")
        self.include("include/forkline/b.hpp", "forkline/a.hpp")
        self.expect(1, CHECK, "include each other")


class Symbols(ScratchProject):
    SOURCES = ["runtime/base/low.cpp", "runtime/time/middle.cpp", "runtime/pool/high.cpp"]

    def configure(self, library):
        self.write("meson.build", f"project('p', 'cpp')\nlibrary('{library}', {self.SOURCES})\n")
        self.code("", "", "")
        self.expect(0, ["meson", "setup", "build", "-Dbuildtype=plain"])

    def code(self, *texts):
        for source, text in zip(self.SOURCES, texts):
            self.write(source, text + "\n")

    def test_a_symbol_must_be_defined_in_the_same_layer_or_a_lower_one(self):
        self.configure("forkline")
        use = "void f(); void g() { f(); }"
        strong = "void f() {}"
        weak = "[[gnu::weak]] void f() {}"
        fault = ("runtime/time/middle.cpp: must not use f()", "in runtime/pool/high.cpp")
        for name, low, high, status in (
            ("strong below", strong, "", 0),
            ("weak below and above", weak, weak, 0),
            ("in another library", "", "", 0),
            ("strong above", "", strong, 1),
            ("only above, and weak", "", weak, 1),
            ("weak below, replaced above", weak, strong, 1),
        ):
            with self.subTest(name):
                self.code(low, use, high)
                self.expect(status, [*CHECK, "build"], "3 objects checked", *(fault * status))

        with self.subTest("a thread-local variable"):
            self.code("extern thread_local int v; int g() { return v; }", "", "thread_local int v;")
            self.expect(1, [*CHECK, "build"], "runtime/base/low.cpp: must not use v:")
        with self.subTest("a source that does not compile"):
            self.code("#error broken", "", "")
            self.expect(1, [*CHECK, "build"], "ninja failed")

    def test_finding_no_objects_fails(self):
        self.expect(1, [*CHECK, "build"], "Found no object files")
        self.configure("another_name")
        self.expect(1, [*CHECK, "build"], "Found no object files")


class SystemCalls(ScratchProject):
    def test_only_the_backend_of_the_io_layer_may_make_a_system_call(self):
        sources = ["runtime/base/a.cpp", "io/backend/b.cpp", "io/net/c.cpp"]
        self.write("meson.build", f"project('p', 'cpp')\nlibrary('forkline', {sources})\n")

        def call(source, code):
            headers = "".join(f"#include <{name}>\n" for name in ("cstring", "fstream", "unistd.h"))
            self.write(source, f"{headers}static long f(char* p) {{ return {code}; }}\n"
                               f"auto* use_{source[-5]} = f;\n")

        for source in sources[:2]:
            call(source, "close(*p)")
        call(sources[2], "strlen(p)")
        self.expect(0, ["meson", "setup", "build", "-Dbuildtype=plain"])
        self.expect(0, [*CHECK, "build"], "3 objects checked")
        for code, name in (("close(*p)", "close"), ("syscall(*p)", "syscall"),
                           ("std::ifstream(p).get()", "std::basic_ifstream")):
            with self.subTest(name):
                call(sources[2], code)
                self.expect(1, [*CHECK, "build"], f"io/net/c.cpp: must not use {name}", "io_system")
