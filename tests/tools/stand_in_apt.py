"""Stands in for dpkg-query, apt-cache, apt-get and sudo, so that a test installs nothing.

Usage: stand_in_apt.py STATE PROGRAM ARGUMENT...

STATE is a JSON file that describes the machine. An install or an update changes only that file.
"""

import json
import os
import pathlib
import sys

file, program, arguments = pathlib.Path(sys.argv[1]), sys.argv[2], sys.argv[3:]
state = json.loads(file.read_text())
known = state["available"] if state["has_lists"] else []


def install(wanted):
    if unknown := [package for package in wanted if package not in known]:
        sys.exit(f"E: Unable to locate package {unknown[0]}")
    removed = [state["conflicts"][package] for package in wanted if package in state["conflicts"]]
    if "--simulate" in arguments:
        print(*(f"Remv {package} [1.0]" for package in removed), sep="\n")
    elif removed and "--no-remove" in arguments:
        sys.exit("E: Packages need to be removed but remove is disabled.")
    else:
        state["installed"] = [each for each in state["installed"] if each not in removed] + wanted


if program == "sudo":
    os.execvp(arguments[0], arguments)
elif program == "dpkg-query":
    print(*(f"installed {package}" for package in state["installed"]), sep="\n")
    print(*(f"config-files {package}" for package in state["removed"]), sep="\n")
elif program == "apt-cache":
    print(*(f"{package} - A package" for package in known), sep="\n")
else:
    state["used_apt_get"] = True
    if "update" in arguments:
        state["has_lists"] = True
    else:
        install([word for word in arguments[arguments.index("install") + 1:] if word[0] != "-"])
    file.write_text(json.dumps(state))
