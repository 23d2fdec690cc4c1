"""The running roles: device agent, supervisor and plant."""
