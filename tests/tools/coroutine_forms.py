"""The map of what compilers do with operators and temporaries near a co_await.

check_coroutines_test.py holds tools/check-coroutines to it. To print it for some compilers:

    python3 tests/tools/coroutine_forms.py g++ 'g++ -O2' clang++-19
"""

import pathlib
import re
import shlex
import subprocess
import sys
import tempfile

HEADER = pathlib.Path(__file__).resolve().with_suffix(".hpp")

# In each of these, @ stands for an expression of type bool.
STATEMENTS = """
@;
(void)(@);
bool v = (@); use(v);
const auto v = (@); use(v);
bool v{(@)}; use(v);
bool v((@)); use(v);
int v = (@); use(v);
const bool& v = (@); use(v);
object v((@)); use(v.get());
trivial v{(@)}; use(v.get());
bool u = p, v = (@); use(u + v);
bool v; v = (@); use(v);
int v; v = (@); use(v);
trivial v; v.value = (@); use(v.value);
bool v; if ((v = (@))) use(v);
bool u, v; u = v = (@); use(u + v);
struct { bool bit : 1; } v; v.bit = (@); use(v.bit);
using flag = volatile bool; flag v = (@); use(v);
static bool v = (@); use(v);
bool v = !(@); use(v);
bool v = !!(@); use(v);
bool v = false; v |= (@); use(v);
use((@));
if (@) use(1); else use(2);
if (!(@)) use(1); else use(2);
if (bool v = (@)) use(v); else use(2);
if (bool v = (@); v) use(1); else use(2);
if (use(0); @) use(1); else use(2);
if (p) use(0); else if (@) use(1);
if (q) @;
while (@) { use(1); break; }
while (bool v = (@)) { use(v); break; }
int n = 0; do { if (++n == 2) break; } while (@); use(n);
for (; @;) { use(1); break; }
for (bool v = (@); v; v = false) use(1);
for (int n = 0; n++ < 1; @) use(n);
for (bool v : {bool((@))}) use(v);
switch (int((@))) { case 0: use(1); break; default: use(2); }
switch (int(p)) { case 0: @; break; default: use(2); }
co_return @;
co_yield (@);
co_await later('-', (@));
use(both((@), co_await later('-', true)));
try { throw (@); } catch (bool v) { use(v); }
auto f = [v = (@)] { return v; }; use(f());
""".strip().splitlines()
# The operands and shapes that are not tried in every statement are tried in these.
FEW_STATEMENTS = ["@;", "bool v = (@); use(v);", "if (@) use(1); else use(2);",
                  "co_await later('-', (@));"]

A, AWAIT_A, MADE_A = "plain('a', p)", "co_await later('a', p)", "made('a', p).get()"
B, AWAIT_B, MADE_B = "plain('b', q)", "co_await later('b', q)", "made('b', q).get()"
C, AWAIT_C = "plain('c', !q)", "co_await later('c', !q)"
OPERATORS = ["{} && {}", "{} || {}", "{} ? {} : " + C, "{}, {}"]
PAIRS = [(A, B), (A, AWAIT_B), (A, MADE_B), (AWAIT_A, B), (AWAIT_A, MADE_B), (AWAIT_A, AWAIT_B)]
MORE_PAIRS = [
    ("p", AWAIT_B), (MADE_A, B), (MADE_A, AWAIT_B), ("(co_yield p)", B), (A, "(co_yield q)"),
    (A, f"!{AWAIT_B}"), (A, f"plain('c', {AWAIT_B})"), (A, f"co_await later('b', {MADE_B})"),
    (A, "(co_await awaiter<object>('b', q)).get()"), (A, "co_await awaiter<int>('b', q)"),
    ("small('a', p).get()", AWAIT_B), ("by_reference(!p)", AWAIT_B), ("by_default('a')", AWAIT_B),
    ("co_await owning('a', p)", "co_await owning('b', q)"), (A, "co_await owning('b', q)"),
    (f"co_await later('a', {MADE_A})", AWAIT_B),
    ("(co_await awaiter<object>('a', p)).get()", AWAIT_B),
    (A, f"both({MADE_B}, co_await later('-', p))"),
    ("co_await awaiter<int>('a', p)", B), ("(co_await awaiter<object>('a', p)).get()", B),
    *((left, right) for left in (A, AWAIT_A) for right in (
        "q", "small('b', q).get()", "small('b', q).value", "take(small('b', q))",
        f"take(trivial{{{B}}})", f"by_reference({B})", "by_default('b')", f"*new bool({B})",
        f"call([v = {B}] {{ return v; }})")),
]
SHAPES = [
    *(shape.format(*operands)
      for shape in ("{} && {} && {}", "{} && ({} || {})", "({} || {}) && {}", "{} && !({} && {})",
                    "({} && {}) ? {} : p", "{} ? ({} && {}) : p", "{} ? {} : q ? {} : p",
                    "{} && (q ? {} : {})", "({}, {}) && {}", "{}, {} && {}", "{}, {}, {}",
                    "{}, ({}, {})", "{}, !({}, {})")
      for operands in ((AWAIT_A, B, C), (A, AWAIT_B, C), (A, B, AWAIT_C), (A, MADE_B, AWAIT_C),
                       (AWAIT_A, B, AWAIT_C), (AWAIT_A, AWAIT_B, AWAIT_C))),
    f"{A} ? {B} : {AWAIT_C}", f"{A} ? {AWAIT_B} : {AWAIT_C}",
    f"{A} ?: {AWAIT_B}", f"{AWAIT_A} ?: {B}",
    "co_await (p ? later('b', q) : later('c', q))", "take(p ? made('b', q) : made('c', q))",
    f"{A} ? {AWAIT_B} : (use(0), q)",
]

# Temporaries, of which `held` is an object that already exists.
TEMPORARIES = [
    "call([held] { return held.get(); })", "call([&] { return held.get(); })",
    "call([p] { return p; })", "call([v = object(p)] { return v.get(); })",
    "[held] { return held.get(); }()", "call([=] { return held.get(); })",
    "take(aggregate{held})", "take(aggregate{object(p)})", "take(aggregate{.held = held})",
    "take<aggregate>({held})", "borrow(aggregate{held})", "borrow<aggregate>({held})",
    "aggregate{held}.get()", "take(aggregate(held))", "take(aggregate{})", "take(aggregate())",
    "take(defaulted{.number = 1})", "take(defaulted{})", "take(built(p))", "take(object{p})",
    "take(aggregate{built(p)})", "take(trivial{p})", "take(held)", "take(listed{held, held})",
    "take(listed{p, q})", "take(listed{true})", "take(guard{p})", "take(aggregate{made('-', p)})",
    "call([&] { return take(aggregate{held}) && made('b', q).get(); })",
]
AROUND_TEMPORARIES = ["use(co_await later('-', @));", "use(both(@, co_await later('-', p)));",
                      "co_yield @;", "use(@); co_await later('-', p);"]

# A coroutine's body as it stands. The others are given a local variable.
BODIES = [
    f"if ({AWAIT_A}) use(1);", f"while ({AWAIT_A}) {{ use(1); break; }}",
    f"do {{ if (q) break; use(1); }} while ({AWAIT_A} && false);",
    f"for (; {AWAIT_A};) {{ use(1); break; }}", "if (co_yield p) use(1);",
    "switch (co_await awaiter<int>('a', p)) { case 0: use(1); }",
    f"if ({AWAIT_A}) {{ int v = 1; use(v); }}", f"{{ int v = 1; use(v); }} if ({AWAIT_A}) use(1);",
    f"if ({AWAIT_A}) use(1); int v = 1; use(v);", f"if (bool v = {AWAIT_A}) use(v);",
    f"if (q) {{ if ({AWAIT_A}) use(1); }}", f"if (q) {{ int v = 1; if ({AWAIT_A}) use(v); }}",
    f"static int v = 1; if ({AWAIT_A}) use(v);",
    f"for (int n = 0; n < 1; ++n) if ({AWAIT_A}) use(n);",
    f"if ({AWAIT_A}) use(call([] {{ bool v = true; return v; }}));",
    f"try {{ if ({AWAIT_A}) use(1); }} catch (int v) {{ use(v); }}",
    f"if ({AWAIT_A}) use(1); {{ int v = 1; use(v); }}",
    f"using flag = bool; if ({AWAIT_A}) use(flag());",
    f"if (q) {AWAIT_A};", f"use({AWAIT_A});",
    *(f"int local = 0; {body}" for body in (
        f"listed v{{p, {AWAIT_B}}}; use(v.get());",
        f"listed v{{object({AWAIT_A}), object(q)}}; use(v.get());",
        f"object v[2]{{object({AWAIT_A}), object(q)}}; use(v[1].get());",
        f"guard v{{{AWAIT_A}}}; use(v.get());",
        f"long v = p ? co_await awaiter<int>('b', q) : 2L; use(v);",
        f"long v = p ? co_await awaiter<int>('b', q) : 2; use(v);",
        f"auto [v] = p ? co_await awaiter<trivial>('b', q) : small('c', q); use(v);",
        f"bool u = false, v = true; bool& r = p ? ({AWAIT_B}, u) : v; use(r);",
        f"p ? void({AWAIT_B}) : void({AWAIT_C});",
        f"try {{ bool v = p ? {AWAIT_B} : throw 1; use(v); }} catch (int v) {{ use(v); }}",
        f"try {{ co_await later('-', p ? q : throw {C}); }} catch (bool v) {{ use(v); }}",
        f"aggregate v{{co_await awaiter<object>('a', p)}}; use(v.get());",
        f"aggregate v{{object({AWAIT_A})}}; use(v.get());",
        f"use(take(aggregate{{co_await awaiter<object>('a', p)}}));",
        f"auto f = [v = co_await awaiter<object>('a', p)] {{ return v.get(); }}; use(f());",
        f"object v = p ? co_await awaiter<object>('b', q) : made('c', q); use(v.get());",
        f"object v = {AWAIT_A} ? made('b', q) : made('c', q); use(v.get());",
        f"later b('b', q), c('c', q); use(co_await (p ? b : c));",
        f"bool u = {AWAIT_A}, v = p && {MADE_B}; use(u + v);",
        f"if (p && {MADE_B}) {AWAIT_C};",
        f"for (int n = 0; n < 1 && {MADE_B}; n += 1 + {AWAIT_C}) use(n);")),
]

# Orders of evaluation that C++17 promises and g++ does not keep. The checker does not name these:
# they are everywhere, as in `std::cout << "sum " << co_await sum()`, and seldom matter.
REORDERED = [
    f"two v{{{A}, {AWAIT_B}}}; use(v.first);",
    f"two v{{{AWAIT_A}, {AWAIT_B}}}; use(v.first);",
    f"int v = int({A}) << int({AWAIT_B}); use(v);",
    f"bool v[2] = {{}}; v[{AWAIT_A}] = {B}; use(v[0]);",
]


def all_forms():
    """Returns the bodies of coroutines that have the parameters `bool p, bool q`."""
    def each(statements, expressions, local="int local = 0;"):
        return [f"{local} {statement.replace('@', expression)}"
                for expression in expressions for statement in statements]

    def joined(pairs):
        return [operator.format(*pair) for operator in OPERATORS for pair in pairs]

    forms = each(STATEMENTS, [AWAIT_A, *joined(PAIRS)])
    forms += each(FEW_STATEMENTS, joined(MORE_PAIRS) + SHAPES)
    forms = [form for form in forms if re.search("co_await|co_yield", form)]
    return forms + each(AROUND_TEMPORARIES, TEMPORARIES, "object held(p);") + BODIES


def write_program(file, forms):
    """Writes a program in which forms[0] is on line 2, forms[1] on line 3, and so on."""
    lines = [f'#include "{HEADER}"',
             *(f"task form{n}(bool p, bool q) {{ {form} co_return true; }}"
               for n, form in enumerate(forms)),
             "int main() {", *(f"run({n}, form{n});" for n in range(len(forms))), "}"]
    file.write_text("\n".join(lines) + "\n", "utf-8")


def outputs(compiler, forms):
    """Returns what each form prints, or None for one that the compiler refuses or crashes on."""
    if not forms:
        return {}
    with tempfile.TemporaryDirectory() as scratch:
        source, program = pathlib.Path(scratch, "forms.cpp"), pathlib.Path(scratch, "forms")
        write_program(source, forms)
        built = subprocess.run([*compiler, "-std=c++20", "-w", source, "-o", program],
                               capture_output=True, text=True, check=False)
        if built.returncode == 0:
            lines = subprocess.run([program], capture_output=True, text=True, check=True).stdout
            return {forms[int(number)]: output for number, _, output
                    in (line.partition(" ") for line in lines.splitlines())}
    blamed = {int(line) - 2 for line in re.findall(r"forms\.cpp:(\d+):.*error", built.stderr)}
    if not blamed:
        raise RuntimeError(built.stderr)
    rest = [form for n, form in enumerate(forms) if n not in blamed]
    return {forms[n]: None for n in blamed} | outputs(compiler, rest)


def verdicts(compiler, forms, batch=40):
    """Returns "right", "wrong" or "refused" for each form. A crash of the compiler ends a batch."""
    expected = outputs([*compiler, "-DAS_PLAIN_FUNCTIONS"], forms)
    seen = {}
    for start in range(0, len(forms), batch):
        seen |= outputs(compiler, forms[start:start + batch])
    return {form: "refused" if seen[form] is None else
            "right" if seen[form] == expected[form] else "wrong" for form in forms}


if __name__ == "__main__":
    bodies = all_forms() + REORDERED
    columns = [verdicts(shlex.split(command), bodies) for command in sys.argv[1:]]
    for body in bodies:
        print(*(f"{column[body]:8}" for column in columns), body)
