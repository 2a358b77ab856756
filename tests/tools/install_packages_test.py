"""Runs tools/install-packages, with the real lists, on machines that stand_in_apt.py imitates."""

import json
import pathlib
import shlex
import sys
import unittest

from scratch import TOOLS, ScratchProject

STAND_IN = pathlib.Path(__file__).resolve().with_name("stand_in_apt.py")
ORDINARY = [line for name in ("test", "peers")
            for line in (TOOLS / f"packages/{name}.txt").read_text().splitlines()
            if not line.startswith(("#", "boost"))]


def headers(version):
    return f"libboost{version}-dev"


def context(version):
    return f"libboost-context{version}-dev"


def both(version):
    return [headers(version), context(version)]


DEBIAN_12 = both("1.74") + both("1.81")
DEBIAN_13 = both("1.88") + both("1.83")


@unittest.skipUnless("ID=debian" in pathlib.Path("/etc/os-release").read_text().splitlines(),
                     "the script installs packages only on Debian")
class InstallPackages(ScratchProject):
    def setUp(self):
        super().setUp()
        self.state = self.root / "state.json"
        for program in "dpkg-query", "apt-cache", "apt-get", "sudo":
            command = shlex.join([sys.executable, str(STAND_IN), str(self.state), program])
            self.write(f"bin/{program}", f'#!/bin/sh\nexec {command} "$@"\n').chmod(0o755)
        # BOOST_ROOT hides any Boost that this machine has in /usr/local.
        self.environment = {"PATH": f"{self.root}/bin:{self.environment['PATH']}",
                            "BOOST_ROOT": str(self.root / "boost")}

    def install(self, boost, *phrases, status=0, lists=("test",), **machine):
        """Runs the script where `boost` is installed, and returns the packages that it added."""
        before = {"installed": ORDINARY + boost, "available": ORDINARY + DEBIAN_12, "removed": [],
                  "conflicts": {}, "has_lists": True, "used_apt_get": False, **machine}
        self.state.write_text(json.dumps(before))
        self.expect(status, ["tools/install-packages", *lists], *phrases)
        after = json.loads(self.state.read_text())
        kept = len(before["installed"])
        self.assertEqual(after["installed"][:kept], before["installed"], "a package was removed")
        added = after["installed"][kept:]
        if status == 0 and not added:
            self.assertFalse(after["used_apt_get"])
        return added

    def own_boost(self, version, has_context):
        self.write("boost/include/boost/version.hpp", f"#define BOOST_VERSION {version}\n")
        if has_context:
            self.write("boost/lib/libboost_context.a", "")

    def test_with_no_boost_it_installs_1_81(self):
        self.assertEqual(self.install([]), both("1.81"))

    def test_on_debian_13_it_installs_1_83_even_before_the_first_update(self):
        for has_lists in True, False:
            self.assertEqual(self.install([], available=DEBIAN_13, has_lists=has_lists),
                             both("1.83"))

    def test_any_complete_boost_from_1_74_on_is_accepted(self):
        for version in "1.74", "1.81", "1.88", "1.100":
            self.assertEqual(self.install(both(version), lists=("test", "peers")), [])

    def test_headers_alone_get_the_context_of_their_own_version(self):
        for version in "1.74", "1.81", "1.88":
            self.assertEqual(self.install([headers(version)], available=DEBIAN_12 + DEBIAN_13),
                             [context(version)])

    def test_a_boost_that_was_removed_does_not_count(self):
        self.assertEqual(self.install([], removed=both("1.74")), both("1.81"))

    def test_the_peers_need_only_the_headers(self):
        self.assertEqual(self.install([], lists=("peers",)), [headers("1.81")])
        self.assertEqual(self.install([headers("1.74")], lists=("peers",)), [])
        self.assertEqual(self.install([], lists=("peers", "test")), both("1.81"))

    def test_a_boost_that_is_too_old_is_not_removed(self):
        added = self.install(both("1.71"), "would remove: libboost1.71-dev", "never removes",
                             status=1, conflicts={headers("1.81"): headers("1.71")})
        self.assertEqual(added, [])

    def test_a_boost_from_elsewhere_is_accepted(self):
        self.own_boost(108500, has_context=True)
        self.assertEqual(self.install([], lists=("test", "peers")), [])

    def test_a_boost_from_elsewhere_is_not_mixed_with_debians_context(self):
        self.own_boost(108500, has_context=False)
        self.assertEqual(self.install([], lists=("peers",)), [])
        self.assertEqual(self.install([], "has no Boost.Context", status=1), [])

    def test_a_boost_from_elsewhere_that_is_too_old_does_not_count(self):
        self.own_boost(107100, has_context=True)
        self.assertEqual(self.install([]), both("1.81"))

    def test_only_the_missing_packages_are_installed(self):
        others = [package for package in ORDINARY if package != "gdb"]
        self.assertEqual(self.install([], installed=others + both("1.81")), ["gdb"])

    def test_a_package_that_apt_does_not_have_is_an_error(self):
        self.assertEqual(self.install([], "could not install", status=1, available=[]), [])
