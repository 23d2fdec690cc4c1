"""Watching sites from outside: a web page and Prometheus metrics, fed from MQTT and the history."""
