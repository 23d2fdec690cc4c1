"""One module per command, found by its name.

The first line of a module's docstring is the command's summary. The module defines `EXAMPLE`, which
`--help` shows, `configure(parser)` and `execute(args)`, which returns the exit status.
"""
