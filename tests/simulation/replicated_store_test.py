#!/usr/bin/env python3
"""Usage: replicated_store_test.py PROGRAM SEEDS

The example must pass that many seeds. With its bug, it must tell a short story, and replay it.
"""

import os
import re
import shlex
import subprocess
import sys
import unittest

PROGRAM, SEEDS = sys.argv[1:]
EMULATOR = shlex.split(os.environ.get("MESON_EXE_WRAPPER", ""))  # Empty unless cross-compiled.


def run(*arguments, **environment):
    return subprocess.run([*EMULATOR, PROGRAM, *arguments], env=os.environ | environment, text=True,
                          capture_output=True, check=False)


class ReplicatedStore(unittest.TestCase):
    def test_it_passes_without_the_bug(self):
        done = run("--seeds", SEEDS)
        self.assertEqual((done.stdout, done.stderr), (f"all {SEEDS} seeds pass\n", ""))

    def test_the_bug_shrinks_to_a_short_story_that_its_token_replays(self):
        found = run("--ack-before-sync")
        self.assertEqual(found.returncode, 1, found.stderr)
        self.assertLess(len(found.stderr.splitlines()), 30, found.stderr)
        self.assertRegex(found.stderr, r"fails with [1-6] faults? and 0 forced task switches")
        self.assertRegex(found.stderr, r'(?s)replica\.hpp:\d+ [^\n]*"OK\\n".*FAULT: crashes.*unsynced')
        verdict = re.search(r"It fails: key\d was acknowledged, and is lost", found.stderr)[0]
        token = re.search(r"FORKLINE_SEED=(\S+)", found.stderr)[1]
        self.assertIn(verdict, run("--ack-before-sync", FORKLINE_SEED=token).stderr)
        self.assertEqual(run(FORKLINE_SEED=token).returncode, 0)


unittest.main(argv=sys.argv[:1])
