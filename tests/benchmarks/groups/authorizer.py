"""`rolekeeper serve` under load, beside OPA and an empty handler."""

import json
import re
import sys
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks import opa_server, traffic
from benchmarks.changes import under_change
from benchmarks.load import SERVER_CORE, Load, on_core, require_wrk, write_requests
from benchmarks.proxy_forms import form_of
from benchmarks.row import Row
from benchmarks.timing import cpu_seconds_so_far
from testbed.authorizer_process import AuthorizerProcess
from testbed.gateways import Caddy, Envoy, Traefik
from testbed.issuer import Issuer, new_key
from testbed.processes import HOST, Server, fetch, free_port
from testbed.tools import environment

_ROUNDS, _SECONDS = 5, 2
_PATHS, _COMPARED, _NEW_TOKENS = 20_000, 2000, 2000


class Contender(NamedTuple):
    server: Server
    port: int
    request: object  # makes one from a question
    statuses: tuple[int, ...]


class Figures(NamedTuple):
    rate: float
    cpu: float
    p99: float


def rows(stage):
    require_wrk()
    program = opa_server.build()
    with Issuer() as issuer:
        curve = new_key("EC", "P-256")
        issuer.keys.insert(0, curve)  # the last one signs unless told
        with ExitStack() as servers:
            ours, opa, empty = _start(servers, stage.folder, issuer, program)
            yield from _known_tokens(stage.folder, issuer, ours, opa, empty)
            yield from _proxies(stage.folder, issuer, ours)
            yield _new_tokens(stage.folder, issuer, ours, opa)
            yield _memory(stage.folder, issuer, curve, ours)
        yield from under_change(stage, issuer)


def _start(servers, folder, issuer, program):
    objects, file, port = list(traffic.policy_objects()), folder / "policy.json", free_port()
    file.write_text(json.dumps({"apiVersion": "v1", "kind": "List", "items": objects}))
    script = Path(__file__).parents[1] / "empty_server.py"
    with on_core(SERVER_CORE):
        ours = servers.enter_context(AuthorizerProcess(folder, "--issuer", issuer.url, "-f", file))
        opa = opa_server.Opa(program, folder, objects, issuer)
        servers.callback(opa.kill)
        empty = Server([sys.executable, "-P", script, HOST, str(port)], folder / "empty.log", environment())
        servers.callback(empty.kill)
    ours.wait_ready()
    opa.wait_until(lambda: fetch(opa.port, "/health")[0] == 200)
    empty.wait_until(lambda: fetch(port, "/")[0] == 200)
    return (
        Contender(ours, ours.port, traffic.forward_auth, (200, 403)),
        Contender(opa, opa.port, opa.request, (200,)),
        Contender(empty, port, traffic.forward_auth, (200,)),
    )


def _questions(issuer):
    callers = list(traffic.tokens(issuer, traffic.GROUPS))
    return list(traffic.questions(callers * (_PATHS // len(callers))))


def _known_tokens(folder, issuer, *contenders):
    asked = _questions(issuer)
    _compare(contenders[0].server, contenders[1].server, asked[:_COMPARED] + _untrusted(issuer))
    rounds = [[_run(folder, one, asked, seconds=_SECONDS) for one in contenders] for _ in range(_ROUNDS)]
    ours, opa, empty = _medians(rounds)
    _check_audit(contenders[0].server)
    yield Row("authorizer: requests", "a second", ours.rate, opa.rate, "OPA", at_least=3)
    yield Row("authorizer: requests", "a second", ours.rate, empty.rate, "empty handler")
    yield Row("authorizer: p99", "ms", ours.p99, opa.p99, "OPA", at_most=1)
    yield Row("authorizer: CPU time of a request", "µs", ours.cpu, opa.cpu, "OPA", as_speed=True)
    yield Row("authorizer: CPU time of a request", "µs", ours.cpu, empty.cpu, "empty handler")


def _proxies(folder, issuer, ours):
    asked, gateways = _questions(issuer), (Envoy, Traefik, Caddy)
    contenders = [ours, *(ours._replace(request=form_of(gateway, folder)) for gateway in gateways)]
    rounds = [[_run(folder, one, asked, seconds=1) for one in contenders] for _ in range(_ROUNDS + 2)]
    plain, *others = _medians(rounds)
    for gateway, figures in zip(gateways, others, strict=True):
        work = f"authorizer: requests as {gateway.__name__} sends them"
        yield Row(work, "a second", figures.rate, plain.rate, "nginx's form", at_least=0.85)


def _new_tokens(folder, issuer, *contenders):
    batches = (list(traffic.questions(traffic.tokens(issuer, _NEW_TOKENS))) for _ in range(3))
    ours, opa = _medians([[_run(folder, one, asked, once=True) for one in contenders] for asked in batches])
    return Row("authorizer: requests, every token new", "a second", ours.rate, opa.rate, "OPA")


def _memory(folder, issuer, curve, ours):
    sizes = []
    for count in (20_000, 80_000):  # the first are more than it remembers
        callers = traffic.tokens(issuer, count, key=curve, algorithm="ES256")
        _run(folder, ours, list(traffic.questions(callers)), once=True)
        status = Path(f"/proc/{ours.server.process.pid}/status").read_text()
        sizes.insert(0, int(re.search(r"VmRSS:\s*(\d+) kB", status)[1]) / 1024)
    return Row("authorizer: memory after 100,000 tokens", "MiB", *sizes, "after 20,000", at_most=1.05)


def _untrusted(issuer):
    """So that OPA is shown to check what we check. The first is the control."""
    faults = ({}, {"key": new_key()}, {"exp": 1}, {"iss": "other"}, {"azp": "other"}, {"typ": "ID"})
    return [(issuer.token("/group-0", **fault), "GET", "/core/app1/v1") for fault in faults]


def _compare(ours, opa, asked):
    answers = [ours.forward(token, uri, method).status == 200 for token, method, uri in asked]
    assert 0.2 < sum(answers) / len(answers) < 0.8, "the questions must have both answers"
    for question, answer in zip(asked, answers, strict=True):
        assert opa.allows(*question) == answer, f"OPA differs on {question[1:]}"


def _check_audit(server):
    def is_whole():
        return server.log().count('"answer": ') == server.metric("rolekeeper_authorizer_decisions_total")

    server.wait_until(is_whole, 10)


def _run(folder, contender, asked, **how):
    file = write_requests(folder / "load.requests", (contender.request(*question) for question in asked))
    before = cpu_seconds_so_far(contender.server)
    with Load(contender.port, file, **how) as load:
        outcome = load.wait()
    assert not outcome.failures(*contender.statuses), outcome
    assert not how.get("once") or outcome.answered == len(asked), outcome
    return Figures(
        outcome.rate, (cpu_seconds_so_far(contender.server) - before) / outcome.answered, outcome.p99 or 0
    )


def _medians(rounds):
    """For each contender."""
    return [Figures(*map(median, zip(*runs, strict=True))) for runs in zip(*rounds, strict=True)]
