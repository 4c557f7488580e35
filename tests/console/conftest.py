import pytest

from testbed.admin_api import ConsoleSite


@pytest.fixture
def site(cluster, keycloak):
    """Nothing is started until `open`."""
    return ConsoleSite(cluster, keycloak)
