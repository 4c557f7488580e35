"""Random changes under random faults. `make soak` sets SOAK_ROUNDS and SOAK_SEED for a long run."""

import asyncio
import json
import os
import re
from base64 import b64encode
from contextlib import ExitStack, contextmanager
from random import Random

from aiohttp import web

from rolekeeper.api.names import TRUSTSTORE_DIGEST
from rolekeeper.api.roles import ADMINISTRATOR_RULES
from rolekeeper.kube.resources import CLUSTER_ROLES, DEPLOYMENTS, LEASES, ROLES, SECRETS, USER_GROUPS
from rolekeeper.rules.cache.format import kinds_in
from rolekeeper.rules.cache.packing import pack
from rolekeeper.rules.objects import compile_objects
from rolekeeper.trust.reader import read_certificates
from rolekeeper.trust.source import data_of
from testbed.cache import create, read_cache
from testbed.cache_history import CacheHistory
from testbed.certificates import make_ca
from testbed.leadership import leader_among
from testbed.objects import identity
from testbed.proxy import Proxy
from testbed.roles import bulky, role, url
from testbed.wait import eventually

ROUNDS = int(os.environ.get("SOAK_ROUNDS", "1"))
SEED = int(os.environ.get("SOAK_SEED", "1"))
BASE = "eda-system"
CAS = [make_ca(name) for name in "abc"]


class Changes:
    """Every change stamps its object with a rising step, and no name is used twice."""

    def __init__(self, cluster, random):
        self.cluster, self.random = cluster, random
        self.step = 0
        self.alive = []
        self.trusted = []
        self.trust_changes = 0

    def make(self, count):
        for _ in range(count):
            self.step += 1
            self.random.choice([self._add, self._add, self._edit, self._edit, self._delete, self._trust])()

    def _object(self, resource, name):
        if resource is USER_GROUPS:
            return identity("UserGroup", name, roles=[f"step-{self.step}"])
        return role(f"default:{name}" if resource is ROLES else name, url(f"/step-{self.step}"))

    def _path(self, resource, name):
        return resource.path("default" if resource is ROLES else BASE, name)

    def _send(self, method, path, body=None):
        status, answer = self.cluster.request(method, path, body)
        assert status < 300, answer

    def _add(self):
        self.alive.append((self.random.choice([ROLES, CLUSTER_ROLES, USER_GROUPS]), f"o{self.step}"))
        create(self.cluster, self._object(*self.alive[-1]))

    def _edit(self):
        if self.alive:
            chosen = self.random.choice(self.alive)
            self._send("PATCH", self._path(*chosen), {"spec": self._object(*chosen)["spec"]})

    def _delete(self):
        if self.alive:
            self._send("DELETE", self._path(*self.alive.pop(self.random.randrange(len(self.alive)))))

    def _trust(self):
        """Often the same set, in another order and with repeats."""
        same = self.trusted and self.random.random() < 0.5
        chosen = self.trusted * 2 if same else self.random.sample(CAS, self.random.randint(1, 2))
        self.random.shuffle(chosen)
        pem = b"".join(ca.pem for ca in chosen)
        secret = {"metadata": {"name": "ldap-ca-secret"}, "data": {"ca": b64encode(pem).decode()}}
        self._send(
            *(
                ("PUT", SECRETS.path(BASE, "ldap-ca-secret"))
                if self.trusted
                else ("POST", SECRETS.path(BASE))
            ),
            secret,
        )
        trusted = [ca for ca in CAS if ca in chosen]
        self.trust_changes += trusted != self.trusted
        self.trusted = trusted


class Faults:
    """Each is a block during which changes are made."""

    def __init__(self, cluster, proxy, random):
        self.cluster, self.proxy, self.random = cluster, proxy, random
        self.operators = [self._start(), self._start()]
        self.all = [self.kill, self.freeze, self.restart_apiserver, self.compact, self.errors, self.stalls]

    def _start(self):
        return self.cluster.start_operator(env=self.proxy.environment(self.cluster), wait=False)

    def _expire_the_lease(self):
        """Half the time by hand, which is quicker, and harder on a leader that is only frozen."""
        if ROUNDS == 1 or self.random.random() < 0.5:
            self.cluster.request("DELETE", LEASES.path(BASE, "rolekeeper"))

    @contextmanager
    def kill(self):
        leader = leader_among(self.operators)
        yield
        leader.kill()
        self._expire_the_lease()
        self.operators = [o for o in self.operators if o is not leader] + [self._start()]

    @contextmanager
    def freeze(self):
        leader = leader_among(self.operators)
        with leader.frozen():
            self._expire_the_lease()
            yield
            leader_among([o for o in self.operators if o is not leader])

    @contextmanager
    def restart_apiserver(self):
        yield
        self.cluster.control_plane.restart_apiserver()

    @contextmanager
    def compact(self):
        self.proxy.lose_events(self.random.choice(["roles", "clusterroles", "usergroups"]))
        yield
        self.cluster.control_plane.compact_etcd()
        self.proxy.expire_watches()

    def errors(self):
        async def fail(dice):
            return web.Response(status=dice.choice([429, 500]), headers={"Retry-After": "1"})

        return self._disturbing(fail, 8)

    def stalls(self):
        return self._disturbing(lambda dice: asyncio.sleep(dice.uniform(0.2, 4)), 4)

    @contextmanager
    def _disturbing(self, disturb, at_least):
        dice, disturbed = Random(self.random.random()), []

        async def intercept(request):
            if dice.random() < 0.35:
                disturbed.append(request.path)
                return await disturb(dice)
            return None

        self.proxy.intercept = intercept
        yield
        eventually(lambda: len(disturbed) >= at_least, timeout=90)
        self.proxy.intercept = None


def assert_never_older(policies):
    steps, gone = {}, set()
    for number, policy in enumerate(policies):
        now = {
            key: int(found[1])
            for key, v in policy.items()
            if (found := re.search(r"step-(\d+)", json.dumps(v)))
        }
        assert not gone & now.keys(), f"version {number} brought back what was deleted"
        assert all(step >= steps.get(key, 0) for key, step in now.items()), f"version {number} went back"
        gone |= steps.keys() - now.keys()
        steps = now


def test_random_changes_under_random_faults(fresh_cluster):
    cluster, random = fresh_cluster, Random(SEED)
    cluster.install()
    labels = {"app": "keycloak"}
    template = {
        "metadata": {"labels": labels},
        "spec": {"containers": [{"name": "keycloak", "image": "keycloak"}]},
    }
    workload = {
        "metadata": {"name": "eda-keycloak"},
        "spec": {"selector": {"matchLabels": labels}, "template": template},
    }
    assert cluster.request("POST", DEPLOYMENTS.path(BASE), workload)[0] == 201
    create(cluster, *(bulky(f"default:filling{number}") for number in range(25)))  # so that there are shards
    changes = Changes(cluster, random)

    def converged():
        cache = read_cache(cluster)
        objects = [
            obj for resource in (ROLES, CLUSTER_ROLES, USER_GROUPS) for obj in cluster.list(resource, None)
        ]
        assert cache["digest"] == pack(compile_objects(objects, kinds=kinds_in(cache))).digest
        bundle = read_certificates(b"".join(ca.pem for ca in changes.trusted)).bundle
        assert data_of(cluster.get(SECRETS, "keycloak-truststore"))["ca.pem"] == bundle.pem
        keycloak = cluster.get(DEPLOYMENTS, "eda-keycloak")
        assert keycloak["spec"]["template"]["metadata"]["annotations"][TRUSTSTORE_DIGEST] == bundle.digest
        return cache["shards"]

    with ExitStack() as stack:
        history = stack.enter_context(CacheHistory(cluster))
        faults = Faults(cluster, stack.enter_context(Proxy(cluster.control_plane)), random)
        for _ in range(ROUNDS):
            for fault in random.sample(faults.all, len(faults.all)):
                before = len(history.policies)
                with fault():
                    changes.make(15)
                changes.make(10)
                leader_among(faults.operators)
                # Or on a quick machine the changes of several faults go out as one version.
                eventually(lambda before=before: len(history.policies) > before, timeout=90)
        eventually(converged, timeout=90)
        history.catch_up()

    assert history.broken == []
    assert len(history.policies) >= 6 * ROUNDS
    assert_never_older(history.policies)
    assert cluster.get(CLUSTER_ROLES, "system-administrator")["spec"] == ADMINISTRATOR_RULES
    rollouts = cluster.get(DEPLOYMENTS, "eda-keycloak")["metadata"]["generation"] - 1
    assert 1 <= rollouts <= changes.trust_changes
    assert [o.url for o in cluster.operators if "Traceback" in o.log()] == []
    print(
        f"seed {SEED}: {changes.step} changes, {len(history.policies)} versions of the cache, "
        f"{rollouts} rollouts for {changes.trust_changes} changes of trust"
    )
