"""The supervisor solves each step again, centrally, and says how near the agents came.

It only watches. Nothing that it does, or fails to do, reaches an agent.
"""
