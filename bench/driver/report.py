"""Converts a row's results to data, and formats that data as text."""

UNITS = {"ns": ((1e9, "s"), (1e6, "ms"), (1e3, "µs")), "B": ((2**20, "MiB"), (2**10, "KiB"))}


def row_data(row, results):
    """Each forkline entry gets its ratio to every contender that is not forkline."""
    rivals = [each for each in results if each.role != "ours" and each.median]

    def entry_data(result):
        data = {"label": result.label, "role": result.role}
        if not result.samples:
            return data | ({"missing": result.missing} if result.missing else
                           {"failure": result.failure})
        data |= {"median": result.median, "spread": result.spread, "samples": result.samples}
        if result.role == "ours":
            data["ratios"] = {rival.label: result.median / rival.median for rival in rivals}
        return data

    return {"name": row.name, "title": row.title, "unit": row.unit,
            "entries": [entry_data(result) for result in results]}


def significant(value):
    return f"{value:.0f}" if value >= 99.95 else f"{value:#.3g}"


def quantity(value, unit):
    factor, name = next((step for step in UNITS[unit] if value >= step[0]), (1, unit))
    return f"{significant(value / factor)} {name}"


def row_text(data):
    ours = [entry for entry in data["entries"] if "ratios" in entry]
    lines = [f"{data['name']}: {data['title']}"]
    for entry in data["entries"]:
        line = f"  {entry['label']:<24}"
        if "missing" in entry:
            line += f"missing: {entry['missing'].splitlines()[0]}"
        elif "failure" in entry:
            line += f"FAILED: {entry['failure']}"
        else:
            runs = len(entry["samples"])
            spread = f"±{entry['spread']:.0%} in {runs} runs" if runs > 1 and entry["median"] else ""
            line += f"{quantity(entry['median'], data['unit']):>9}  {spread:<17} "
            if entry["role"] != "ours" and ours and entry["median"]:
                ratios = (significant(each["ratios"][entry["label"]]) for each in ours)
                line += "ratio " + ", ".join(ratios)
        lines.append(line.rstrip())
    return "\n".join(lines)
