import subprocess
import sys

from tests.support.commands import ROOT

PROGRAM = """
import sys
from gridflock.cli.lean import defer, stay_lean

stay_lean()
defer("no_such_module")
import gridflock.cli.commands.agent
from gridflock.site import example_path, load_site
load_site(example_path("island"))
heavy = {"http.client", "email", "zipfile", "_hashlib", "_lzma", "no_such_module"}
assert not heavy & sys.modules.keys(), heavy & sys.modules.keys()

import hashlib, lzma, secrets, tempfile, urllib.request, uuid
from gridflock.devices import kinds
assert hashlib.sha256(b"abc").hexdigest().startswith("ba7816bf")
assert lzma.decompress(lzma.compress(b"abc")) == b"abc"
assert secrets.compare_digest("a", "a") and not secrets.compare_digest("a", "b")
assert urllib.request.Request("http://localhost/a").selector == "/a"
assert uuid.uuid4().version == 4 and tempfile.gettempdir() and "battery" in kinds()
assert not hasattr(uuid, "no_such_name")
"""


def test_an_agent_loads_seldom_used_modules_only_when_it_uses_them():
    done = subprocess.run([sys.executable, "-c", PROGRAM], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
