"""The password policy."""

from fastapi import APIRouter, Response

from rolekeeper.admin import password_policy
from rolekeeper.api.names import Json
from rolekeeper.console.pages.edits import Editor, version
from rolekeeper.console.pages.forms import Field, Form, Section, fields_in
from rolekeeper.console.pages.visit import Visit, Visiting, route
from rolekeeper.console.pages.writes import Write

router = APIRouter(prefix="/password-policy")

_ALGORITHMS = {name: name.upper() for name in ("argon2", "pbkdf2-sha512", "pbkdf2-sha256", "pbkdf2")}
_SECTIONS = (
    Section(
        "Passwords",
        [
            Field("length", "Minimum length", "number"),
            Field("lowerCase", "Minimum lower-case letters", "number"),
            Field("upperCase", "Minimum upper-case letters", "number"),
            Field("digits", "Minimum digits", "number"),
            Field("specialChars", "Minimum symbols", "number"),
            Field("passwordHistory", "Recent passwords that cannot be reused", "number"),
            Field("forceExpiredPasswordChange", "Days that a password lasts", "number", "0 is for ever."),
            Field("hashingAlgorithm", "Hashing algorithm", "select", options=_ALGORITHMS),
            Field("allowUserName", "The user name may be the password", "checkbox"),
        ],
    ),
    Section(
        "Lockout",
        [
            Field("maxLoginFailure", "Failed logins that lock an account", "number", "0 means no lockout."),
            Field("maxFailureWaitSeconds", "Seconds that a lockout lasts", "number"),
            Field("resetTimeSeconds", "Seconds after which failures are forgotten", "number"),
            Field("permanentLockout", "Locked until someone unlocks it", "checkbox"),
        ],
    ),
)


def _editor(visit: Visit, policy: Json) -> Editor:
    return Editor(
        visit=visit,
        title="Edit the password policy",
        cancel="/password-policy",
        sections=_SECTIONS,
        owner=policy.get("managedBy"),
        always_preview=True,
    )


@router.get("")
async def show_policy(visit: Visiting) -> Response:
    visit.need("GET", "passwordpolicy")
    policy, defaults = [await password_policy.read(visit.site, defaults=flag) for flag in (False, True)]
    return visit.page("password_policy", policy=policy, defaults=defaults, sections=_SECTIONS)


@router.get("/edit")
async def edit_policy(visit: Visiting) -> Response:
    visit.need("GET", "passwordpolicy")
    visit.need("PUT", "passwordpolicy")
    policy, restoring = await password_policy.read(visit.site), bool(visit.asked("defaults"))
    values = await password_policy.read(visit.site, defaults=True) if restoring else policy
    notice = "The defaults are filled in. Nothing changes until you save." * restoring
    return _editor(visit, policy).show(Form.of({**values, "seen": version(policy)}), notice=notice)


@router.post("/edit")
async def save_policy(visit: Visiting) -> Response:
    write = Write(
        "/core/admin/passwordpolicy",
        [route("PUT", "passwordpolicy")],
        lambda guard: password_policy.update(guard, visit.form.values(fields_in(_SECTIONS))),
    )
    editor = _editor(visit, {})
    return await editor.submit(
        write, lambda _: visit.redirect(editor.cancel, "The password policy is saved.")
    )
