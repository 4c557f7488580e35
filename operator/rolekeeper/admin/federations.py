"""Tests a Federation: from a resource or a file to Keycloak's verdict."""

from functools import partial

from rolekeeper import files
from rolekeeper.api.claims import claim_of
from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.faults import summary
from rolekeeper.api.federations import FederationSpec
from rolekeeper.api.names import Json
from rolekeeper.keycloak.directories import CannotSearch, check_connection, check_searches_with
from rolekeeper.keycloak.ldap_config import DEFAULTED_FIELDS, provider_config
from rolekeeper.keycloak.realm import KeycloakError, Realm
from rolekeeper.kube.client import Kube
from rolekeeper.kube.resources import FEDERATIONS
from rolekeeper.kube.secrets import read_credential, trusted_pem


def specs_in(paths: list[str], namespace: str) -> dict[str, FederationSpec]:
    sources = files.read(paths, base_namespace=namespace)
    problems = [str(problem) for problem in sources.problems if problem.fatal]
    specs = {}
    for document in sources.documents:
        if document.body["kind"] == FEDERATIONS.kind:
            claim = claim_of(FederationSpec, document.body)
            problems += [f"{document.place(*f.path)}: Federation {claim.name}: {f}" for f in claim.faults]
            if claim.name in specs:
                problems.append(f"{document.place()}: another Federation is called {claim.name} too")
            if claim.spec:
                specs[claim.name] = claim.spec
    if problems or not specs:
        raise RolekeeperError("\n".join(problems) or f"there is no Federation in {', '.join(paths)}")
    return specs


async def applied_spec(kube: Kube, namespace: str, name: str) -> FederationSpec:
    found = await kube.get(FEDERATIONS, namespace, name) if name.strip(".") else None
    if found is None:
        raise RolekeeperError(f"no such Federation in {namespace}")
    claim = claim_of(FederationSpec, found)
    if claim.spec is None:
        raise RolekeeperError(summary(claim.faults))
    return claim.spec


async def bind_password(kube: Kube, namespace: str, spec: FederationSpec) -> str:
    if spec.auth is None:
        return ""
    return (await read_credential(kube, namespace, spec.auth.bind_credential.secret_ref, "ldap-bind")).value


async def try_connection(kube: Kube, realm: Realm, namespace: str, spec: FederationSpec) -> Json:
    config, pem = provider_config(spec, DEFAULTED_FIELDS), partial(trusted_pem, kube, namespace)
    connected = False
    try:
        await check_connection(realm, "testConnection", config, pem)
        connected = True
        config["bindCredential"] = await bind_password(kube, namespace, spec)
        await check_connection(realm, "testAuthentication", config, pem)
        if spec.auth or not spec.adopt:  # or else it searches with an account that only Keycloak has
            await check_searches_with(realm, config, spec)
    except KeycloakError:  # no verdict on the directory
        raise
    except CannotSearch as error:
        return {"ok": False, "message": f"connected and bound, but {error}", "connected": True}
    except RolekeeperError as error:
        step = "connected, but authentication" if connected else "connection"
        return {"ok": False, "message": f"{step} failed: {error}", "connected": connected}
    who = f"as {spec.auth.bind_dn}" if spec.auth else "anonymously"
    return {"message": f"connected to {spec.url}, and bound {who}", "connected": True}
