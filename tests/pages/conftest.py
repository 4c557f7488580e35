"""The tests of a module share a site and a Chromium, so each uses names of its own."""

from contextlib import ExitStack

import pytest

from testbed.chromium import WIDE, chromium
from testbed.directory import BIND_PASSWORD
from testbed.shared_site import shared_site
from testbed.site import PASSWORD
from testbed.tab import Tab


@pytest.fixture(scope="module")
def site(browser, control_plane, _installed, keycloak_server):
    with shared_site(control_plane, _installed, keycloak_server) as site:
        site.cluster.ensure_namespace("lab")
        # Keycloak's login works without its megabytes of styles, which each new browser would load.
        site.keycloak.front.refuse = lambda _method, path, _body: path.startswith("/resources/") and "unused"
        yield site
        site.assert_untold(PASSWORD, BIND_PASSWORD, site.admin_password())


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def new_tab(browser, site):
    """In a browser with no cookies."""
    with ExitStack() as stack:
        yield lambda **options: Tab(
            stack.enter_context(browser.new_context(viewport=WIDE, **options)), site.console.url
        )


@pytest.fixture(scope="module")
def _admins_cookies(browser, site):
    with browser.new_context() as context:
        Tab(context, site.console.url).log_in("admin", site.admin_password())
        return context.storage_state()


@pytest.fixture
def admin(new_tab, _admins_cookies):
    return new_tab(storage_state=_admins_cookies)
