import asyncio
import time

from gridflock.broker import heartbeat
from gridflock.broker.connection import Connection
from gridflock.cli import main
from tests.support.brokers import eventually


def test_health_follows_the_connection_and_the_event_loop(mosquitto, tmp_path, monkeypatch):
    file = tmp_path / "health"
    monkeypatch.setenv("GRIDFLOCK_HEALTH_FILE", str(file))
    monkeypatch.setattr(heartbeat, "BEAT_S", 0.02)

    def statuses():
        return main(["health"]), main(["health", "--alive"])

    async def scenario():
        async with Connection([mosquitto.address], "role"):
            await eventually(lambda: heartbeat.read_health(file) == "connected")
            assert statuses() == (0, 0)
            mosquitto.stop()
            await eventually(lambda: heartbeat.read_health(file) == "disconnected")
            assert statuses() == (1, 0)

    assert statuses() == (1, 1)
    asyncio.run(scenario())
    file.write_text(f"{time.monotonic() - 2 * heartbeat.STALE_S} 1")
    assert statuses() == (1, 1)
