"""Adds two commands to gdb, for a live process or a core file.

`forkline-tasks` prints what runtime::dump_tasks() would. `forkline-backtrace` prints the chain of
awaits of the task that the selected thread is running.

    gdb -batch -x forkline.py -ex forkline-tasks -p PID
    gdb -batch -x forkline.py -ex forkline-backtrace PROGRAM CORE

It only reads memory, and follows runtime/diagnostics/dump.cpp. The program and forkline need debug
information (-g) and may be optimised. Standard types are read by their layout in libstdc++,
because compilers often leave their debug information out.
"""

import collections
import functools
import re
import sys
import time

import gdb

MAX_INDENT_LEVELS = 32
IS_CANCELLED = 1  # context::is_cancelled
OUTSIDE_ANY_TASK = 2  # lock_core::outside_any_task
GROUP_ENTRY_SIZE, GROUP_NAME_OFFSET = 24, 16
NO_DEBUG_INFORMATION = "an await in code without debug information"
# The functions into which g++ and clang split a coroutine's body.
COROUTINE_BODY = re.compile(r"\.(actor|resume|destroy|cleanup)\b")
SEARCH_CHUNK_BYTES = 1 << 22
LARGEST_SEARCHED_BYTES = 1 << 36  # A larger mapping is a reservation, such as a sanitizer's.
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


@functools.cache
def class_of_waiter(table):
    return class_of_method(word(table, 1))  # on_cancel(), which comes after run().


def member(value, name):
    """That member of the value or of a base, or None."""
    try:
        return value[name]
    except gdb.error:
        return None


def site_of(slot):
    """What slot_base::site() returns: a place or None, and the next slot out or 0."""
    kind = class_of_slot(word(slot))
    if kind is None:
        return NO_DEBUG_INFORMATION, 0
    value = at(slot, kind)
    if kind.name.startswith("forkline::detail::branch<"):
        return None, int(value["where"].cast(kind.template_argument(0).pointer())["out_"])
    place, waiting, out = (member(value, name) for name in ("place_", "waiting_", "out_"))
    if place is not None and waiting is not None:  # A co_await.
        return place_in(place), int(waiting["out"])
    if place is not None and out is not None and out.type.code == gdb.TYPE_CODE_REF:  # A fiber.
        return place_in(place), int(out.referenced_value().address)
    return None, 0 if out is None else int(out)  # A wrapper, or a task's own slot.


class Entry:
    """A task, a link in a chain of awaits, or a waiter. Its lists are newest first."""

    def __init__(self, text):
        self.text = text
        self.steps = []
        self.tasks = []


class Task(Entry):
    def __init__(self, root):
        self.address = int(root.address)
        self.placement = describe_placement(root["place"])
        self.state = ", cancelled" if number(root["flags"], 2) & IS_CANCELLED else ""
        self.name, self.serial = b"", number(root["name"])  # See task_label.hpp.
        if self.serial and self.serial % 2 == 0:
            self.name, self.serial = string_at(self.serial + word_size()), word(self.serial)
        self.title = f"task {quoted(self.name)}" if self.name else "unnamed task"
        super().__init__(None)


class Wait(Entry):
    def __init__(self, waiter):
        stamp = number(waiter["stamp_"], 4)
        self.is_woken = stamp % 2 == 1
        self.since_ms = (int(waiter["stamp_high_"]) << 32 | stamp) >> 1
        self.taker = self.readers = 0
        reason = c_string(int(waiter["reason_"]))
        if not self.is_woken and reason.startswith(("a mutex", "a shared_mutex")):
            self.read_lock(int(waiter.address))
        super().__init__(("ready to run, after waiting for " if self.is_woken else "waits for ")
                         + reason + describe_placement(scope_of(waiter["where"])["place"]))

    def read_lock(self, waiter):
        kind = class_of_waiter(word(waiter))
        semaphore = None if kind is None else member(at(waiter, kind), "semaphore_")
        if semaphore is None:
            return
        lock = at(int(semaphore), type_named("lock_core"))
        free = number(lock["state_"]) // 2
        self.taker = number(lock["taker_"])
        self.readers = (1 << (8 * word_size() - 1)) - 1 - free if free > 1 else 0

    def details(self, clock, takers):
        qualifier, now_ns = clock
        waited_ms = max(now_ns // 1_000_000 - self.since_ms, 0)
        who = takers.get(self.taker, "a task that has ended or is on another runtime")
        if self.readers:
            who = count_of(self.readers, "reader") + (who and ", including " + who)
        return (f"for {qualifier}{waited_ms // 1000}.{waited_ms % 1000:03} s"
                + (who and ", locked by " + who))


def scope_of(context):
    return at(int(at(int(context), type_named("context"))["nearest_scope"]),
              type_named("cancel_scope"))


def add_waiter(node, task, links):
    waiter = as_derived(node, "waiter")
    wait = inner = Wait(waiter)
    slot = int(waiter["out_"])
    while slot and slot not in links:
        place, outer = site_of(slot)
        links[slot] = Entry(place and f"at {place}")
        links[slot].steps.append(inner)
        inner, slot = links[slot], outer
    (links[slot] if slot else task).steps.append(inner)
    return wait


def first_child(context):
    return int(context["children"]["first_"])


def read_outline(scheduler):
    """An entry that holds the top tasks, and lists of all tasks and all waits."""
    top, tasks, waits, links, seen = Entry(None), [], [], {}, set()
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
                waits.append(add_waiter(node, task, links))
                continue
            if kind == "task":
                task.tasks.append(Task(as_derived(node, "task_root")))
                task = task.tasks[-1]
                tasks.append(task)
            pending.append((first_child(as_derived(node, "context")), task))
        except gdb.MemoryError:
            task.tasks.append(Entry(f"unreadable memory below {address:#x}"))
    return top, tasks, waits


def name_takers(tasks, waits):
    """Numbers the tasks as task_titles.hpp does. Returns the text for each lock_core::taker()."""
    wanted = {wait.taker for wait in waits} - {0}
    uses = collections.Counter(task.name for task in tasks)
    takers, numbered = {0: "", OUTSIDE_ANY_TASK: "code outside any task"}, 0
    for task in reversed(tasks):
        if task.serial not in wanted:
            continue
        if not task.name or uses[task.name] > 1:
            numbered += 1
            task.title += f" #{numbered}"
        takers[task.serial] = task.title
    return takers


def clock_of(scheduler, workers):
    """The words that go before a duration, and the runtime's time in nanoseconds."""
    if scheduler["is_simulated"]:
        return "", int(at(int(scheduler.address), type_named("simulator"))["now_ns_"])
    if gdb.selected_inferior().connection.type == "native":
        return "", time.monotonic_ns()
    # A core file does not hold the clock, so this is the last time that a worker read it.
    return "at least ", max(number(worker["load"]["last_poll_ns"], 8) for worker in workers)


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
    clock = clock_of(scheduler, workers)
    top, tasks, waits = read_outline(scheduler)
    takers = name_takers(tasks, waits)
    yield 0, f"{count_of(len(tasks), 'task')} on {count_of(len(workers), 'worker')}"
    pending = [(task, 0, False) for task in top.tasks]
    while pending:
        entry, depth, is_branch = pending.pop()
        if is_branch:
            yield depth, "branch"
            depth += 1
        if entry.text:
            yield depth, entry.text
        if isinstance(entry, Wait) and not entry.is_woken:
            yield depth + 1, entry.details(clock, takers)
        if isinstance(entry, Task):
            yield depth, entry.title + entry.state
            depth += 1
            ready = [] if entry.steps else ["ready to run" + entry.placement]
            for line in running.get(entry.address, ready):
                yield depth, line
        pending += [(task, depth, False) for task in entry.tasks]
        pending += [(step, depth, len(entry.steps) > 1) for step in entry.steps]


def this_worker():
    return at(word(int(gdb.parse_and_eval("&forkline_this_worker"))), type_named("worker_core"))


def dump_all():
    schedulers = find_schedulers()
    if not schedulers:
        raise gdb.GdbError("No thread of this process is a forkline worker.")
    for scheduler in schedulers:
        yield from dump(scheduler)


def find_schedulers():
    """Those that have a worker thread, oldest first."""
    selected = gdb.selected_thread()
    found = []
    try:
        for thread in sorted(gdb.selected_inferior().threads(), key=lambda each: each.num):
            thread.switch()
            found.append(int(this_worker()["owner"]))
    finally:
        selected.switch()
    return [at(address, type_named("scheduler")) for address in dict.fromkeys(found) if address]


# The chain of a running task. The stack has lost the callers of a coroutine that has suspended
# before, but its promise still points to the slot that awaits it, as a waiter does. So the problem
# is to find the promise of the innermost coroutine on the stack, which no worker records.


def innermost_coroutine():
    """The stack frame of its body, or None."""
    frame = gdb.newest_frame()
    while frame is not None:
        function = frame.function() if frame.type() == gdb.NORMAL_FRAME else None
        if function and COROUTINE_BODY.search(
                gdb.execute(f"info symbol {int(function.value().address)}", to_string=True)):
            return frame
        frame = frame.older()
    return None


def chain_from(promise, task):
    """The slots that await a coroutine, innermost first, each with its place or None. Returns None
    if they do not lead to that task."""
    chain = {}
    try:
        slot = int(at(promise, type_named("coroutine_base"))["out"])
        while slot not in chain:
            chain[slot], outer = site_of(slot)
            if not outer:
                where = int(at(slot, type_named("runnable"))["where"])
                is_cut_short = chain[slot] == NO_DEBUG_INFORMATION and is_pending(slot)
                return chain if where == task or is_cut_short else None
            slot = outer
    except gdb.error:
        pass  # The coroutine has not started or has ended, so the pointer is stale.
    return None


def is_pending(slot):
    return number(at(slot, type_named("slot_base"))["status_"], 1) == 0


def writable_memory():
    """Pairs of a start and an end."""
    found = re.findall(r"(0x\w+) - (0x\w+) is load", gdb.execute("info files", to_string=True))
    found = found or re.findall(r"^ *(0x\w+) +(0x\w+) .* rw-p",
                                gdb.execute("info proc mappings", to_string=True), re.M)
    spans = [(int(start, 16), int(end, 16)) for start, end in found]
    return [(start, end) for start, end in spans if end - start <= LARGEST_SEARCHED_BYTES]


def search_for_word(wanted):
    pattern = re.compile(re.escape(wanted.to_bytes(word_size(), sys.byteorder)))
    for start, end in writable_memory():
        try:
            for chunk in range(start, end, SEARCH_CHUNK_BYTES):
                for hit in pattern.finditer(read(chunk, min(SEARCH_CHUNK_BYTES, end - chunk))):
                    yield chunk + hit.start()
        except gdb.MemoryError:
            continue


def frames_of(function):
    """Every coroutine frame of which this is the resume or the destroy function. Those are a
    frame's first two words. The promise comes next, and points back to the frame."""
    for hit in search_for_word(int(function.value().address)):
        for frame in hit, hit - word_size():
            try:
                if int(at(promise_in(frame), type_named("coroutine_base"))["frame_"]) == frame:
                    yield frame
            except gdb.MemoryError:
                continue


def promise_in(frame):
    return frame + 2 * word_size()


def values_in_registers(body):
    registers = (body.read_register(each) for each in body.architecture().registers("general"))
    return {int(each) for each in registers
            if each.type.sizeof == word_size() and not each.is_optimized_out}


def narrowed(frames, is_likely):
    return [frame for frame in frames if is_likely(frame)] or frames


def search_for_chains(body, task):
    """For when the optimiser has left no variable that points to the coroutine's frame."""
    chains = {frame: chain for frame in frames_of(body.function())
              if (chain := chain_from(promise_in(frame), task))}
    # The task may hold several calls of this function, in a recursion or in its branches.
    frames = narrowed(list(chains), lambda frame: all(map(is_pending, chains[frame])))
    passed = {slot for frame in frames for slot in list(chains[frame])[1:]}
    frames = narrowed(frames, lambda frame: next(iter(chains[frame])) not in passed)
    frames = narrowed(frames, values_in_registers(body).__contains__)
    return [chains[frame] for frame in frames]


def chains_of(body, task):
    """The chains that may be that coroutine's. There is nearly always one."""
    try:
        promise = int(body.read_var("frame_ptr")["_Coro_promise"].address)  # Only g++ has this.
    except (gdb.error, ValueError):
        return search_for_chains(body, task)
    return [chain for chain in [chain_from(promise, task)] if chain]


def enclosing_tasks(context):
    """The task that runs in this context, and those whose scopes it is in, outermost first."""
    tasks = []
    while int(context) and (address := int(scope_of(context)["task"])):
        root = at(address, type_named("task_root"))
        tasks.insert(0, Task(root))
        context = root["parent"]
    return tasks


def backtrace():
    """The lines about the selected thread's task, each with its depth."""
    tasks = enclosing_tasks(this_worker()["current"])
    if not tasks:
        raise gdb.GdbError("This thread is not running a forkline task.")
    for depth, task in enumerate(tasks):
        yield depth, task.title + task.state
    depth = len(tasks)
    body = innermost_coroutine()
    chains = chains_of(body, tasks[-1].address) if body else []
    if not chains:
        yield depth, "running, but no coroutine of this task was found on the stack"
        return
    choices = dict.fromkeys(tuple(filter(None, reversed(chain.values()))) for chain in chains)
    is_unsure = len(choices) > 1
    line = body.find_sal()
    for places in choices:
        if is_unsure:
            yield depth, "possibly"
        for place in places:
            yield depth + is_unsure, f"at {place}"
        yield depth + is_unsure, f"running at {line.symtab.filename}:{line.line}"


class Command(gdb.Command):
    def __init__(self, name, lines, summary):
        self.__doc__ = f"{summary}\nUsage: {name}"
        super().__init__(name, gdb.COMMAND_STACK)
        self.name, self.lines = name, lines

    def invoke(self, argument, from_tty):
        if argument:
            raise gdb.GdbError(f"{self.name} takes no argument.")
        if gdb.selected_thread() is None:
            raise gdb.GdbError("There is no process: run one, attach to one, or open a core file.")
        for cached in type_named, word_size, class_of_slot, class_of_waiter:
            cached.cache_clear()  # The program may be another by now.
        for depth, text in self.lines():
            gdb.write("  " * min(depth, MAX_INDENT_LEVELS) + text + "\n")


Command("forkline-tasks", dump_all,
        "Print every forkline task: its name, its chains of awaits and what each waits for.")
Command("forkline-backtrace", backtrace,
        "Print the name and the chain of awaits of the task that this thread is running.")
