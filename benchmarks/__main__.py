"""Run studies, and write each one's page under docs/figures/.

A study is a module of this package with `measure() -> str`, which returns Markdown that begins with
a heading and states its method. Modules whose names begin with an underscore are their helpers.
"""

import argparse
import os
import pkgutil
import platform
import sys
from importlib import import_module
from pathlib import Path

from benchmarks._common import table

HERE = Path(__file__).resolve().parent
FIGURES = HERE.parent / "docs" / "figures"
INDEX = """# Figures

Each page states its method and its machine. Times are ratios from one run, so measure on a quiet
machine. Studies of published cases and measured data read them from `../shared`, and are skipped
without it. All of them together take about two hours.

```sh needs=time
scripts/test --collect-only -q             # installs what the studies need
.venv/bin/python -m benchmarks             # every study, and this index
.venv/bin/python -m benchmarks iterations  # one of them
```

{}
"""


def main() -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    studies = [m.name for m in pkgutil.iter_modules([str(HERE)]) if not m.name.startswith("_")]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="STUDY", help=f"of {', '.join(studies)}")
    names = parser.parse_args().names or studies
    if unknown := set(names) - set(studies):
        parser.error(f"no study {min(unknown)!r}; choose from {', '.join(studies)}")
    machine = f"{os.cpu_count()} {platform.machine()} cores, Python {platform.python_version()}"
    FIGURES.mkdir(exist_ok=True)
    for name in names:
        try:
            page = import_module(f"benchmarks.{name}").measure().strip()
        except FileNotFoundError as error:
            print(f"{name}: skipped: {error}", file=sys.stderr)
            continue
        page += f"\n\nWritten by `python -m benchmarks {name}` on {machine}.\n"
        (FIGURES / f"{name}.md").write_text(page, encoding="utf-8")
        print(page)
    _write_index(studies)
    return 0


def _write_index(studies: list[str]) -> None:
    pages = [page for name in studies if (page := FIGURES / f"{name}.md").exists()]
    titles = [page.read_text(encoding="utf-8").splitlines()[0].lstrip("# ") for page in pages]
    rows = [
        (f"`{page.stem}`", f"[{title}](figures/{page.name})")
        for page, title in zip(pages, titles, strict=True)
    ]
    FIGURES.with_suffix(".md").write_text(INDEX.format(table(["study", "page"], rows)), "utf-8")


if __name__ == "__main__":
    sys.exit(main())
