"""Adds `forkline-tasks` to gdb: runtime::dump_tasks() for a live process or a core file.

    gdb -batch -x forkline.py -ex forkline-tasks -p PID
    gdb -batch -x forkline.py -ex forkline-tasks PROGRAM CORE

It only reads memory, and follows runtime/diagnostics/dump.cpp. The program and forkline need debug
information (-g) and may be optimised. Standard types are read by their layout in libstdc++,
because compilers often leave their debug information out.
"""

import functools
import re
import sys

import gdb

MAX_INDENT_LEVELS = 32
IS_CANCELLED = 1  # context::is_cancelled
GROUP_ENTRY_SIZE, GROUP_NAME_OFFSET = 24, 16
CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


@functools.cache
def type_named(name):
    try:
        return gdb.lookup_type("forkline::detail::" + name)
    except gdb.error:
        raise gdb.GdbError(f"There is no debug information for forkline's {name}: build forkline "
                           "with -Ddebug=true, and the program with -g.") from None


@functools.cache
def word_size():
    return gdb.lookup_type("char").pointer().sizeof


def read(address, size):
    return bytes(gdb.selected_inferior().read_memory(address, size)) if size else b""


def word(address, index=0):
    return int.from_bytes(read(address + index * word_size(), word_size()), sys.byteorder)


def number(field, size=None):
    """An integer or a pointer, even inside a std::atomic or a std::unique_ptr."""
    return int.from_bytes(read(int(field.address), size or word_size()), sys.byteorder)


def at(address, of_type):
    # As an array of one. Given a plain pointer, gdb looks up the dynamic type, and often warns.
    return gdb.Value(address).cast(of_type.array(0).pointer()).dereference()[0]


def as_derived(base, name):
    return at(int(base.address.cast(type_named(name).pointer())), type_named(name))


def addresses_in(vector, element_size):
    return range(word(int(vector.address)), word(int(vector.address), 1), element_size)


def c_string(address):
    return at(address, gdb.lookup_type("char")).address.string("utf-8", "replace")


def string_at(address):
    """The bytes of a std::string, or none for a null pointer."""
    return read(word(address), word(address, 1)) if address else b""


def quoted(raw):
    text = re.sub("[\udc80-\udcff]", "\ufffd", raw.decode("utf-8", "surrogateescape"))
    text = text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return '"' + CONTROLS.sub(lambda found: f"\\u{ord(found[0]):04x}", text) + '"'


def count_of(count, noun):
    return f"{count} {noun}{'' if count == 1 else 's'}"


def place_in(source_location):
    """FILE:LINE, or None if it is not worth showing."""
    record = number(source_location)
    if not record:
        return None
    file = c_string(word(record))
    line = int.from_bytes(read(record + 2 * word_size(), 4), sys.byteorder)
    return None if "forkline/detail/" in file else f"{file}:{line}"


def group_name(index):
    """From `entries` in runtime/scheduler/group_table.cpp, which is read by its layout."""
    table = int(gdb.parse_and_eval("&'forkline::detail::(anonymous namespace)::entries'"))
    return string_at(word(table + index * GROUP_ENTRY_SIZE + GROUP_NAME_OFFSET))


def describe_placement(field):
    place = at(int(field.address), type_named("placement"))
    group, pinned_to = int(place["group"]), int(place["pinned_to"])
    return ((f", in group {quoted(group_name(group))}" if group else "")
            + (", on a strand" if int(place["is_on_strand"]) else "")
            + (f", pinned to worker {pinned_to - 1}" if pinned_to else ""))


def class_of_method(address):
    """The type of its `this`. Looking a class up by name fails where the name holds a lambda."""
    block = gdb.block_for_pc(address)
    outermost = None
    while block is not None:
        outermost = block if block.function else outermost
        block = block.superblock
    for symbol in outermost or ():
        if symbol.name == "this":
            return symbol.type.target().unqualified().strip_typedefs()
    return None


@functools.cache
def class_of_slot(table):
    # Its virtual functions are run() and site(). Either may have been merged with another class's,
    # but only if their code is the same, and then so are the offsets that it uses.
    return class_of_method(word(table, 1)) or class_of_method(word(table, 0))


def site_of(slot):
    """What slot_base::site() returns: a place or None, and the next slot out or 0."""
    kind = class_of_slot(word(slot))
    if kind is None:
        return "an await in code without debug information", 0
    value = at(slot, kind)
    name = kind.name.removeprefix("forkline::detail::")
    if name.startswith("awaiter<"):
        return place_in(value["place_"]), int(value["waiting_"]["out"])
    if name.startswith("branch<"):
        return None, int(value["where"].cast(kind.template_argument(0).pointer())["out_"])
    try:
        return None, int(value["out_"])  # A wrapper.
    except gdb.error:
        return None, 0


class Entry:
    """A task, a link in a chain of awaits, or a waiter. Its lists are newest first."""

    def __init__(self, text, address=None, placement=""):
        self.text = text
        self.address = address  # This and the placement are only of a task.
        self.placement = placement
        self.steps = []
        self.tasks = []


def task_entry(node):
    task = as_derived(node, "task_root")
    raw = string_at(number(task["name"]))
    text = f"task {quoted(raw)}" if raw else "unnamed task"
    if number(task["flags"], 2) & IS_CANCELLED:
        text += ", cancelled"
    return Entry(text, int(task.address), describe_placement(task["place"]))


def add_waiter(node, task, links):
    waiter = as_derived(node, "waiter")
    state = "ready to run, after waiting for " if number(waiter["woken_at_"], 4) else "waits for "
    context = at(int(waiter["where"]), type_named("context"))
    scope = at(int(context["nearest_scope"]), type_named("cancel_scope"))
    inner = Entry(state + c_string(int(waiter["reason_"])) + describe_placement(scope["place"]))
    slot = int(waiter["out_"])
    while slot and slot not in links:
        place, outer = site_of(slot)
        links[slot] = Entry(place and f"at {place}")
        links[slot].steps.append(inner)
        inner, slot = links[slot], outer
    (links[slot] if slot else task).steps.append(inner)


def first_child(context):
    return int(context["children"]["first_"])


def read_outline(scheduler):
    """An entry that holds the top tasks, and the number of all tasks."""
    top, links, count, seen = Entry(None), {}, 0, set()
    list_type = type_named("task_list")
    pending = [(first_child(at(address, list_type)), top)
               for address in addresses_in(scheduler["tasks"]["lists_"], list_type.sizeof)]
    while pending:
        address, task = pending.pop()
        if not address or address in seen:  # A damaged list may be a loop.
            continue
        seen.add(address)
        try:
            node = at(address, type_named("tree_node"))
            pending.append((int(node["link"]["next"]), task))
            kind = str(node["kind"]).rpartition("::")[2]
            if kind == "waiter":
                add_waiter(node, task, links)
                continue
            if kind == "task":
                task.tasks.append(task_entry(node))
                task = task.tasks[-1]
                count += 1
            pending.append((first_child(as_derived(node, "context")), task))
        except gdb.MemoryError:
            task.tasks.append(Entry(f"unreadable memory below {address:#x}"))
    return top, count


def running_lines(workers):
    lines = {}
    for index, worker in enumerate(workers):
        place = place_in(worker["last_await"])
        line = f"running on worker {index}, "
        line += f"after the co_await at {place}" if place else "before any co_await"
        forks = number(worker["forks"]["top_"], 8) - number(worker["forks"]["base_"], 8)
        if forks > 0:
            line += ", with " + count_of(forks, "unstarted fork")
        line += describe_placement(worker["running_place"])
        lines.setdefault(number(worker["stats"]["task"]), []).append(line)
    return lines


def dump(scheduler):
    """The lines of the dump, each with its depth."""
    workers = [at(word(address), type_named("worker"))
               for address in addresses_in(scheduler["workers_"], word_size())]
    running = running_lines(workers)
    top, count = read_outline(scheduler)
    yield 0, f"{count_of(count, 'task')} on {count_of(len(workers), 'worker')}"
    pending = [(task, 0, False) for task in top.tasks]
    while pending:
        entry, depth, is_branch = pending.pop()
        if is_branch:
            yield depth, "branch"
            depth += 1
        if entry.text:
            yield depth, entry.text
        if entry.address:
            depth += 1
            ready = [] if entry.steps else ["ready to run" + entry.placement]
            for line in running.get(entry.address, ready):
                yield depth, line
        pending += [(task, depth, False) for task in entry.tasks]
        pending += [(step, depth, len(entry.steps) > 1) for step in entry.steps]


def find_schedulers():
    """Those that have a worker thread, oldest first."""
    core_type = type_named("worker_core")
    selected = gdb.selected_thread()
    found = []
    try:
        for thread in sorted(gdb.selected_inferior().threads(), key=lambda each: each.num):
            thread.switch()
            core = word(int(gdb.parse_and_eval("&forkline_this_worker")))
            found.append(int(at(core, core_type)["owner"]))
    finally:
        selected.switch()
    return [at(address, type_named("scheduler")) for address in dict.fromkeys(found) if address]


class Tasks(gdb.Command):
    """Print every forkline task: its name, its chains of awaits and what each waits for.
Usage: forkline-tasks"""

    def __init__(self):
        super().__init__("forkline-tasks", gdb.COMMAND_STACK)

    def invoke(self, argument, from_tty):
        if argument:
            raise gdb.GdbError("forkline-tasks takes no argument.")
        if gdb.selected_thread() is None:
            raise gdb.GdbError("There is no process: run one, attach to one, or open a core file.")
        for cached in type_named, word_size, class_of_slot:  # The program may be another by now.
            cached.cache_clear()
        schedulers = find_schedulers()
        if not schedulers:
            raise gdb.GdbError("No thread of this process is a forkline worker.")
        for scheduler in schedulers:
            for depth, text in dump(scheduler):
                gdb.write("  " * min(depth, MAX_INDENT_LEVELS) + text + "\n")


Tasks()
