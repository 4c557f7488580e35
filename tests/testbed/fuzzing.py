"""Schemathesis's requests to a console, kept to the test's own servers and off the caller's account."""

import itertools
import json
import re
from collections import Counter
from random import Random
from urllib.parse import urlencode

import schemathesis
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode

from testbed import schemas
from testbed.admin_api import provider_body, role_body, user_body
from testbed.roles import url
from testbed.site import PASSWORD


class Fuzzer:
    """`failures` has each answer of 500 or more, and `successes` counts by operation."""

    def __init__(self, site, directory):
        self._site, self._directory = site, directory
        self.failures, self.successes = [], Counter()
        self._names = (f"made{number}" for number in itertools.count())
        site.cluster.ensure_namespace("fuzzed")

    def run(self, examples, number):
        document = schemathesis.openapi.from_dict(schemas.ours())
        # So that what is deleted need not be made again.
        ordered = sorted(schemas.operations(schemas.ours()), key=lambda o: (o[0] == "DELETE", -len(o[1])))
        for method, path, described in ordered:
            self._fuzz(document[path][method], described["operationId"], examples, number)
            if method != "GET":
                self._repair(path)

    def _repair(self, path):
        """A directory that cannot be searched rightly causes 503s, and a policy can refuse our samples."""
        root = self._site.root
        if "federationproviders" in path:
            for provider in root("GET", "federationproviders"):
                root("DELETE", f"federationproviders/{provider['uuid']}")
        elif "passwordpolicy" in path:
            root("PUT", path, root("GET", f"{path}?get-default=true"))

    def _fuzz(self, operation, name, examples, number):
        real, sample = self._real_values(operation.path), self._sample(operation)
        random = Random(f"{number} {name}")
        cases = st.one_of([operation.as_strategy(generation_mode=mode) for mode in GenerationMode])

        @seed(number)
        @settings(
            max_examples=examples,
            phases=[Phase.generate],
            database=None,
            deadline=None,
            suppress_health_check=list(HealthCheck),
        )
        @given(cases)
        def send(case):
            # Mostly real and sound, or few requests would get past the first check.
            values = {k: v if random.random() < 0.8 else case.path_parameters[k] for k, v in real.items()}
            uri, headers = operation.path.format(**values), {}
            if random.random() < 0.25:
                uri += f"?{urlencode(case.query or {}, doseq=True, errors='surrogatepass')}"
                headers = {k: v for k, v in (case.headers or {}).items() if k.lower() == "if-match"}
            body = case.body if isinstance(case.body, dict | list | str | int | float) else None
            if sample is not None and random.random() < 0.7:
                body = _mixed(sample(), body, random)
            self._send(name, operation.method.upper(), uri, self._confined(body), headers)

        send()

    def _send(self, name, method, uri, body, headers):
        headers = {k: str(v).encode("ascii", "backslashreplace").strip() for k, v in headers.items()}
        sent = None if body is None else json.dumps(body).encode()
        answer = self._site.console.send(method, uri, self._site.root.token, sent, headers)
        if answer.status >= 500:
            self.failures.append((method, uri, sent, answer.status, answer.body))
        elif answer.status < 300:
            self.successes[name] += 1
            schemas.check_ours(method, uri, answer)
            if answer.status == 201:  # there can be only five directories
                self._repair(uri)

    def _confined(self, body):
        """Keycloak would contact any directory, and write to any address. Java can take a DN for a URL."""
        if not isinstance(body, dict):
            return body
        body = json.loads(json.dumps(body).replace("://", ":"))
        ours = {"url": self._directory.url} if "url" in body else {}
        if isinstance(body.get("email"), str):
            ours["email"] = f"{body['email'].partition('@')[0]}@example.com"
        return body | ours

    def _real_values(self, path):
        """Never the caller's. No generated uuid or user name can be theirs either, in any likelihood."""
        kind = path.split("/")[3] if path.startswith("/core/admin/") else None
        values = {
            "uuid": lambda: self._existing(kind),
            "userID": lambda: self._existing("users"),
            "name": lambda: self._role(path.replace("{namespace}", "fuzzed").removesuffix("/{name}")),
            "namespace": lambda: "fuzzed",
            "realm": lambda: self._site.keycloak.realm,
        }
        return {name: values[name]() for name in re.findall(r"\{(\w+)\}", path)}

    def _existing(self, kind):
        root = self._site.root
        if kind == "sessions":
            self._site.log_in(root("POST", "users", user_body("leaver"))["username"])
            return root("GET", "sessions?search=leaver")[0]["id"]
        key, query = ("username", "username") if kind == "users" else ("name", "search")
        found = [item for item in root("GET", f"{kind}?{query}=fuzzed") if item[key] == "fuzzed"]
        return (found or [root("POST", kind, self._body(kind, "fuzzed"))])[0]["uuid"]

    def _role(self, collection):
        if self._site.root.send("GET", f"{collection}/fuzzed").status == 404:
            self._site.root("POST", collection, self._body("roles", "fuzzed"))
        return "fuzzed"

    def _body(self, kind, name):
        provider = provider_body(self._directory, name)
        return {
            "users": user_body(name),
            "groups": {"name": name},
            "roles": role_body(name, url("/fuzzed")),
            "federationproviders": provider,
            "federationprovidertest": {"action": "authentication", "url": "", "auth": provider["auth"]},
            "passwordpolicy": {},
        }[kind]

    def _sample(self, operation):
        """What makes a body that would be accepted."""
        method = operation.method.upper()
        match method, operation.path.split("/")[2:]:
            case _, ["admin", "users", _, "groups"]:
                return [self._existing("groups")].copy
            case "POST" | "PUT" | "DELETE", ["admin", "groups", _, "roles"]:
                return [self._role("roles")].copy
            case "POST", ["admin", "groups", _, "users"]:
                return {"userID": self._existing("users")}.copy
            case "PUT", ["admin", "users", _, "resetpassword"]:
                return {"value": PASSWORD}.copy
            case "POST", ["admin", kind] | ["admin", "namespaces", _, kind]:
                return lambda: self._body(kind, next(self._names))
            case "PUT", ["admin", kind] | ["admin", kind, _] | ["admin", "namespaces", _, kind, _]:
                return lambda: self._body(kind, "fuzzed")
        return None


def _mixed(sample, generated, random):
    """The sample, mostly with one part of what was generated."""
    if type(sample) is not type(generated) or not generated or random.random() < 0.2:
        return sample
    if isinstance(sample, list):
        return [*sample, random.choice(generated)]
    key = random.choice(sorted(generated))
    return sample | {key: generated[key]}
