"""Federations."""

from collections.abc import Awaitable, Callable

from fastapi import APIRouter, Response

from rolekeeper.admin import provider_actions, provider_list, providers
from rolekeeper.admin.guard import Guard
from rolekeeper.admin.plans import Plan
from rolekeeper.admin.provider_list import Provider
from rolekeeper.admin.site import Page
from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.federations import MAX_FEDERATIONS
from rolekeeper.console.pages import bulk
from rolekeeper.console.pages.edits import Editor, version
from rolekeeper.console.pages.listing import Listing
from rolekeeper.console.pages.rendering import link
from rolekeeper.console.pages.sections import federation_form
from rolekeeper.console.pages.visit import Route, Visit, Visiting, route
from rolekeeper.console.pages.writes import Write, attempt

router = APIRouter(prefix="/federations")

_PROVIDERS = "federationproviders"
_COLUMNS = {"name": "Name", "vendor": "Vendor", "url": "Connection URL", "enabled": "Enabled"}
_TESTED = {
    "connection": "Keycloak can connect to the directory.",
    "authentication": "Keycloak can bind to the directory.",
}


@router.get("")
async def list_federations(visit: Visiting) -> Response:
    visit.need("GET", _PROVIDERS)
    listing, rows = Listing.of(visit, _COLUMNS), await provider_list.listed(visit.site, Page(), None)
    listing.fill(rows, lambda row: f"{row['name']} {row['url']}")
    room = MAX_FEDERATIONS - len(rows)
    return visit.page("federations", listing=listing, vendors=federation_form.VENDORS, room=room)


def _editor(visit: Visit, provider: Provider | None) -> Editor:
    return Editor(
        visit=visit,
        title=f"Edit the federation {provider.display_name}" if provider else "Create a federation",
        cancel=link("federations", provider.uuids[0]) if provider else "/federations",
        sections=federation_form.sections(exists=bool(provider)),
        owner=provider.view.get("managedBy") if provider else None,
        always_preview=True,
        extra={
            "vendor_defaults": federation_form.defaults_that_differ(),
            "adopting": provider and not provider.resource,
        },
    )


async def _submit(
    visit: Visit, provider: Provider | None, where: Route, planning: Callable[[Guard], Awaitable[Plan]]
) -> Response:
    form, editor = visit.form, _editor(visit, provider)
    if (action := form.raw("action")) not in _TESTED:
        return await editor.submit(
            Write(provider.uuids[0] if provider else where.path, [where], planning),
            lambda saved: visit.redirect(
                link("federations", saved["uuid"]), f"Saved the federation {saved['name']}."
            ),
        )

    async def testing(guard: Guard) -> Plan:
        fields = federation_form.tested_fields(form, action, exists=bool(provider))
        stored = provider.name if provider and "auth" in fields else None
        return await provider_actions.try_connection(guard, action, stored, fields)

    test = route("POST", "federationprovidertest")
    try:
        await attempt(visit, Write(test.path, [test], testing), lambda _: True)
    except RolekeeperError as error:
        return editor.failed(error, keep_passwords=action == "connection")
    return editor.show(form, tested={action: _TESTED[action]})


@router.get("/_new")
async def new_federation(visit: Visiting) -> Response:
    visit.need("POST", _PROVIDERS)
    fields = provider_list.vendor_defaults(visit.asked("vendor", list(federation_form.VENDORS)))
    return _editor(visit, None).show(federation_form.form_of("", fields, bindType="simple", hasGroups=False))


@router.post("/_new")
async def create_federation(visit: Visiting) -> Response:
    async def planning(guard: Guard) -> Plan:
        fields = federation_form.fields_of(visit.form, exists=False)
        return await providers.create(guard, visit.form.text("name"), fields)

    return await _submit(visit, None, route("POST", _PROVIDERS), planning)


@router.post("/_act")
async def act_on_federations(visit: Visiting) -> Response:
    def deletion(uuid: str) -> Write:
        return Write(uuid, [route("DELETE", _PROVIDERS, uuid)], lambda guard: providers.delete(guard, uuid))

    def sync(uuid: str) -> Write:  # not by its uuid, or switching it off would wait for this
        return Write(
            f"sync {uuid}", [route("PUT", _PROVIDERS, uuid)], lambda g: provider_actions.sync(g, uuid)
        )

    warning = (
        "Its imported users and groups are deleted too, with their second factors and local memberships, "
        "and so lose all access. The directory itself is not touched."
    )
    actions = {
        "sync": bulk.Action("Synchronise {}", "Synchronised", sync),
        "delete": bulk.Action("Delete {}", "Deleted", deletion, warning, destructive=True),
    }
    return await bulk.act(visit, "federation", actions, "/federations")


async def _existing(visit: Visit, uuid: str) -> Provider:
    visit.need("GET", _PROVIDERS, uuid)
    return await provider_list.existing(visit.site, uuid)


@router.get("/{uuid}")
async def show_federation(visit: Visiting, uuid: str) -> Response:
    provider = await _existing(visit, uuid)
    form = federation_form.form_of(provider.display_name, provider.fields)
    sections = federation_form.sections(exists=True)
    return visit.page("federation", federation=provider.view, form=form, sections=sections)


@router.get("/{uuid}/edit")
async def edit_federation(visit: Visiting, uuid: str) -> Response:
    visit.need("PUT", _PROVIDERS, uuid)
    provider = await _existing(visit, uuid)
    form = federation_form.form_of(provider.display_name, provider.fields, seen=version(provider.view))
    return _editor(visit, provider).show(form)


@router.post("/{uuid}/edit")
async def save_federation(visit: Visiting, uuid: str) -> Response:
    provider = await _existing(visit, uuid)

    async def planning(guard: Guard) -> Plan:
        fields = federation_form.with_removals(federation_form.fields_of(visit.form, exists=True), provider)
        return await providers.update(guard, uuid, provider.display_name, fields)

    return await _submit(visit, provider, route("PUT", _PROVIDERS, uuid), planning)
