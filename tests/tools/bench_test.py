"""Shows how tools/bench runs and prints a sweep, with a script in place of forkline's program."""

import shutil

from scratch import TOOLS, ScratchProject


class Sweeps(ScratchProject):
    def setUp(self):
        super().setUp()
        shutil.copytree(TOOLS.parent / "bench/driver", self.root / "bench/driver")

    def bench(self, status, reports, pattern, *phrases):
        """Runs the rows that match, and returns the output and how many runs that took."""
        self.write("built/bench/forkline-bench",
                   f'#!/bin/sh\n[ "$1" = version ] || echo >>runs\nprintf "{reports}"\n').chmod(0o755)
        output = self.expect(status, ["tools/bench", "--built", "built", "--only", "forkline", pattern],
                             *phrases)
        return output, len((self.root / "runs").read_text())

    def test_only_a_figure_above_its_limit_is_marked_and_it_does_not_fail_the_run(self):
        output, _ = self.bench(0, r"busy 1.7\ncomputation 1.6\nanswer 5\n", "mixed-share-relays-1w-*")
        self.assertEqual(output.count("1.70× ±0% !"), 4)
        self.assertEqual(output.count("!"), 4)

    def test_two_figures_of_one_workload_share_its_runs(self):
        _, runs = self.bench(0, r"busy 1\ncomputation 1\nanswer 5\n", "mixed-share-relays-1w-*-3ms")
        self.assertEqual(runs, 3)

    def test_a_wrong_answer_fails_the_run_and_names_its_cell(self):
        self.bench(1, r"busy 1\nanswer 4\n", "mixed-share-relays-1w-busy-3ms",
                   "FAILED: mixed-share-relays-1w-busy-3ms, forkline: it answered 4, not 5")
