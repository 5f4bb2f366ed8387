"""What the benchmarks share: best-of-n timing, result rows and their table."""

import time


def best_times(*functions, repeats=3):
    """Least wall time of each function, after a call that warms caches and lazy imports.

    They take turns, so that a slow spell of the machine falls on all alike.
    """
    rounds = [[_seconds(function) for function in functions] for _ in range(repeats + 1)]
    return [min(times) for times in zip(*rounds[1:], strict=True)]


def best_time(function, repeats=3):
    return best_times(function, repeats=repeats)[0]


def _seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def row(name, measured, target, detail, unit="times"):
    return {"name": name, "measured": measured, "target": target, "unit": unit, "detail": detail}


def table(rows):
    lines = ["| Benchmark | Measured | Target | Detail |", "|---|---|---|---|"]
    for item in rows:
        measured = item["measured"]
        shown = f"{measured:,.0f}" if measured >= 100 else f"{measured:.3g}"
        lines.append(
            f"| {item['name']} | {shown} {item['unit']} | {item['target'] or ''} "
            f"| {item['detail']} |"
        )
    return "\n".join(lines)
