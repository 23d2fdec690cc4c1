"""One process of the floor: bare paho, which passes messages up a tree and back down.

Arguments: the broker's port, the bytes of a message up and of one down, its name, its parent's
(empty at the root), and its children's. The root is sent the number of sweeps to make.
"""

import socket
import sys

from paho.mqtt.client import CallbackAPIVersion, Client


def main(port: str, up_bytes: str, down_bytes: str, name: str, parent: str, *children: str) -> None:
    client, links = Client(CallbackAPIVersion.VERSION2), "gridflock/floor/link"
    up = f"{links}/{name}/{parent}", bytes(int(up_bytes))
    down = [(f"{links}/{name}/{child}", bytes(int(down_bytes))) for child in children]
    from_children = {f"{links}/{child}/{name}" for child in children}
    heard = sweeps = 0

    def on_message(_client, _data, message) -> None:
        nonlocal heard, sweeps
        messages = down or [up]
        if message.topic in from_children:
            if heard := (heard + 1) % len(children):
                return
            if parent:
                messages = [up]
            elif not (sweeps := sweeps - 1):
                messages = [("gridflock/floor/done", b"")]
        elif not parent:
            sweeps = int(message.payload)
        for each in messages:
            client.publish(*each)

    client.on_message = on_message
    client.on_subscribe = lambda *_: client.publish("gridflock/floor/ready")
    client.connect("127.0.0.1", int(port))
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe(f"{links}/+/{name}")
    client.loop_forever()


if __name__ == "__main__":
    main(*sys.argv[1:])
