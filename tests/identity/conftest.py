import pytest

from testbed.site import Site


@pytest.fixture
def site(cluster, keycloak):
    return Site(cluster, keycloak)
