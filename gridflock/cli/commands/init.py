"""Write a commented site to start from: an example, or the network of a MATPOWER case."""

import os
import re
import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from gridflock.cli.arguments import add_json
from gridflock.cli.output import print_json
from gridflock.errors import InputError
from gridflock.examples import example_path

EXAMPLE = """
gridflock init farm && gridflock run farm/site.toml
gridflock init campus --example campus
gridflock init feeder --matpower case33bw.m
"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="where to write; made if absent")
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--example",
        metavar="NAME",
        default="starter",
        help="such as island, or feeder13 or campus for a network (default: %(default)s)",
    )
    source.add_argument(
        "--matpower", "--from", metavar="CASE.m", type=Path, help="its lines, generators and loads"
    )
    add_json(parser)


def execute(args: Namespace) -> int:
    texts = _from_case(args.matpower) if args.matpower else _from_example(args.example)
    paths = [args.folder / name for name in texts]
    for path in paths:
        if os.path.lexists(path):
            raise InputError(f"{path}: already exists; move it, or choose another folder")
    args.folder.mkdir(parents=True, exist_ok=True)
    for path, text in zip(paths, texts.values(), strict=True):
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    if args.json:
        print_json({path.stem: path for path in paths})
    else:
        written = " and ".join(map(str, paths))
        print(f"Wrote {written}. Next: gridflock run {shlex.quote(str(paths[0]))}")
    return 0


def _from_example(name: str) -> dict[str, str]:
    """The site file first, and then the files of its series."""
    path = example_path(name)
    texts = {"site.toml": path.read_text(encoding="utf-8")}
    for series in re.findall(r'(?m)^[^#\n]*\bfile = "([^"]+)"', texts["site.toml"]):
        texts[series] = path.with_name(series).read_text(encoding="utf-8")
    return texts


def _from_case(path: Path) -> dict[str, str]:
    from gridflock.network.convert import site_text
    from gridflock.network.matpower import read_case

    return {"site.toml": site_text(read_case(path))}
