"""Wind scenarios: a model of a forecast's errors, fitted to its history, and draws from it."""
