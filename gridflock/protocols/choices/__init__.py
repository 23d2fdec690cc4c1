"""Settling what is not convex: which machines run, and which way each store goes.

The agents relax the problem, which bounds its cost. They then look for good choices on a sketch of
the site, which is a sum of offers and so costs one sweep to redraw. Each promising choice is fixed
and solved in earnest, and the cheapest stands. The sketch only ever proposes.
"""
