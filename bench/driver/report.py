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
    factor, name = next((step for step in UNITS.get(unit, ()) if value >= step[0]), (1, unit))
    digits = significant(value / factor) if value else "0"
    return f"{digits} {name}" if unit in UNITS else digits + name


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


def sweep_text(sweeps, columns):
    """Formats the data of a sweep's rows as one table. "!" marks forkline past its bound."""
    def cell(entry, data):
        if "median" not in entry:
            return "missing" if "missing" in entry else "FAILED"
        text = quantity(entry["median"], data["unit"])
        if len(entry["samples"]) > 1 and entry["median"]:
            text += f" ±{entry['spread']:.0%}"
        bounds = [each["median"] for each in data["entries"]
                  if each["label"] == sweeps[0].bound and "median" in each]
        sign = -1 if sweeps[0].is_floor else 1
        is_past = entry["role"] == "ours" and bounds and sign * entry["median"] > sign * bounds[0]
        return text + (" !" if is_past else "")

    def line(label, cells):
        return (f"  {label:<24}" + "".join(f"{each:<17} " for each in cells)).rstrip()

    lines = [f"{sweeps[0].name}: {columns[0]['title']}", line("", (each.column for each in sweeps))]
    for entries in zip(*(data["entries"] for data in columns)):
        lines.append(line(entries[0]["label"], map(cell, entries, columns)))
    lines += [f"  FAILED: {data['name']}, {entry['label']}: {entry['failure']}"
              for data in columns for entry in data["entries"] if "failure" in entry]
    return "\n".join(lines)
