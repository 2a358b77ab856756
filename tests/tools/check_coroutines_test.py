"""Shows that tools/check-coroutines names what g++ gets wrong, and never passes by accident."""

import json
import os
import re
import shlex
import shutil
import sys

import coroutine_forms
from scratch import ScratchProject

CHECK = "tools/check-coroutines"
COMPILER = shlex.split(os.environ.get("CXX", "g++"))
FINDING = re.compile(r"^(.+):(\d+): g\+\+ .* \[([\w-]+)\]$", re.MULTILINE)
PRELUDE = f'#include "{coroutine_forms.HEADER}"\n'
BAD = "task bad(bool p) { co_return p && co_await later('a', p); }\n"

# The checker must name each line that ends in a rule's name, once, and no other line.
PLACES = """
#include "own.hpp"
#include <foreign.hpp>
#define RETURN_BOTH(a, b) co_return a && b
task by_macro(bool p) { RETURN_BOTH(p, co_await later('a', p)); }  // short-circuit
template <class T> task never_used(T p) { co_return p.get() || co_await p; }  // short-circuit
template <class T> task used(T (*make)(bool), bool p) {
  co_await later('a', p && make(p).get());  // short-circuit
  if (p && co_await later('a', make(p).get())) use(1);
  bool v(p || co_await later('a', make(p).get()));
  co_return v;
}
template <class... T> task folded(T... each) { (co_await later('a', each), ...); co_return true; }
void instantiate() {
  used<aggregate>(built, true);
  used<trivial>(nullptr, true);
  folded(true, true, true);
}
task in_lambdas(bool p, object held) {
  const auto inner = [](auto q) -> task {
    co_return q ? co_await later('a', q) : q;  // conditional
  };
  co_await later('a', call([&] { return p && made('a', p).get(); }));
  use(p && call([] {
    [](bool q) -> task { co_return co_await later('a', q); }(true);
    return true;
  }));
  co_await later('a', call([] {
    [](bool q) -> task { bool v = q && co_await later('a', q); co_return v; }(true);
    return true;
  }));
  co_await later('a',
                 call([held] { return true; }));  // closure
  co_await later('a', take(aggregate{held}));  // aggregate
  co_await later('a', take(listed{p, p}));  // initializer-list
  use((plain('a', p), co_await later('a', p)));  // comma
  co_return p && co_await later('a', p);  // check-coroutines: ignore
}
task with_no_local(bool p) {
  if (co_await later('a', p)) use(1);  // no-local
  co_return p;
}
namespace forkline::detail { struct coroutine_base {}; }
struct repaired {
  struct promise_type : forkline::detail::coroutine_base, task::promise_type {
    repaired get_return_object();
  };
};
repaired with_no_local_either(bool p) { while (co_await later('a', p)) use(1); co_return p; }

struct [[nodiscard]] error { error(bool); explicit operator bool() const; ~error(); };
struct counting : later { using later::later; [[nodiscard]] int await_resume(); };
task dropping(bool p) {
  co_await awaiter<error>('a', p);  // dropped-result
  if (p) co_await counting('a', p);  // dropped-result
  (void)co_await awaiter<error>('a', p);
  const error kept = co_await awaiter<error>('a', p);
  while (co_await counting('a', p)) use(1);
  co_return co_await counting('a', p);
}
"""

# The manual calls these safe.
SAFE = [
    "if (p && co_await owning('a', q)) use(1);",
    "if (!(co_await owning('a', p) || co_await owning('b', q))) use(1);",
    "bool v = p && q && co_await owning('a', q); use(v);",
    "bool v; v = p ? co_await owning('a', q) : q; use(v);",
    "while (co_await owning('a', p) && plain('b', q)) break;",
    "co_await owning('a', p && plain('b', q));",
    "later a('a', p), b('b', q); co_await (p ? a : b);",
    "for (int n = 0; n < 2; ++n, co_await owning('a', p)) use(n);",
    "object held; co_await owning('a', call([&held, p] { return held.get() && p; }));",
    "co_await owning('a', take(trivial{p}));",
]


class Checker(ScratchProject):
    def findings(self, status, *arguments):
        output = self.expect(status, [CHECK, *arguments])
        return [(file, int(line), rule) for file, line, rule in FINDING.findall(output)]

    def test_every_form_that_passes_runs_right(self):
        safe = [f"int local = 0; {form}" for form in SAFE]
        forms = coroutine_forms.all_forms() + safe
        coroutine_forms.write_program(self.root / "forms.cpp", forms)
        named = {forms[line - 2] for _, line, _ in self.findings(1, "forms.cpp")}
        self.assertEqual(named.intersection(safe), set())
        passed = [form for form in forms if form not in named]
        verdicts = coroutine_forms.verdicts(COMPILER, passed, batch=len(passed))
        self.assertEqual([form for form in passed if verdicts[form] != "right"], [])

    def test_the_map_notices_a_wrong_run(self):
        form = "int local = 0; use(plain('a', p) BOTH co_await later('b', q));"
        self.write("differs.hpp", "#ifdef AS_PLAIN_FUNCTIONS\n#define BOTH &&\n"
                                  "#else\n#define BOTH &\n#endif\n")
        compiler = [*COMPILER, "-include", self.root / "differs.hpp"]
        self.assertEqual(coroutine_forms.verdicts(compiler, [form]), {form: "wrong"})

    def test_each_form_is_named_once_wherever_it_is(self):
        self.write("own.hpp", "inline " + BAD)
        self.write("system/foreign.hpp", "inline " + BAD.replace("bad", "foreign"))
        self.write("places.cpp", PRELUDE + PLACES)
        self.write("other.cpp", PRELUDE + '#include "system/../own.hpp"\n')
        expected = [("places.cpp", number, marked[1])
                    for number, line in enumerate(PLACES.splitlines(), 2)
                    if (marked := re.search(r"// ([\w-]+)$", line))]
        self.assertEqual(self.findings(1, "places.cpp", "other.cpp", "--", "-isystem", "system"),
                         [("own.hpp", 1, "short-circuit"), *expected])

    def test_a_newer_compiler_needs_fewer_rules(self):
        self.write("a.cpp", PRELUDE + "task f(bool p) { if (co_await later('a', p)) co_return p; }")
        self.write("b.cpp", PRELUDE + BAD)
        self.expect(1, [CHECK, "a.cpp"], "Await into a local variable")
        self.assertEqual(self.findings(1, "--gcc", "15", "a.cpp", "b.cpp"),
                         [("b.cpp", 2, "short-circuit")])

    def test_spaces_and_flags_that_only_gcc_has(self):
        self.write("my headers/a b.hpp", f"{PRELUDE}#if WANTED && __cpp_char8_t\n{BAD}#endif\n")
        self.write("my code/a b.cpp", '#include "a b.hpp"\n')
        flags = ["-I", "my headers", "-fcoroutines", "-fconcepts-diagnostics-depth=2", "-Werror",
                 "-Wno-subobject-linkage", "-flto=4", "-fanalyzer", "-mindirect-branch=thunk",
                 "--param", "max-inline-insns-auto=9", "-fdiagnostics-color=always", "-DWANTED"]
        self.assertEqual(self.findings(1, "my code/a b.cpp", "--", *flags),
                         [("my headers/a b.hpp", 3, "short-circuit")])
        self.assertEqual(self.findings(0, "my code/a b.cpp", "--", *flags, "-fno-char8_t"), [])

    def test_flags_come_from_a_build_directory(self):
        self.write("my headers/a.hpp", PRELUDE + BAD)
        self.write("a.cpp", '#include "a.hpp"\n')
        self.write("b.cpp", "")
        command = ("ccache g++ '-I../my headers' -fpch-preprocess -include absent.hpp "
                   "-MD -MQ a.o -MF a.o.d -o a.o -c ../a.cpp")
        self.write("build/compile_commands.json", json.dumps(
            [{"directory": str(self.root / "build"), "file": "../a.cpp", "command": command}]))
        self.assertEqual(self.findings(1, "-p", "build", "a.cpp"),
                         [("my headers/a.hpp", 2, "short-circuit")])
        self.assertEqual(os.listdir(self.root / "build"), ["compile_commands.json"])
        self.expect(2, [CHECK, "-p", "build", "b.cpp"], "does not list b.cpp")
        self.expect(2, [CHECK, "-p", "tools", "a.cpp"], "cannot read tools/compile_commands.json")

    def test_a_file_that_cannot_be_checked_is_an_error(self):
        self.write("bad.cpp", PRELUDE + BAD)
        self.write("faulty.cpp", "int n = nothing;\n")
        self.write("lacking.cpp", "#include <absent.hpp>\n")
        self.write("empty.cpp", "")
        self.expect(2, [CHECK, "faulty.cpp", "absent.cpp", "lacking.cpp", "bad.cpp"], "bad.cpp:2: ",
                    "cannot compile faulty.cpp", "'nothing'", "there is no file absent.cpp",
                    "'absent.hpp' file not found")
        self.expect(2, [CHECK, "empty.cpp", "--", "-std=c++99"], "c++99")
        self.expect(2, [CHECK, "--", "-std=c++20"], "FILE")

    def test_a_missing_or_broken_clang_query_is_an_error(self):
        self.write("empty.cpp", "")
        # A copy by itself shows that the installed file needs no other.
        alone = [sys.executable, shutil.copy(self.root / CHECK, self.root), "empty.cpp"]
        self.expect(0, alone)
        self.environment["CLANG_QUERY"] = "true"
        self.expect(2, alone, "failed on empty.cpp")
        self.environment["CLANG_QUERY"] = "absent"
        self.expect(2, alone, "CLANG_QUERY names absent")
        del self.environment["CLANG_QUERY"]
        self.environment["PATH"] = str(self.root)
        self.expect(2, alone, "there is no clang-query", "clang-tools-19")
