"""Write a commented site to start from, with generated profiles."""

import os
import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from gridflock.cli.arguments import add_json
from gridflock.cli.output import print_json
from gridflock.errors import InputError
from gridflock.examples import example_path
from gridflock.examples.profiles import profiles_csv

EXAMPLE = "gridflock init farm && gridflock run farm/site.toml"


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="where to write; made if absent")
    add_json(parser)


def execute(args: Namespace) -> int:
    site, profiles = args.folder / "site.toml", args.folder / "profiles.csv"
    for path in (site, profiles):
        if os.path.lexists(path):
            raise InputError(f"{path}: already exists; move it, or choose another folder")
    args.folder.mkdir(parents=True, exist_ok=True)
    starter = example_path("starter").read_text(encoding="utf-8")
    for path, text in ((site, starter), (profiles, profiles_csv())):
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    if args.json:
        print_json({"site": site, "profiles": profiles})
    else:
        print(f"Wrote {site} and {profiles}. Next: gridflock run {shlex.quote(str(site))}")
    return 0
