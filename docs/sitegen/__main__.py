"""The command line of `./lab docs`."""

import argparse
import sys
from pathlib import Path

from sitegen.build import build

ROOT = Path(__file__).parents[2]


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="./lab docs", description="Run the lessons and the gallery, and build the site."
    )
    parser.add_argument("--quick", action="store_true", help="run nothing, and keep the outputs of the last full build")
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "docs" / "_build", help="the folder to build in")
    arguments = parser.parse_args()
    folder = arguments.output.resolve()
    faults = build(ROOT, folder, arguments.quick)
    for fault in faults:
        print(fault, file=sys.stderr)
    if (home := folder / "html" / "index.html").exists():
        print(f"The site is at {home.as_uri()}")
    if faults:
        print("The build failed, for the reasons above.", file=sys.stderr)
    return 1 if faults else 0


sys.exit(main())
