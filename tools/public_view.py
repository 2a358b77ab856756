"""Rewrites a header as its user sees it, for Doxygen.

It removes whatever is in `detail`, is private or is marked "not for users". The members that a
class inherits from `detail` are copied into it. Comments are prose with `code` spans, so anything
that Doxygen would take for markup is escaped. The parser relies on the layout of tools/format.
"""

import dataclasses
import re

NOT_CODE = re.compile(r'"(?:\\.|[^"\\])*"|(?<!\w)\'(?:\\.|[^\'\\])\'|//.*|/\*.*?\*/')
PREAMBLE = re.compile(r"^\s*template <.*>$|^\s*requires\b.*|\[\[.*?\]\] ?", re.MULTILINE)
CLASS = re.compile(r"\s*(class|struct) ([\w:]+)[^(=;]*\{$")
DETAIL_BASE = re.compile(r"\s+: public (?:detail::)?(\w+)(?:<(.*)>)? \{$")
DEFINES_DETAIL = re.compile(r"(?<!public )\bdetail::[\w:]+(<[^ ]*>)?( final)?( : .*)?\s*$")
USING_MEMBER = re.compile(r"\s*using \w+::(\w+);")
# Code, in a span or on an indented line, is matched only so that it is not escaped.
MARKUP = re.compile(r"`[^`]*`|^/// {5}.*|([\\@<>&#%\"]|--|(?<!\w)::)", re.MULTILINE)
TOOL_COMMENT = re.compile(r"\s*// (clang-format|NOLINT)")


@dataclasses.dataclass
class Declaration:
    comment: list
    lines: list
    access: str

    @property
    def head(self):
        """The code before the parameters, initialiser or body, without a template's preamble."""
        code = PREAMBLE.sub("", NOT_CODE.sub("", "\n".join(self.lines)))
        return " ".join(re.match(r"[^(={;]*", code)[0].split())

    @property
    def name(self):
        return re.search(r"[\w~]*$", self.head)[0]

    def class_parts(self):
        """Returns a class's name, opening lines and members, or None if this defines no class."""
        for end, line in enumerate(self.lines, 1):
            if line.endswith("{"):
                opening = self.lines[:end]
                if match := CLASS.match(PREAMBLE.sub("", "\n".join(opening))):
                    access = "private" if match[1] == "class" else "public"
                    return match[2], opening, list(declarations(self.lines[end:-1], access))
                break
        return None


def declarations(lines, access="public"):
    """Yields the declarations of one scope. A whole namespace counts as one declaration."""
    comment, code, depth, hidden = [], [], 0, False
    for line in lines:
        text = line.strip()
        if not code:
            if text in ("public:", "protected:", "private:"):
                access, hidden = text[:-1], False
                continue
            if not text:
                comment += ["///"] if comment else []
                continue
            if text.startswith("//"):
                # "not for users" in a // comment hides everything up to the next comment or label.
                hidden = (hidden and bool(comment) or
                          "not for users" in text and not text.startswith("///"))
                if not TOOL_COMMENT.match(text):
                    comment.append("///" + text.lstrip("/"))
                continue
        code.append(line)
        bare = NOT_CODE.sub("", line).strip()
        depth += sum(map(bare.count, "({")) - sum(map(bare.count, ")}"))
        is_directive = code[0].startswith("#")
        if not text.endswith("\\") if is_directive else depth == 0 and bare.endswith((";", "}")):
            is_hidden = hidden or any("not for users" in each for each in comment)
            yield Declaration(comment, code, "private" if is_hidden else access)
            comment, code = [], []
    if code:
        raise ValueError(f"no end was found to: {code[0]}")


def walk(lines, is_detail=False):
    """Yields each declaration inside the namespaces, and whether it is in `detail`."""
    for each in declarations(lines):
        if match := re.fullmatch(r"namespace ([\w:]+) \{", each.lines[0]):
            yield from walk(each.lines[1:-1], is_detail or match[1].endswith("detail"))
        else:
            yield each, is_detail


def detail_classes(headers):
    """Returns a map from the name of each class in `detail` to its declaration."""
    return {parts[0]: each for text in headers for each, is_detail in walk(text.splitlines())
            if is_detail and (parts := each.class_parts())}


def members_of(declaration, bases):
    """Returns a class's comment and members, with those of its bases in `detail`."""
    name, opening, own = declaration.class_parts()
    comment, members = list(declaration.comment), []
    inherited = []
    match = DETAIL_BASE.search("\n".join(opening))
    if match and match[1] in bases:
        base_comment, inherited = members_of(bases[match[1]], bases)
        comment += ["///", *base_comment]
        special = {match[1], "~" + match[1], "operator"}
        inherited = [each for each in inherited if each.name not in special]
        if parameter := re.fullmatch(r"template <class (\w+)>", bases[match[1]].lines[0]):
            for each in inherited:
                each.lines = [re.sub(rf"\b{parameter[1]}\b", match[2], line) for line in each.lines]
    for each in own:
        if using := USING_MEMBER.fullmatch(each.lines[0]):
            for member in inherited:
                if member.name == using[1]:
                    member.access = each.access
        elif not re.fullmatch(r"\s*friend [^(]*;", " ".join(each.lines)):
            members.append(each)
    # A private class is shown if a public alias names it.
    aliases = " ".join(each.lines[0] for each in members
                       if each.access == "public" and each.head.startswith("using "))
    for each in members:
        if (parts := each.class_parts()) and re.search(rf"= {parts[0]}\b", aliases):
            each.access = "public"
    return comment, members + inherited


def escaped(comment):
    def escape(match):
        return "\\" + match[1] if match[1] else match[0]

    return MARKUP.sub(escape, "\n".join(comment)).splitlines()


def shown(scope, bases):
    """Yields the lines that Doxygen gets for these declarations."""
    for each in scope:
        first = each.lines[0]
        if each.access != "public" or first.startswith("#") and not first.startswith("#define"):
            continue
        if first.startswith("namespace "):
            if not each.head.endswith("detail"):
                yield from (first, *shown(declarations(each.lines[1:-1]), bases), "}")
        elif DEFINES_DETAIL.search(each.head) or re.match(r"struct std::", each.head):
            continue
        elif parts := each.class_parts():
            comment, members = members_of(each, bases)
            opening = "\n".join(parts[1])
            if "detail::" in opening:
                opening = DETAIL_BASE.sub(" {", opening)
            yield from (*escaped(comment), opening, "public:", *shown(members, bases), "};")
        else:
            yield from escaped(each.comment)
            for line in each.lines:
                code, marker, comment = line.partition("///<")
                yield code + marker + "".join(escaped([comment]))
        yield ""


def public_view(text, bases):
    lines = text.splitlines()
    body = next(index for index, line in enumerate(lines) if not line.startswith("//"))
    about = escaped(["/" + line for line in lines[:body]])
    return "\n".join(["/// \\file", *about, "", *shown(declarations(lines[body:]), bases), ""])
