"""Central solves of the whole site, to compare the agents with."""
