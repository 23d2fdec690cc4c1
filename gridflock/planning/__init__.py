"""Studies of the months and years ahead. No agent imports anything from here."""
