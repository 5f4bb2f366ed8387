"""Run every benchmark, or those named, and print their table."""

import argparse
import importlib
import pkgutil
from pathlib import Path

from tests.benchmarks.timing import table


def main():
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    modules = [importlib.import_module(f"tests.benchmarks.{n}") for n in names if n != "__main__"]
    topics = {m.__name__.rpartition(".")[2]: m.run for m in modules if hasattr(m, "run")}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topics", nargs="*", help=f"any of {', '.join(topics)}")
    parser.add_argument("--quick", action="store_true", help="small sizes, as a smoke test")
    args = parser.parse_args()
    print(table([row for topic in args.topics or topics for row in topics[topic](args.quick)]))


if __name__ == "__main__":
    main()
