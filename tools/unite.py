#!/usr/bin/env python3
"""Joins C++ files into one, so that what they share is parsed, instantiated and emitted once."""

# The text is copied, because clang reports an unused constant only in the main file, and because a
# file's own namespace may have to go inside one that the file opens.

import argparse
import pathlib
import re

LOCAL_INCLUDE = re.compile(r'^#include "(.+?)"', re.MULTILINE)
# Up to the empty line that follows the last include.
PREAMBLE = re.compile(r".*^#include .*?\n(?=\n|\Z)", re.MULTILINE | re.DOTALL)
NAMESPACE = re.compile(r"^namespace ((?:forkline|bench)\b[\w:]*) \{", re.MULTILINE)
# g++ gives this warning for a lambda's type under any #line that names another file.
HEAD = '#ifndef __clang__\n#pragma GCC diagnostic ignored "-Wsubobject-linkage"\n#endif\n'


def movable(file):
    """Returns the file's text, with includes that work from any directory."""
    def absolute(include):
        header = file.resolve().parent / include[1]
        return f'#include "{header}"' if header.exists() else include[0]

    return LOCAL_INCLUDE.sub(absolute, file.read_text("utf-8"))


def isolated(file, number):
    """Returns the file's text with its names in a namespace of their own. No line moves."""
    text = movable(file)
    if NAMESPACE.search(text):
        return NAMESPACE.sub(rf"namespace \1::file_{number} {{", text)
    start = found.end() if (found := PREAMBLE.match(text)) else 0
    return f"{text[:start]}namespace file_{number} {{ {text[start:]}}}\n"


def united(files, plain=False):
    """Returns the text of all the files. Unless it is plain, they do not see each other's names."""
    return HEAD + "".join(
        f'#line 1 "{file}"\n' + (movable(file) if plain else isolated(file, number))
        for number, file in enumerate(files))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plain", action="store_true", help="give no file a namespace of its own")
    parser.add_argument("output", type=pathlib.Path)
    parser.add_argument("files", nargs="+", type=pathlib.Path)
    arguments = parser.parse_args()
    arguments.output.write_text(united(arguments.files, arguments.plain), "utf-8")
