"""The wires: a site's lines, the AC power flow on them, and MATPOWER cases. Phases are balanced."""
