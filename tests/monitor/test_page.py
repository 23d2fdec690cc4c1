"""The page, in a real headless Chromium."""

import json
import os
import shutil
import signal
from contextlib import suppress

import pytest
from selenium import webdriver

from tests.support.brokers import wait_until
from tests.support.commands import started
from tests.support.news import step_of

SITE = """
name = "farm"
control.horizon = [{ step = "5min", count = 6 }]
devices.diesel = { kind = "generator", max_kw = 90, cost = { linear = 0.2, quadratic = 0.001 } }
devices.dairy = { kind = "load", demand_kw = 40 }

[devices.store]
kind = "battery"
capacity_kwh = 400
max_charge_kw = 20
max_discharge_kw = 20
soc = 0.9
final_soc = 0
"""


@pytest.fixture(scope="module")
def chromium():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("Chromium is not installed (apt-get install chromium chromium-driver)")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in ("headless=new", "no-sandbox", "disable-dev-shm-usage", "window-size=1400,1000"):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


@pytest.fixture
def browser(chromium):
    chromium.get("about:blank")
    chromium.get_log("browser")  # reading empties it
    return chromium


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(node => node.textContent)"
    return browser.execute_script(script, selector)


def test_during_a_run_values_change_and_a_killed_agent_turns_offline(browser, write_site, tmp_path):
    arguments = "run", write_site(SITE), "--speed=600", "--duration=7d"
    with started(*arguments, cwd=tmp_path) as run:
        url = next(line for line in run.stdout if line.startswith("Dashboard: ")).split()[-1]
        browser.get(url)
        wait_until(lambda: texts(browser, "#devices .pill") == ["agreed"] * 3, 120)
        assert texts(browser, "#pulse") == ["live"]
        assert texts(browser, "[data-name=dairy] td:nth-child(3)") == ["−40"]

        picture = "return document.querySelector('#dispatch canvas').toDataURL()"
        charge, chart = texts(browser, "#tile-charge b"), browser.execute_script(picture)
        wait_until(lambda: texts(browser, "#tile-charge b") != charge)
        assert browser.execute_script(picture) != chart
        wait_until(lambda: texts(browser, "#gap canvas"))
        assert len(texts(browser, "#graph line")) >= 2

        def shows_offline():
            """`run` starts the agent again, at first sooner than the page can look."""
            (host,) = texts(browser, "[data-name=store] td:nth-child(7)")
            if (pid := int(host.split()[-1])) not in killed:
                killed.add(pid)
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            return texts(browser, "#graph .offline title, [data-health=offline] .pill")

        killed = set()
        assert wait_until(shows_offline, 120) == ["store: offline", "offline"]
        assert any("store went offline" in event for event in texts(browser, "#events li"))
        assert browser.get_log("browser") == []

        run.terminate()
        wait_until(lambda: texts(browser, "#pulse") == ["disconnected"])
        assert texts(browser, "#banner")[0].startswith("Stale")


def test_markup_shows_as_text_old_data_as_stale_and_all_fits_a_phone(browser, mosquitto, spy):
    markup = "<img src=x onerror=alert(1)><b>"
    agents = spy(mosquitto)
    info = {"kind": markup, "currency": markup, "timezone": markup, "neighbours": [markup]}
    messages = step_of(markup, host=markup, warnings=[markup], voltage_pu=0.97)
    for topic, payload in [*messages, (f"device/{markup}/info", json.dumps(info))]:
        agents.publish(f"gridflock/{markup}/{topic}", payload, retain=True)
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    try:
        with started("dashboard", "--broker", mosquitto.url, "--port=0") as dashboard:
            browser.get(dashboard.stdout.readline().split()[-1])
            wait_until(lambda: texts(browser, "#pulse") == ["stale"])
            wait_until(lambda: texts(browser, "#price-unit") == [f"{markup} per kWh"])
            for place in ("#name", "#devices td", "#graph title", "#events b", ".legend span"):
                assert markup in texts(browser, place)[0], place
            assert texts(browser, "main img, h1 img") == []
            assert "days old" in texts(browser, "#banner")[0]
            assert texts(browser, "#voltage canvas")
            assert browser.execute_script("return document.documentElement.scrollWidth") == 360
            assert browser.get_log("browser") == []
            mosquitto.stop()
            wait_until(lambda: texts(browser, "#pulse") == ["no broker"])
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
