"""Energy by a deadline: what the `ev` and `deferrable` kinds have in common."""
