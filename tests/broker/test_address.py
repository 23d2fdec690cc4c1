import os

import pytest

from gridflock.broker.address import BrokerAddress, child_environment, parse_broker
from gridflock.errors import InputError


@pytest.fixture(autouse=True)
def clean_environment(monkeypatch):
    for name in [name for name in os.environ if name.startswith("GRIDFLOCK_")]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("mqtt://pi", BrokerAddress("pi", 1883)),
        ("mqtts://pi/", BrokerAddress("pi", 8883, tls=True)),
        ("mqtt://[::1]:99", BrokerAddress("::1", 99)),
    ],
)
def test_urls_are_read_and_written_back(url, address):
    assert parse_broker(url) == address == parse_broker(address.url)


@pytest.mark.parametrize(
    "url",
    [
        "",
        "pi:1883",
        "mqtt://",
        "mqtt://pi:0",
        "mqtt://pi:70000",
        "mqtt://::1",
        "mqtt://[::1",
        "mqtt://a,b",
        "http://me:secret@pi",
        "mqtt://me:secret/x@pi",
        "mqtt://me:secret@pi/topic",
        "mqtt://pi?password=secret",
    ],
)
def test_a_bad_url_gets_the_cure_and_keeps_its_secret(url):
    with pytest.raises(InputError, match="write mqtt://HOST:PORT") as caught:
        parse_broker(url)
    assert "secret" not in str(caught.value)


def test_a_login_in_the_url_is_decoded_and_never_shown():
    address = parse_broker("mqtt://me:se%40cret@pi")
    assert (address.username, address.password) == ("me", "se@cret")
    assert "cret" not in f"{address} {address!r} {address.url}"


def test_the_login_comes_from_the_environment(monkeypatch, tmp_path):
    (tmp_path / "password").write_text("two words\n")
    monkeypatch.setenv("GRIDFLOCK_USERNAME", "me")
    monkeypatch.setenv("GRIDFLOCK_PASSWORD_FILE", str(tmp_path / "password"))
    assert parse_broker("mqtt://pi") == BrokerAddress("pi", username="me", password="two words")


def test_a_child_recovers_each_brokers_own_login(monkeypatch):
    addresses = [parse_broker(url) for url in ("mqtt://a:1@x", "mqtt://b:2@y", "mqtt://z")]
    for name, value in child_environment(addresses).items():
        monkeypatch.setenv(name, value)
    assert [parse_broker(address.url) for address in addresses] == addresses


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("PASSWORD", "set GRIDFLOCK_USERNAME"),
        ("PASSWORD_FILE", "GRIDFLOCK_PASSWORD_FILE: cannot read absent"),
        ("CA_FILE", "GRIDFLOCK_CA_FILE: cannot use absent"),
        ("CERT_FILE", "GRIDFLOCK_CERT_FILE: cannot use absent"),
        ("KEY_FILE", "set GRIDFLOCK_CERT_FILE"),
    ],
)
def test_a_bad_setting_is_named(monkeypatch, name, message):
    monkeypatch.setenv(f"GRIDFLOCK_{name}", "absent")
    with pytest.raises(InputError, match=message):
        parse_broker("mqtts://pi")
