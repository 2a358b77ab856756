"""Functions that the Python tools in this directory share."""

import concurrent.futures
import os
import pathlib
import re
import shlex
import subprocess
import sys

ROOT = pathlib.Path(__file__).resolve().parent.parent
CODE_DIRECTORIES = ("include", "runtime", "io", "tests", "examples", "bench")
CORES = len(os.sched_getaffinity(0))

LIBRARY = ("include", "runtime", "io")
# These do not compile together with their neighbours. Naming them here only saves time.
APART = ("io/tls", "tests/api", "tests/diagnostics/subject.cpp", "tests/io/life", "tests/io/tls",
         "tests/io", "tests/model", "tests/policy", "tests/pool", "tests/service", "tests/soak",
         "tests/interop/curl/curl_test.cpp")
NEEDS_STDEXEC = re.compile(r"^#include <(stdexec/|forkline/interop/senders\.hpp)", re.MULTILINE)


def code_files(paths=()):
    """Returns the C++ files at or under `paths`, or all of them, relative to the project's root."""
    for path in paths:
        if not os.path.exists(path) or not pathlib.Path(path).resolve().is_relative_to(ROOT):
            sys.exit(f"{path} is not a file or directory of this project")
    starts = [pathlib.Path(path).resolve() for path in paths] or [ROOT / d for d in CODE_DIRECTORIES]
    found = {file for start in starts for file in (start, *start.rglob("*"))}
    return sorted(file.relative_to(ROOT) for file in found if file.suffix in (".cpp", ".hpp"))


def text_of(name):
    """Returns the text of a file that `code_files` named."""
    return (ROOT / name).read_text("utf-8")


def compilable(items, what, text=text_of):
    """Returns the items, without those that need stdexec if the compiler does not find it."""
    left_out = [item for item in items if NEEDS_STDEXEC.search(text(item))]
    probe = "#if !__has_include(<stdexec/execution.hpp>)\n#error\n#endif\n"
    if not left_out or run(["g++", "-E", "-xc++", "-"], input=probe)[0]:
        return items
    print(f"{len(left_out)} {what} left out, because stdexec is not on CPLUS_INCLUDE_PATH",
          flush=True)
    return [item for item in items if item not in left_out]


def batch_of(name):
    """Returns the name of the batch in which a linter should parse the file."""
    top = "library" if name.parts[0] in LIBRARY else name.parts[0]
    return next((apart for apart in APART if name.is_relative_to(apart)), top)


def stands_alone(name):
    """Returns whether the file can be parsed in a namespace of its own."""
    text = text_of(name)
    if "\ntemplate <>" in text:
        return False
    return name.name.endswith("_test.cpp") or (
        name.suffix == ".cpp" and name.parts[0] in ("bench", "examples"))


def lint_build():
    """Returns a directory that is configured but never built, for config.hpp and the flags."""
    build = ROOT / "build-lint"
    configure = [ROOT / "tools/configure", build.name, "-Dbuildtype=debug", "-Dbenchmarks=true",
                 "-Db_pch=false"]
    for command in configure, ["ninja", "-C", build, "build.ninja"]:
        passed, output = run(command, env={**os.environ, "CXX": "clang++-19"})
        if not passed:
            sys.exit(output)
    return build


def public_flags(build):
    """Returns the flags with which a user would compile a file."""
    flags = ["-std=c++20", "-pthread", f"-I{ROOT}/include", f"-I{build}/include"]
    # These have their headers in directories of their own. Their warnings are not ours.
    for library in "libpq", "glib-2.0":
        found, output = run(["pkg-config", "--cflags-only-I", library])
        flags += [flag.replace("-I", "-isystem", 1) for flag in shlex.split(output) if found]
    return flags


def run(command, **options):
    """Returns whether the command succeeded, and all that it printed."""
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
                          errors="replace", check=False, **options)
    return done.returncode == 0, done.stdout


def check_each(items, check, what):
    """Calls `check` on the items in parallel and exits if any fails. `check` returns like `run`."""
    failures = 0
    with concurrent.futures.ThreadPoolExecutor(CORES) as pool:
        for passed, output in pool.map(check, items):
            if not passed:
                failures += 1
                print(output, flush=True)
    print(f"{len(items)} {what} checked, {failures} at fault")
    if failures:
        sys.exit(1)
