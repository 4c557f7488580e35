"""Keeps a caller from giving access that they lack, and from acting on those who hold more.

Each step is judged by itself, whatever denials its beneficiary has now. So no two requests that are
allowed apart can add up to a gain that is not.
"""

import asyncio
from collections.abc import Collection
from dataclasses import dataclass, replace

from rolekeeper.admin.access import Effect
from rolekeeper.admin.errors import Escalation, LoggedOut, NotFound
from rolekeeper.admin.owners import refuse_if_owned
from rolekeeper.admin.site import Site, for_each
from rolekeeper.admin.user_resources import UserResources
from rolekeeper.api.groups import federation_of
from rolekeeper.api.names import REALM_ROLE_PREFIX, Json
from rolekeeper.keycloak import directories, role_mappings
from rolekeeper.keycloak.groups import find_by_path, groups_of, members_of
from rolekeeper.keycloak.role_mappings import Mappings
from rolekeeper.keycloak.sessions import is_alive
from rolekeeper.review.diff.changes import Change
from rolekeeper.review.diff.escalation import EVERYTHING, Author, Roles
from rolekeeper.rules.indexes import Plurals
from rolekeeper.rules.model import RuleSet
from rolekeeper.rules.policy import held_roles
from rolekeeper.rules.subject import Subject

_MOST_MEMBERS_CHECKED = 200


@dataclass(frozen=True)
class Guard:
    """Each check raises `Escalation`, or returns."""

    site: Site
    rules: RuleSet
    author: Author
    trust_realm_roles: bool
    short_of_all: Change | None  # None for a caller who may do anything
    proposing: bool = False  # the plan is for a pull request, and will not be carried out

    @classmethod
    async def of(
        cls, site: Site, user_id: str | None, session_id: str | None, *, trust_realm_roles: bool, active: bool
    ) -> "Guard":
        """Goes by what Keycloak says of the caller now, and not by their token."""
        if user_id is None:
            raise LoggedOut("the token has no sub claim: give its client the scope basic")
        try:
            user = await site.by_id("users", user_id)
        except NotFound:
            raise LoggedOut("your account is gone") from None
        # A service account's token has no session.
        if not user["enabled"] or (session_id and not await is_alive(site.realm, user, session_id)):
            raise LoggedOut("your session has ended: log in again")
        references = await role_mappings.references_of(site.realm, user_id) if trust_realm_roles else ()
        paths, rules = await groups_of(site.realm, user), site.rules()
        roles = list(held_roles(rules, references, paths).values())
        author = Author(user["username"], roles, Plurals(rules.kinds))
        short_of_all = await asyncio.to_thread(author.lacks_of, [EVERYTHING]) if active else None
        return cls(site, rules, author, trust_realm_roles, short_of_all)

    @property
    def subject(self) -> Subject:
        return Subject(self.author.roles, self.author.plurals)

    def under(self, rules: RuleSet) -> "Guard":
        """For a later step of the same change. The caller's own access stays as it was."""
        return replace(self, rules=rules)

    def writing(self, obj: Json | None) -> None:
        """Raises `ManagedElsewhere` if Git would put it back."""
        if not self.proposing:
            refuse_if_owned(obj)

    def full_access(self, what: str) -> None:
        _refuse(self.short_of_all, f"{what} needs full access, which includes")

    async def account(self, user: Json, paths: Collection[str] | None = None) -> None:
        """For any write to it. It counts as enabled."""
        if self.short_of_all is None:
            return
        realm, name = self.site.realm, user["username"]
        link = user.get("federationLink")
        if link and not user["enabled"] and not await directories.shows_groups(realm, link):
            self.full_access(f"changing {name}, whose groups cannot be read from the directory now,")
        paths = await groups_of(realm, user) if paths is None else paths
        await self._holder(name, paths, await role_mappings.mappings_of(realm, "users", user["id"]))

    async def new_account(self, name: str) -> None:
        if self.short_of_all is None:
            return
        defaults = await role_mappings.default_mappings(self.site.realm)
        self.binding("a new user", defaults.references)
        await self._holder(f"a new user such as {name}", (), defaults)
        for group in await self.site.realm.get("default-groups"):
            await self.joining(group)

    async def group(self, group: Json) -> None:
        """For a write that takes something from its members."""
        if self.short_of_all is not None:
            await self._holder(group["path"], [group["path"]], await self._mappings(group))

    async def touching(self, group: Json) -> None:
        if self.short_of_all is not None and (await self._mappings(group)).administrative:
            self.full_access(f"changing {group['path']}, which has Keycloak's administrative roles,")

    async def joining(self, group: Json) -> None:
        if self.short_of_all is None:
            return
        path, mappings = group["path"], await self._mappings(group)
        bound = self.rules.groups[path].roles if path in self.rules.groups else ()
        self.binding(path, [*bound, *mappings.references])
        await self._holder(path, [path], mappings)

    async def leaving(self, group: Json) -> None:
        if self.short_of_all is None:
            return
        await self.touching(group)
        for held in self._variants([group["path"]], await self._mappings(group)):
            gap = await asyncio.to_thread(self.author.lacks_for, held, ())
            _refuse(gap, f"leaving {group['path']} lifts a denial, and so may give")

    def binding(self, holder: str, references: Collection[str]) -> None:
        """A role that does not exist yet, or is not in force, could come to mean anything."""
        for reference in references:
            role = self.rules.roles.get(reference)
            if role is None or role.error:
                state = "is not in force" if role else "does not exist yet"
                self.full_access(f"giving the role {reference} of {holder}, which {state},")

    async def policy_change(self, effects: list[Effect]) -> None:
        if self.short_of_all is None:
            return
        for effect in effects:
            what = " ".join(effect.holder)
            gap = await asyncio.to_thread(self.author.lacks_for, effect.old, effect.new)
            _refuse(gap, f"this would give those who hold the {what}")
            if effect.narrows:
                gap = await asyncio.to_thread(self.author.lacks_of, effect.old)
                _refuse(gap, f"narrowing the {what} needs all that it holds, which includes")
                if effect.holder.kind == "role":
                    await self._narrowing_role(effect.holder.name, denies=effect.denies)
                else:
                    await self._narrowing_group(effect.holder.name, denies=effect.denies)

    async def _narrowing_role(self, name: str, *, denies: bool) -> None:
        """For those who hold it as a realm role. Keycloak lists none who hold that through another."""
        realm = self.site.realm
        if denies and await role_mappings.has_realm_role_for(realm, name):
            self.full_access(f"a new denial for whoever holds the realm role {REALM_ROLE_PREFIX}{name}")
        await for_each(await role_mappings.groups_mapped_to(realm, name), self.group)

    async def _narrowing_group(self, path: str, *, denies: bool) -> None:
        if group := await find_by_path(self.site.realm, path):
            await self.group(group)
        if not denies:
            return
        # A denial also overrides what the members hold from elsewhere.
        if federation_of(path):
            self.full_access(f"a new denial for {path}, whose members the directory chooses,")
        elif group:
            members = await members_of(self.site.realm, group)
            if len(members) > _MOST_MEMBERS_CHECKED:
                self.full_access(f"a new denial for {path}, with over {_MOST_MEMBERS_CHECKED} members,")
            await for_each(members, self.account)
        else:  # once it is made, the operator adds those who wait for it
            for obj in (await UserResources.read(self.site.kube, self.site.namespace)).objects:
                if path[1:] in (obj.get("spec") or {}).get("groups", ()):
                    self.full_access(
                        f"a new denial for {path}, a group of the User {obj['metadata']['name']},"
                    )

    async def _mappings(self, group: Json) -> Mappings:
        if "id" not in group:  # it is yet to be made
            return Mappings()
        return await role_mappings.mappings_of(self.site.realm, "groups", group["id"])

    async def _holder(self, name: str, paths: Collection[str], mappings: Mappings) -> None:
        if mappings.administrative:
            self.full_access(f"a change to {name}, with Keycloak's administrative roles,")
        for held in self._variants(paths, mappings):
            # Failing closed makes an administrator look harmless, but only until the fault is mended.
            if broken := next((role for role in held if role.error), None):
                self.full_access(f"a change to {name}, whose role {broken.reference} is not in force,")
            gap = await asyncio.to_thread(self.author.lacks_of, held)
            _refuse(gap, f"this needs all that {name} holds, which includes")

    def _variants(self, paths: Collection[str], mappings: Mappings) -> list[Roles]:
        """Realm roles count somewhere, if only on EDA. Where we do not trust them, nor do their denials."""
        certain = self.trust_realm_roles or not mappings.references
        sets = [mappings.references] if certain else [mappings.references, frozenset()]
        return [list(held_roles(self.rules, references, paths).values()) for references in sets]


def _refuse(gap: Change | None, start: str) -> None:
    if gap is None:
        return
    question = {key: value for key, value in gap.witness.items() if key != "users"}
    named = question.get("gvr") or question.get("gvk")
    target = "/".join(named.values()) if named else question.get("path") or question["coreItem"]
    where = f" in {gap.namespace}" if gap.namespace else ""
    needs = f"the core item {target}" if gap.type == "coreItem" else f"{gap.after} on the {gap.type} {target}"
    has = "are denied it" if gap.before == "denied" else f"have {gap.before}"
    raise Escalation(
        f"{start} {needs}{where}, and you {has}: ask someone who has it",
        {"question": question, "needs": gap.after, "has": gap.before},
    )
