"""The running roles: device agent, supervisor and plant, and what launches them."""
