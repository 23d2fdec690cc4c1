"""Every example in README.md and docs/ runs, and every link between the pages leads somewhere.

A page's blocks are taken in order, in one folder with the files of `tests.support.reader`.

- `sh`: each command is run, the long ones with the further arguments in `SHORTER`.
- `sh needs=WHAT`, with WHAT from `NEEDS`: the `gridflock` commands that stay on this machine are
  run, those with `--broker` or `--live` are parsed, and the rest get the shell's syntax check.
- `python`: it is run.
- `toml`: it is laid over the starter site, which is then checked and solved; or over the page's
  study, which is then planned. Lines that repeat a key are alternatives.
- `json`: it is parsed. `text` is not an example.
"""

import json
import os
import pkgutil
import re
import shlex
import subprocess
import sys
import tomllib
import zipfile
from copy import deepcopy
from importlib import import_module
from itertools import groupby
from pathlib import Path
from urllib.parse import unquote

import pytest
import tomli_w

import gridflock
from gridflock.cli import _parser, commands, main
from gridflock.planning.study import Study
from tests.support import markdown, reader
from tests.support.commands import ROOT

NEEDS = {"broker", "docker", "hardware", "network", "root", "time"}
SHORTER = {
    "run": "--duration 1s --speed max --transport memory",
    "solve": "--transport memory",
    "river": "--time-limit 2s",
    "size": "--population 8 --generations 1",
    "bid": "--days 1",
    "plan": "--max-iterations 5 --stop iterations",
}
INSTEAD = {"--dashboard": "0", "--duration": "15min", "--pick": "1"}
"""For options that an example gives: any free port, a short time, and a point of a short front."""
AT = "2025-06-02T12:00"

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
COMMANDS = [module.name for module in pkgutil.iter_modules(commands.__path__)]


def read(page):
    return page.read_text(encoding="utf-8")


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def simple_commands(script):
    """The words of each command of a script."""
    for line in script.replace("\\\n", " ").splitlines():
        lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
        lexer.whitespace_split = True
        for is_operator, words in groupby(lexer, lambda word: word and not word.strip("();&|")):
            if not is_operator:
                yield list(words)


def parse(arguments):
    try:
        return _parser(arguments[:1]).parse_args(arguments)
    except SystemExit as stop:
        assert not stop.code, f"gridflock {shlex.join(arguments)}: refused by the parser"


def merged(base, fragment):
    """A series, or a device that is given its `kind`, is described afresh."""
    if not (isinstance(base, dict) and isinstance(fragment, dict)):
        return fragment
    if fragment.keys() & {"kind", "file", "forecast"} and "end_value" not in fragment:
        return fragment
    return base | {key: merged(base.get(key), value) for key, value in fragment.items()}


def alternatives(text):
    try:
        return [tomllib.loads(text)]
    except tomllib.TOMLDecodeError:
        return [tables for line in text.splitlines() if (tables := tomllib.loads(line))]


def site_with(fragment):
    for key in fragment.keys() & reader.HOMES.keys():
        name, tables = reader.HOMES[key]
        table = device = deepcopy(tables)
        for inner in device.values():
            table = inner
        table[key] = fragment.pop(key)
        fragment = merged(fragment, {"devices": {name: device}})
    site = reader.starter()
    for name in fragment.get("devices", {}).keys() & reader.SPARE_DEVICES.keys():
        site["devices"][name] = deepcopy(reader.SPARE_DEVICES[name])
    site = merged(site, fragment)
    if network := site.get("network"):
        for device in site["devices"].values():
            device.setdefault("bus", network["lines"][0]["from"])
    return site


class Reader:
    """Follows one page. It has a method for each language."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.monkeypatch, self.study = folder, monkeypatch, {}
        reader.furnish(folder)
        monkeypatch.chdir(folder)
        monkeypatch.setenv("PYTHONPATH", str(ROOT))

    def gridflock(self, *arguments):
        assert main(arguments) == 0, f"gridflock {shlex.join(arguments)}"

    def sh(self, block):
        assert set(block.marks) <= {f"needs={what}" for what in NEEDS}
        subprocess.run(["bash", "-n"], input=block.text, text=True, check=True)
        for program, *arguments in simple_commands(block.text):
            is_ours = Path(program).name == "gridflock"
            if is_ours and not reaches_out(parse(arguments)):
                self.gridflock(*shortened(arguments))
            elif (program, *arguments[:1]) == ("pip", "install") and not block.marks:
                self.install(*arguments[1:])
            else:
                assert block.marks, f"{program} cannot be run here; open with ```sh needs=WHAT"

    def install(self, project):
        """As pip would, but beside the environment, which has the dependencies."""
        build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", self.folder]
        subprocess.run(build, cwd=ROOT / project, check=True, capture_output=True)
        target = self.folder / "site-packages"
        for path in self.folder.glob("*.whl"):
            with zipfile.ZipFile(path) as wheel:
                wheel.extractall(target)
        self.monkeypatch.syspath_prepend(target)
        self.monkeypatch.setenv("PYTHONPATH", str(target), prepend=os.pathsep)

    def python(self, block):
        subprocess.run([sys.executable, "-c", block.text], check=True)

    def toml(self, block):
        path = self.folder / "fragment.toml"
        for fragment in alternatives(block.text):
            if "project" in fragment:
                real = tomllib.loads(read(ROOT / "examples/plugin/pyproject.toml"))
                assert merged(real, fragment) == real
            elif fragment.keys() <= Study.model_fields.keys():
                self.study = merged(self.study, fragment)
                for lake in self.study.get("hydro", {}).values():
                    if "history" in lake:
                        lake.pop("inflow", None)
                path.write_text(tomli_w.dumps(self.study), encoding="utf-8")
                self.gridflock(*shortened(["plan", path.name]))
            else:
                path.write_text(tomli_w.dumps(site_with(fragment)), encoding="utf-8")
                self.gridflock("check", path.name)
                site = gridflock.load_site(path)
                if not any(site.feed(name).measured_only for name in site.devices):
                    self.gridflock(*shortened(["solve", path.name, "--at", AT]))

    def json(self, block):
        json.loads(block.text)

    def text(self, block):
        assert "gridflock " not in block.text, "commands go in a block of sh"


def reaches_out(args):
    return any(getattr(args, option, None) for option in ("broker", "live", "cluster"))


def shortened(arguments):
    before = ["", *arguments]
    given = [INSTEAD.get(option, word) for option, word in zip(before, arguments, strict=False)]
    # The dashboard's example is the one that starts a broker, and a process for each device.
    keep = ["--transport", "mqtt"] * ("--dashboard" in arguments)
    return given + SHORTER.get(arguments[0], "").split() + keep


@each([page for page in PAGES if markdown.blocks(read(page))])
def test_the_examples_run(page, tmp_path, monkeypatch):
    follower = Reader(tmp_path, monkeypatch)
    for block in markdown.blocks(read(page)):
        print(f"{page.name}, line {block.line}")
        assert block.language in ("sh", "python", "toml", "json", "text")
        getattr(follower, block.language)(block)


@each(PAGES)
def test_the_links_lead_somewhere(page):
    broken = []
    for link in markdown.links(read(page)):
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in markdown.anchors(read(target))):
            broken.append(link)
    assert not broken


@pytest.mark.parametrize("command", COMMANDS)
def test_the_examples_in_help_are_parsed(command):
    script = import_module(f"{commands.__name__}.{command}").EXAMPLE
    found = [words for words in simple_commands(script) if "gridflock" in words]
    ours = [words[words.index("gridflock") + 1 :] for words in found]
    assert command in [arguments[0] for arguments in ours]
    for arguments in ours:
        parse(arguments)


def test_the_public_names_are_listed_and_the_plugin_uses_no_other():
    rows = re.findall(r"(?m)^\| `(gridflock[\w.]*)` \| (.*?) \|", read(ROOT / "docs/python.md"))
    listed = {(module, name) for module, names in rows for name in re.findall(r"`(\w+)", names)}
    for module, name in listed:
        assert hasattr(import_module(module), name)
    assert {name for module, name in listed if module == "gridflock"} == set(gridflock.__all__)
    for path in (ROOT / "examples/plugin").glob("*/*.py"):
        for module, names in re.findall(r"(?m)^from (gridflock\S*) import (.*)", read(path)):
            assert {(module, name) for name in names.split(", ")} <= listed
