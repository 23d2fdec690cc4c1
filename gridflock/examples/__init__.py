"""The sites that come with gridflock. Their profiles are generated, not measured."""

from pathlib import Path

from gridflock.errors import InputError, suggest


def example_path(name: str = "island") -> Path:
    """The site file of a built-in example."""
    paths = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
    if name not in paths:
        raise InputError(f"no example {name!r}; {suggest(name, paths)}")
    return paths[name]
