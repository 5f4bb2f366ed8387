"""What the benchmarks share: best-of-n timing, result rows and their table."""

import time


def best_time(function, repeats=3):
    """Least wall time of several calls, after one that warms caches and lazy imports."""
    function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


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
