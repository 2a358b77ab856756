"""Shows that tools/check-released-api allows additions and nothing else, with or without git."""

import shutil

from scratch import ScratchProject

CHECK = ["tools/check-released-api"]
FILE = "tests/api/a_test.cpp"
MANIFEST = "tools/released-api.txt"
RELEASED = "one\n}\ntwo\n}\n"


class Released(ScratchProject):
    def setUp(self):
        super().setUp()
        self.write(FILE, RELEASED)
        self.git("init")
        self.commit()
        self.expect(0, [*CHECK, "--record", "HEAD"])
        self.commit()

    def git(self, *arguments):
        return self.expect(0, ["git", "-c", "user.name=test", "-c", "user.email=test@example.org",
                               "-c", "commit.gpgsign=false", *arguments])

    def commit(self):
        self.git("add", "--all")
        self.git("commit", "--message=A commit")


class EveryCheckout:
    """The cases that must hold however much history there is."""

    NOTICE = "used unverified"

    def test_an_unchanged_tree_passes(self):
        self.expect(0, CHECK, self.NOTICE, "4 released lines checked, 0 faults")

    def test_added_lines_and_files_pass(self):
        self.write(FILE, "two\n}\none\nnew\n}\n}\ntwo\n}\nnew\n")
        self.write("tests/api/b_test.cpp", "new\n")
        self.expect(0, CHECK)

    def test_a_changed_removed_or_moved_line_fails(self):
        for text in ("one\n}\ntwo \n}\n", "one\n}\n// two\n}\n", "one\n}\n}\n", "one\n}\ntwo\n",
                     "two\n}\none\n}\n", ""):
            with self.subTest(text):
                self.write(FILE, text)
                self.expect(1, CHECK, f"{FILE}: line", "was changed or removed")

    def test_a_renamed_file_fails(self):
        (self.root / FILE).rename(self.root / "tests/api/b_test.cpp")
        self.expect(1, CHECK, f"{FILE}: was deleted or renamed")

    def test_a_truncated_or_missing_manifest_fails(self):
        manifest = self.root / MANIFEST
        manifest.write_text(manifest.read_text().removesuffix("end\n"))
        self.expect(1, CHECK, "missing or damaged")
        manifest.unlink()
        self.expect(1, CHECK, "missing or damaged")


class FullClone(EveryCheckout, Released):
    NOTICE = ""

    def test_a_committed_change_fails_and_is_quoted(self):
        self.write(FILE, "one\n}\nthree\n}\n")
        self.commit()
        self.expect(1, CHECK, "line 3 of the release was changed or removed: two")

    def test_a_manifest_that_was_edited_to_match_fails(self):
        self.write(FILE, "one\n}\ntwo\n")
        *start, hashes, end = (self.root / MANIFEST).read_text().splitlines()
        self.write(MANIFEST, "\n".join([*start, hashes.rpartition(" ")[0], end, ""]))
        self.expect(1, CHECK, "does not match commit")


class ShallowClone(EveryCheckout, Released):
    def setUp(self):
        super().setUp()
        self.git("clone", "--depth=1", self.root.as_uri(), "clone")
        self.root /= "clone"


class SourceArchive(EveryCheckout, Released):
    def setUp(self):
        super().setUp()
        shutil.rmtree(self.root / ".git")
