"""The system's Chromium, driven by Playwright."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from testbed.packages import program
from testbed.processes import HOST

_ONLY_LOOPBACK = [
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    f"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {HOST}",
]
WIDE, NARROW = {"width": 1440, "height": 900}, {"width": 375, "height": 740}


@contextmanager
def chromium():
    executable = program("chromium-headless-shell")  # half the processor time of the whole browser
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(
            executable_path=executable, args=[*_ONLY_LOOPBACK, "--disable-gpu"]
        ) as browser,
    ):
        yield browser


def log_in(page, username, password):
    """On Keycloak's login page."""
    page.locator("#username").fill(username)
    page.locator("#password").fill(password)
    with page.expect_navigation():
        page.locator("#kc-login").click()
