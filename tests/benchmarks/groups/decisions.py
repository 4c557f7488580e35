"""One decision, in process."""

from benchmarks.peers import Casbin, Cedar
from benchmarks.row import Row
from benchmarks.timing import cpu_seconds_each, in_turns
from benchmarks.workload import Questions, namespace_of, numbered_role, reference_of
from testbed.roles import policy_of

_HELD = (3, 21, 42, 67, 88)
_REFERENCES = [reference_of(number) for number in _HELD]
_NAMESPACE = namespace_of(0)
_ROUNDS, _FOR_US, _FOR_PEERS, _CHECKED = 21, 10_000, 300, 2000


def rows(_stage):
    questions = Questions(_HELD)
    policy = _policy(1000)
    subject = policy.subject(_REFERENCES)

    def tables(asked):
        return [subject.table(path, _NAMESPACE).allows(access) for path, access in asked]

    def resources(asked):
        return [subject.resource(g, v, r, _NAMESPACE).allows(access) for (g, v, r), access in asked]

    yield from _urls(policy, questions.urls)
    yield _beside_cedar("table decision", tables, Cedar(_held("tableRules")), questions.tables)
    yield _beside_cedar("resource decision", resources, Cedar(_held("resourceRules")), questions.resources)
    yield _growth(questions.urls)


def _urls(policy, ask):
    ours, cedar, casbin = _url_decider(policy), Cedar(_held("urlRules")), Casbin(_held("urlRules"))
    known = {rule["path"].split("/")[2]: rule for rule in _held("urlRules")}

    def with_look_up(asked):
        return [policy.subject(_REFERENCES).url(path, _NAMESPACE).allows(access) for path, access in asked]

    def floor(asked):
        return [known.get(path.split("/")[2]) for path, _ in asked]

    asked = ask(_CHECKED)
    requests = cedar.requests(asked)
    _agree(ours(asked), cedar.singly(requests), cedar.in_a_batch(requests), casbin.singly(asked))
    took = in_turns(
        _ROUNDS,
        ours=lambda: cpu_seconds_each(ours, ask(_FOR_US)),
        cedar=lambda: cpu_seconds_each(cedar.singly, cedar.requests(ask(_FOR_PEERS))),
        batch=lambda: cpu_seconds_each(cedar.in_a_batch, cedar.requests(ask(_FOR_PEERS))),
        casbin=lambda: cpu_seconds_each(casbin.singly, ask(_FOR_PEERS)),
        floor=lambda: cpu_seconds_each(floor, ask(_FOR_US)),
        look_up=lambda: cpu_seconds_each(with_look_up, ask(_FOR_US)),
    )
    yield Row("URL decision", "µs", took["ours"], took["cedar"], "cedarpy", at_least=40, as_speed=True)
    yield Row("URL decision", "µs", took["ours"], took["batch"], "cedarpy in batches", as_speed=True)
    yield Row("URL decision", "µs", took["ours"], took["casbin"], "PyCasbin", as_speed=True)
    yield Row("URL decision", "µs", took["ours"], took["floor"], "dict floor")
    yield Row(
        "URL decision, finding the subject too",
        "µs",
        took["look_up"],
        took["cedar"],
        "cedarpy",
        as_speed=True,
    )


def _beside_cedar(work, ours, cedar, ask):
    asked = ask(_CHECKED)
    _agree(ours(asked), cedar.singly(cedar.requests(asked)))
    took = in_turns(
        _ROUNDS,
        ours=lambda: cpu_seconds_each(ours, ask(_FOR_US)),
        cedar=lambda: cpu_seconds_each(cedar.singly, cedar.requests(ask(_FOR_PEERS))),
    )
    return Row(work, "µs", took["ours"], took["cedar"], "cedarpy", as_speed=True)


def _growth(ask):
    few, many = _url_decider(_policy(100)), _url_decider(_policy(10_000))
    asked = ask(_CHECKED)
    _agree(few(asked), many(asked), Casbin(_held("urlRules")).singly(asked))
    took = in_turns(
        _ROUNDS,
        few=lambda: cpu_seconds_each(few, ask(_FOR_US)),
        many=lambda: cpu_seconds_each(many, ask(_FOR_US)),
    )
    return Row("URL decision at 10,000 roles", "µs", took["many"], took["few"], "at 100", at_most=1.3)


def _policy(roles):
    return policy_of(*map(numbered_role, range(roles)))


def _url_decider(policy):
    subject = policy.subject(_REFERENCES)
    return lambda asked: [subject.url(path, _NAMESPACE).allows(access) for path, access in asked]


def _held(rule_type):
    return [rule for number in _HELD for rule in numbered_role(number)["spec"][rule_type]]


def _agree(ours, *others):
    assert 0.1 < sum(ours) / len(ours) < 0.9, "the questions must get both answers"
    assert all(answers == ours for answers in others), "the engines disagree"
