"""What `require_broker` tells the user, and the logins and certificates that cure it."""

import asyncio
import shutil
import socket
import subprocess
from contextlib import aclosing
from dataclasses import replace

import pytest

from gridflock.broker.address import BrokerAddress
from gridflock.broker.connection import Connection, require_broker
from gridflock.broker.embedded import free_port
from gridflock.broker.loop import run
from gridflock.broker.watch import watch
from gridflock.errors import InputError
from tests.support.brokers import Broker, eventually


async def complaint(address):
    with pytest.raises(InputError) as caught:
        await require_broker([address], patience_s=0)
    assert address.url in str(caught.value)
    return str(caught.value)


async def both_clients_work(address):
    payload, got = bytes(200_000), []  # many TLS records
    async with Connection([address], "a") as client:
        client.subscribe("t", lambda _topic, data, _retained: got.append(data))
        client.publish("t", payload, qos=1, retain=True)
        await eventually(lambda: got == [payload])
    async with aclosing(watch([address], ["t"])) as stream:
        assert (await anext(stream)).payload == payload


def tool(*argv):
    if not shutil.which(argv[0]):
        pytest.skip(f"{argv[0]} is not installed")
    subprocess.run(argv, check=True, capture_output=True)


def test_one_broker_that_answers_is_enough(mosquitto):
    absent = BrokerAddress("127.0.0.1", free_port())
    assert "refused; start the broker" in run(complaint(absent))
    run(require_broker([absent, mosquitto.address]))


def test_an_unknown_host(monkeypatch):
    def no_such_name(*_, **__):
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", no_such_name)
    assert "unknown host" in asyncio.run(complaint(BrokerAddress("nowhere.invalid")))


@pytest.mark.parametrize(
    ("answer", "cause"),
    [(b"HTTP/1.1 400 Bad Request\r\n\r\n", "not MQTT"), (b"\0\0", "not MQTT"), (b"", "timed out")],
)
def test_a_server_that_is_not_a_broker(answer, cause):
    async def scenario():
        writers = []

        def accept(_, writer):
            writers.append(writer)
            if answer:
                writer.write(answer)
                writer.write_eof()

        server = await asyncio.start_server(accept, "127.0.0.1", 0)
        text = await complaint(BrokerAddress(*server.sockets[0].getsockname()))
        for each in (server, *writers):
            each.close()
        return text

    assert cause in run(scenario())


def test_passwords(tmp_path):
    tool("mosquitto_passwd", "-c", "-b", tmp_path / "users", "me", "right")
    with Broker("mosquitto", tmp_path, [f"password_file {tmp_path}/users"]) as broker:
        assert "not authorised; set GRIDFLOCK_USERNAME" in run(complaint(broker.address))
        text = run(complaint(replace(broker.address, username="me", password="wrong")))
        assert "'me' is not authorised" in text
        assert "wrong" not in text
        run(both_clients_work(replace(broker.address, username="me", password="right")))


def test_certificates(tmp_path, mosquitto):
    cert, key = str(tmp_path / "cert.pem"), str(tmp_path / "key.pem")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    name = "subjectAltName=IP:127.0.0.1"
    tool("openssl", *request.split(), "-addext", name, "-out", cert, "-keyout", key)
    settings = [f"cafile {cert}", f"certfile {cert}", f"keyfile {key}"]
    settings += ["require_certificate true", "allow_anonymous true"]
    with Broker("mosquitto", tmp_path, settings) as broker:
        secure = replace(broker.address, tls=True)
        trusting = replace(secure, ca_file=cert)
        assert "use mqtts://" in run(complaint(broker.address))
        assert "use mqtt://" in run(complaint(replace(mosquitto.address, tls=True)))
        assert "GRIDFLOCK_CA_FILE" in run(complaint(secure))
        assert "mismatch" in run(complaint(replace(trusting, host="localhost")))
        assert "GRIDFLOCK_CERT_FILE" in run(complaint(trusting))
        run(both_clients_work(replace(trusting, cert_file=cert, key_file=key)))
