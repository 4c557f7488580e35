"""Public paths and CORS preflights through real nginx, configured as the guide says."""

from testbed import ROOT
from testbed.authorizer_process import PREFLIGHT, AuthorizerProcess
from testbed.issuer import Issuer
from testbed.nginx import Nginx


def test_they_reach_the_api_with_no_identity(tmp_path):
    flags = "-f", ROOT / "manifests/examples/roles.yaml", "--public-path", "/health", "--allow-preflight"
    forged = {"X-Auth-Request-User": "admin", "X-Auth-Request-Groups": "/system-administrator"}
    with Issuer() as issuer, AuthorizerProcess(tmp_path, "--issuer", issuer.url, *flags) as authorizer:
        authorizer.wait_ready()
        with Nginx(tmp_path, authorizer) as nginx:
            assert nginx.send(None, "/health", headers=forged).status == 200
            assert nginx.send(None, "/a", "OPTIONS", forged | PREFLIGHT).status == 200
            assert [nginx.send(None, "/a", method).status for method in ("GET", "OPTIONS")] == [401, 401]
            assert [[headers[name] for name in forged] for _, _, headers, _ in nginx.reached] == [
                [None, None]
            ] * 2
