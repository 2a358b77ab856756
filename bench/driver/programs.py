"""Building each contender's program, and finding out its version."""

import os
import pathlib
import re
import shlex
import shutil
import subprocess
from dataclasses import dataclass

import project

SOURCES = project.ROOT / "bench"
COMPILER = shlex.split(os.environ.get("CXX", "g++"))
SYSTEM_CRATES = "/usr/share/cargo/registry"


class Missing(Exception):
    """A contender cannot be built or started on this machine. The message says why."""


@dataclass(frozen=True)
class Program:
    command: list
    version: str


def output_of(command, **options):
    try:
        passed, output = project.run(command, stdin=subprocess.DEVNULL, **options)
    except OSError as error:
        raise Missing(f"{command[0]}: {error.strerror}") from error
    if not passed:
        raise Missing(output.strip() or f"{command[0]} failed")
    return output.strip()


def environment(backend):
    return {**os.environ, "FORKLINE_BACKEND": backend} if backend else None


class Programs:
    """Builds each program in `directory` when it is first asked for."""

    def __init__(self, directory, builds, outside):
        """If `builds` is false, Meson has already built its programs. `outside` holds extra
        programs, by name."""
        self.directory = pathlib.Path(directory).resolve()
        self.builds = builds
        self.outside = outside
        self.known = {}

    def get(self, name, backend=""):
        if (name, backend) not in self.known:
            try:
                self.known[name, backend] = self._make(name, backend)
            except Missing as reason:
                self.known[name, backend] = reason
        found = self.known[name, backend]
        if isinstance(found, Missing):
            raise found
        return found

    def versions(self):
        return {name: found.version for (name, _), found in sorted(self.known.items(), reverse=True)
                if isinstance(found, Program) and found.version}

    def has_tls(self):
        config = self.directory / "include/forkline/config.hpp"
        return "#define FORKLINE_HAS_TLS 1" in config.read_text()

    def compile_command(self, name):
        """Returns the command with which a user would compile that library's echo server."""
        sources = {"forkline": "examples/echo_server.cpp", "asio": "bench/asio/echo_server.cpp"}
        return [*COMPILER, *project.public_flags(self.directory), "-O2", "-c",
                project.ROOT / sources[name], "-o", self.directory / "compiled.o"]

    def _make(self, name, backend):
        if name in self.outside:
            return Program([self.outside[name]], self.outside[name])
        if name == "client":
            return Program(self._meson("client"), "")
        if name == "tokio":
            return self._tokio()
        if name in ("counts", "sharing"):
            return Program(self._meson(f"counts/{name}-bench"), "")
        makers = {"go": self._go, "java": self._java}
        command = makers[name]() if name in makers else self._meson(f"{name}-bench")
        said = output_of([*command, "version", "1"], env=environment(backend))
        return Program(command, said.removeprefix("version "))

    def _meson(self, target):
        if self.builds:
            output_of(["ninja", "-C", self.directory, f"bench/{target}"])
        return [self.directory / "bench" / target]

    def _tokio(self):
        # Build in a copy, because Cargo writes its lock file beside the sources.
        crate = self.directory / "peers/tokio"
        shutil.copytree(SOURCES / "tokio", crate, dirs_exist_ok=True)
        output_of(["cargo", "build", "--quiet", "--release", "--offline", "--target-dir", "target",
                   "--config", 'source.crates-io.replace-with="system"',
                   "--config", f'source.system.directory="{SYSTEM_CRATES}"'], cwd=crate)
        locked = dict(re.findall(r'name = "(.+)"\nversion = "(.+)"',
                                 (crate / "Cargo.lock").read_text()))
        return Program([crate / "target/release/tokio-bench"],
                       f"{locked['tokio']}, async-channel {locked['async-channel']}, "
                       f"tokio-openssl {locked['tokio-openssl']}, " + output_of(["rustc", "--version"]))

    def _go(self):
        program = self.directory / "peers/go-bench"
        output_of(["go", "build", "-buildvcs=false", "-o", program], cwd=SOURCES / "go",
                  env={**os.environ, "CGO_ENABLED": "0", "GOPROXY": "off"})
        return [program]

    def _java(self):
        classes = self.directory / "peers/java"
        output_of(["javac", "-d", classes, SOURCES / "java/Pool.java"])
        return ["java", "-XX:+UseParallelGC", "-Xms1g", "-cp", classes, "Pool"]
