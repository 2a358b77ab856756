"""A base for tests that run a copy of a tool on a small project in a temporary directory."""

import os
import pathlib
import shutil
import subprocess
import tempfile
import unittest

TOOLS = pathlib.Path(__file__).resolve().parents[2] / "tools"


class ScratchProject(unittest.TestCase):
    def setUp(self):
        directory = tempfile.TemporaryDirectory()
        self.addCleanup(directory.cleanup)
        self.root = pathlib.Path(directory.name).resolve()
        # Inside a git hook, these would point git at the real repository.
        self.environment = {name: value for name, value in os.environ.items()
                            if not name.startswith("GIT_")}
        shutil.copytree(TOOLS, self.root / "tools", ignore=shutil.ignore_patterns("__pycache__"))

    def write(self, name, text):
        file = self.root / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text, "utf-8")
        return file

    def expect(self, status, command, *phrases):
        """Runs a command, checks its exit status and what it printed, and returns the latter."""
        done = subprocess.run(command, cwd=self.root, env=self.environment, text=True, check=False,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        self.assertEqual(done.returncode, status, done.stdout)
        for phrase in phrases:
            self.assertIn(phrase, done.stdout)
        return done.stdout
