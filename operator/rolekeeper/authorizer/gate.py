"""Puts tokens and the policy together. Both the server and the library stand on this."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

from rolekeeper.api.names import BASE_NAMESPACE, CLIENT
from rolekeeper.authorizer.errors import NotReady, UnknownKey
from rolekeeper.authorizer.keys import Keys
from rolekeeper.authorizer.policies import ClusterPolicy, FixedPolicy
from rolekeeper.authorizer.tokens import Caller, Tokens
from rolekeeper.kube.client import connect
from rolekeeper.rules.model import RuleSet
from rolekeeper.rules.subject import Subject


@dataclass(frozen=True, kw_only=True)
class Trust:
    issuer: str
    clients: frozenset[str] = frozenset({CLIENT})
    audience: str | None = None
    trust_realm_roles: bool = False
    jwks_url: str | None = None
    issuer_ca: str | None = None
    base_namespace: str = BASE_NAMESPACE
    max_policy_age: float = 0  # seconds; 0 is no bound


class Gate:
    def __init__(self, trust: Trust, source: ClusterPolicy | FixedPolicy) -> None:
        self.source = source
        self.keys = Keys(trust.issuer, trust.jwks_url, trust.issuer_ca)
        self.tokens = Tokens(
            self.keys, trust.issuer, trust.clients, trust.audience, trust_realm_roles=trust.trust_realm_roles
        )
        self._max_age = trust.max_policy_age

    def why_unready(self) -> str | None:
        if self.source.policy is None:
            return self.source.problem
        if not self.keys.by_id:
            return self.keys.problem
        if self._max_age and self.source.age > self._max_age:
            return f"the operator has not confirmed the policy within {self._max_age:g} s"
        return None

    async def caller(self, token: str, tokens: Tokens | None = None) -> Caller:
        """`tokens` are those of another client."""
        try:
            return self.caller_by_known_key(token, tokens)
        except UnknownKey:
            await self.keys.search()
        return self.caller_by_known_key(token, tokens)

    def caller_by_known_key(self, token: str, tokens: Tokens | None = None) -> Caller:
        if why := self.why_unready():
            raise NotReady(why)
        return (self.tokens if tokens is None else tokens).caller(token)

    def subject(self, caller: Caller) -> Subject:
        """Looked up for each request, so that a changed binding counts for tokens already issued."""
        assert self.source.policy
        return self.source.policy.subject(caller.roles, caller.groups)


@asynccontextmanager
async def open_gate(trust: Trust, rules: RuleSet | None) -> AsyncIterator[Gate]:
    """With no `rules`, it follows the cluster's cache."""
    async with AsyncExitStack() as stack:
        if rules is None:
            gate = Gate(
                trust, ClusterPolicy(await stack.enter_async_context(connect()), trust.base_namespace)
            )
        else:
            gate = Gate(trust, FixedPolicy(rules))
        # Should either die, so does the whole, rather than answer for ever from what it had.
        tasks = await stack.enter_async_context(asyncio.TaskGroup())
        for following in (gate.source.follow(), gate.keys.follow()):
            stack.callback(tasks.create_task(following).cancel)
        yield gate
