"""How messages travel: MQTT, its topics and brokers, and a simulated network."""
