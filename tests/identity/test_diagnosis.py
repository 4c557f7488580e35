import asyncio

import pytest

from rolekeeper.keycloak.diagnosis import TLS_FAILURE, explain
from testbed.certificates import make_ca


@pytest.mark.parametrize("start_tls", [False, True])
def test_each_tls_failure_is_named(directory, start_tls):
    def why(trusted):
        url = directory.url if start_tls else directory.ldaps_url
        config = {"connectionUrl": url, "startTls": str(start_tls).lower()}

        async def pem():
            return trusted.pem.decode()

        is_tls, message = asyncio.run(explain(TLS_FAILURE, config, pem))
        assert is_tls
        return message

    ca = directory.ca
    assert "unknown issuer, CN=Example Directory CA" in why(make_ca("another"))
    assert "Keycloak has not loaded it" in why(ca)
    directory.use_certificate(ca.issue("127.0.0.1", days=-2))
    assert "certificate expired on" in why(ca)
    directory.use_certificate(ca.issue("ldap.example.org"))
    assert "wrong host name: the directory's certificate is for ldap.example.org, not for 127.0.0.1" in why(
        ca
    )
    old = make_ca("old", days=-1)
    directory.use_certificate(old.issue("127.0.0.1"))
    assert "a CA in the chain from CN=old has expired" in why(old)
