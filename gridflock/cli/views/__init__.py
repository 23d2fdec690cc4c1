"""Tables and plots for people. Their libraries are heavy, so import these late."""
