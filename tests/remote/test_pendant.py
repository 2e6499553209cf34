"""The pendant in a real browser, judged on the emulator's true shafts."""

import asyncio
import contextlib
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from urllib.parse import urlsplit

import aiohttp
import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from armctl.control.connection import connection_to, set_up
from armctl.errors import ConfigError, DeviceError
from armctl.formats.arm_file import read_arm
from armctl.remote.background import in_background, serving
from armctl.remote.broker import Broker
from armctl.remote.embedded import embedded_broker, free_address
from armctl.remote.pendant import serving_pendant

PATIENCE = 20
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
FAKE_GAMEPAD = """
    window.pad = {mapping: "standard", axes: [0, 0, 0, 0], buttons: []};
    navigator.getGamepads = () => [null, window.pad];
"""
TOOL_ON_SCREEN = """async () => {
    const {link, scene} = await import("./main.js");
    const box = document.getElementById("view").getBoundingClientRect();
    const [x, y] = scene.camera.project(link.state.position);
    return [box.x + x, box.y + y];
}"""


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def run(coroutine):
    """Playwright keeps an event loop on this thread."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(asyncio.run, coroutine).result()


class Bench:
    def __init__(self, backend, device):
        self.backend, self.device = backend, device

    def q(self):
        return np.array([motor.value for motor in self.device.motors[: self.backend.model.dof]])

    def tool(self):
        return self.backend.model.fk(self.q())[:3, 3]

    def wait_for_travel(self, axis, start, metres):
        until(lambda: (self.tool() - start)[axis] / metres > 1)

    def wait_until_still(self):
        def is_still():
            before = self.q()
            time.sleep(0.15)
            resting = self.backend.state.mode in ("idle", "fault")
            return resting and np.abs(self.q() - before).max() < 1e-3

        until(is_still)


@contextlib.contextmanager
def served(preset, name, broker):
    setup = set_up(read_arm(preset), "sim")
    connection = connection_to(setup)
    with connection, in_background(serving(connection.backend, broker, name)):
        yield Bench(connection.backend, setup.port.wire.device)


@pytest.fixture(scope="module")
def site():
    broker = Broker(free_address())
    with (
        in_background(embedded_broker(broker)),
        served("so101", "bench", broker) as arm,
        in_background(serving_pendant(broker, "127.0.0.1:0")) as address,
    ):
        origin = f"http://{urlsplit(address).netloc}"
        yield SimpleNamespace(broker=broker, arm=arm, address=address, origin=origin)


@pytest.fixture(scope="module")
def browser(program):
    path = program("chromium")
    with sync_playwright() as playwright:
        expect.set_options(timeout=1000 * PATIENCE)
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def arm(site):
    until(lambda: site.arm.backend.state.mode == "idle")
    return site.arm


@pytest.fixture
def page(browser, site):
    errors = []
    with browser.new_context(viewport={"width": 1000, "height": 760}) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.add_init_script(FAKE_GAMEPAD)
        page.goto(f"{site.address}#bench")
        expect(page.locator("#mode")).to_have_text("Ready")
        yield page
    assert not errors


def hold(page, name):
    button = page.get_by_role("button", name=name, exact=True)
    expect(button).to_be_enabled()
    button.hover()
    page.mouse.down()


def drag(page, right, down):
    x, y = page.evaluate(TOOL_ON_SCREEN)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + right, y + down, steps=3)


def test_buttons_move_the_arm_until_they_are_let_go(page, arm):
    start = arm.tool()
    hold(page, "Z−")  # noqa: RUF001
    arm.wait_for_travel(2, start, -0.015)
    expect(page.locator("#owner")).to_have_text("You have control")
    page.mouse.up()
    expect(page.locator(".held")).to_have_count(0)
    arm.wait_until_still()
    assert np.abs(arm.tool() - start)[:2].max() < 0.005

    pan = arm.q()[0]
    hold(page, "shoulder_pan +")
    until(lambda: arm.q()[0] > pan + 0.05)
    page.mouse.up()
    arm.wait_until_still()

    jaw = arm.device.motors[-1]
    opening = jaw.value
    page.click("#close" if arm.backend.state.gripper > 0.5 else "#open")
    until(lambda: abs(jaw.value - opening) > 0.1)


def test_the_tool_follows_a_drag(page, arm):
    start = arm.tool()
    drag(page, 0, -50)
    arm.wait_for_travel(2, start, 0.015)
    page.mouse.up()
    arm.wait_until_still()


def test_a_gamepad_jogs_and_must_be_centred_after_an_estop(page, arm):
    expect(page.locator("#pad")).to_have_text("gamepad ready")
    start = arm.tool()
    page.evaluate("pad.axes[0] = 1")
    arm.wait_for_travel(1, start, -0.015)
    page.click("#estop")
    until(lambda: arm.backend.state.mode == "fault")
    arm.wait_until_still()
    stopped = arm.q()
    expect(page.locator("#fault")).to_contain_text("reset", ignore_case=True)
    page.click("#reset")
    expect(page.locator("#mode")).to_have_text("Ready")
    arm.wait_until_still()
    expect(page.locator("#pad")).to_have_text("centre the sticks")
    assert arm.q() == pytest.approx(stopped, abs=0.01)


def test_losing_focus_or_the_tab_stops_the_arm(page, arm):
    for key, sign, event in [
        ("a", 1, "dispatchEvent(new Event('blur'))"),
        ("d", -1, "document.dispatchEvent(new Event('visibilitychange'))"),
    ]:
        start = arm.tool()
        page.keyboard.down(key)
        arm.wait_for_travel(1, start, sign * 0.005)
        page.evaluate(event)
        page.keyboard.down(key)  # The key repeats.
        expect(page.locator(".held")).to_have_count(0)
        arm.wait_until_still()
    start = arm.tool()
    page.keyboard.down("f")
    arm.wait_for_travel(2, start, -0.005)
    page.close()
    arm.wait_until_still()


def test_a_planar_arm_is_listed_driven_from_a_phone_and_missed(page, site):
    page.set_viewport_size({"width": 360, "height": 700})
    with served("planar-2r", "flat", site.broker) as flat:
        page.get_by_role("button", name="flat").click()
        expect(page.locator("#jog button")).to_have_count(4)
        expect(page.locator("#mode")).to_have_text("Ready")
        expect(page.locator("#estop")).to_be_in_viewport(ratio=1)
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        start = flat.tool()
        drag(page, -30, 0)
        flat.wait_for_travel(0, start, -0.005)
        page.mouse.up()
    expect(page.locator("#offline")).to_contain_text("flat is offline")
    expect(page.locator("#home")).to_be_disabled()


def test_a_closed_socket_leaves_under_the_name_that_the_bridge_gave_it(site):
    async def visit():
        async with asyncio.timeout(PATIENCE), site.broker.connected() as spy:
            await spy.subscribe("armctl/spare/cmd/#")
            async with (
                aiohttp.ClientSession() as http,
                http.ws_connect(f"{site.address}socket?arm=spare", origin=site.origin) as tab,
            ):
                name = (await tab.receive_json())["body"]
                for wrong in ('{"verb": "release"}', '{"verb": ["jog"]}', "[]", "{"):
                    await tab.send_str(wrong)
                    while (await tab.receive_json())["kind"] != "refusal":
                        pass
                await tab.send_json({"verb": "home", "client": "another"})
            for verb in ("home", "leave"):
                message = await anext(spy.messages)
                assert message.topic.value == f"armctl/spare/cmd/{verb}"
                assert message.payload.decode() == f'{{"client": "{name}"}}'

    run(visit())


def test_token_origin_and_host_are_checked(site):
    async def answer(address, **headers):
        async with aiohttp.ClientSession() as http, http.get(address, headers=headers) as reply:
            return reply

    page = run(answer(site.address))
    assert page.status == 200
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]
    for status, address, headers in [
        (403, f"{site.origin}/", {}),
        (403, f"{site.origin}/wrong/main.js", {}),
        (403, f"{site.origin}/é/socket", {"Origin": site.origin}),
        (403, site.address, {"Host": "elsewhere.test"}),
        (403, f"{site.address}socket", {}),
        (403, f"{site.address}socket", {"Origin": "http://elsewhere.test"}),
        (400, f"{site.address}socket?arm=a/%23", {"Origin": site.origin}),
        (404, f"{site.address}..%2Fsite.py", {}),
    ]:
        assert run(answer(address, **headers)).status == status, (address, headers)


def test_a_bad_or_busy_address_has_a_remedy(site):
    def serve(http):
        with in_background(serving_pendant(site.broker, http)):
            pass

    for http in ("8642", "127.0.0.1", ":80", "127.0.0.1:99999", "http://127.0.0.1:0"):
        with pytest.raises(ConfigError, match="host:port"):
            serve(http)
    with socket.create_server(("127.0.0.1", 0)) as busy, pytest.raises(DeviceError, match="--http"):
        serve(f"127.0.0.1:{busy.getsockname()[1]}")
