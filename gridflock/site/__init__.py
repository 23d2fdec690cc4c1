"""A site: its file, its devices, who may talk to whom, and the series that it runs on."""

from gridflock.examples import example_path
from gridflock.site.control import METHODS, Control
from gridflock.site.feed import Feed
from gridflock.site.loader import load_site
from gridflock.site.site import AgentConfig, Site

__all__ = ["METHODS", "AgentConfig", "Control", "Feed", "Site", "example_path", "load_site"]
