"""A TCP proxy that can fall silent without closing anything, as a failed router does."""

import asyncio
from contextlib import suppress

from gridflock.broker.address import BrokerAddress


class Proxy:
    def __init__(self, target):
        self._target = target
        self._links = []  # for each connection: its two writers, and whether it passes bytes

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.address = BrokerAddress("127.0.0.1", self._server.sockets[0].getsockname()[1])
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()
        await asyncio.sleep(0)

    def silence(self):
        """Swallow all further bytes of the present connections. New ones work."""
        for link in self._links:
            link["open"] = False

    def cut(self, only_silent=False):
        for link in self._links:
            if not (only_silent and link["open"]):
                for writer in link["writers"]:
                    writer.close()

    async def _accept(self, reader, writer):
        far_reader, far_writer = await asyncio.open_connection(self._target.host, self._target.port)
        link = {"open": True, "writers": (writer, far_writer)}
        self._links.append(link)

        async def pump(source, sink):
            with suppress(OSError):
                while data := await source.read(65536):
                    if link["open"]:
                        sink.write(data)
            if link["open"]:
                sink.close()

        with suppress(asyncio.CancelledError):
            await asyncio.gather(pump(reader, far_writer), pump(far_reader, writer))
