"""Spares an agent the megabytes of modules that its libraries import and it hardly ever uses."""

import os
import sys
from functools import partial
from importlib.util import find_spec, module_from_spec
from threading import RLock
from typing import Any

_lock = RLock()


def stay_lean() -> None:
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    defer("importlib.metadata", "entry_points")  # pydantic's, for its plug-ins
    defer("hmac", "compare_digest")  # pydantic's, for its secret types
    for name in ("urllib.request", "socks", "hashlib", "uuid"):  # paho's: proxies and WebSockets
        defer(name)
    for name in ("tempfile", "bz2", "lzma"):
        defer(name)


def defer(name: str, *functions: str) -> None:
    """Importing this module, or these functions from it, will not run it. Using them will.

    The standard `LazyLoader` will not do, since an `import` statement sets it off.
    """
    if name in sys.modules or (spec := find_spec(name)) is None or (loader := spec.loader) is None:
        return
    module, begun = module_from_spec(spec), False
    names = vars(module)

    def find(attribute: str) -> Any:
        nonlocal begun
        with _lock:  # another thread waits here until the module is whole
            if not begun and attribute != "__path__":  # which every `from` statement asks for
                begun = True
                loader.exec_module(module)
                return getattr(module, attribute)
        if attribute not in names:
            raise AttributeError(f"module {name!r} has no attribute {attribute!r}")
        return names[attribute]

    def call(function: str, /, *arguments: Any, **keywords: Any) -> Any:
        return find(function)(*arguments, **keywords)

    names.update({function: partial(call, function) for function in functions}, __getattr__=find)
    sys.modules[name] = module
    parent, _, child = name.rpartition(".")
    if parent:
        setattr(sys.modules[parent], child, module)
