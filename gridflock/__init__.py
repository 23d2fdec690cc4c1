"""Operate a microgrid with no central controller."""
