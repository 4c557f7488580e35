"""Start the web pages on real servers, with sample data. Run by `make demo-console` and `make screenshot`."""

import argparse
import sys
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from demo_story import echo, heading, scratch_folder

from rolekeeper.api.names import CA_SECRET, REALM
from testbed.admin_api import ConsoleSite, user_body
from testbed.cluster import Cluster
from testbed.control_plane import ControlPlane
from testbed.directory import Directory
from testbed.front import Front
from testbed.keycloak_server import KeycloakServer, new_database
from testbed.objects import secret
from testbed.packages import MissingPackage
from testbed.realm import Realm
from testbed.roles import crd
from testbed.site import PASSWORD
from testbed.wait import eventually

KINDS = [
    ("fabrics", "Fabric", "fabrics"),
    ("fabrics", "ISL", "isls"),
    ("routing", "DefaultRouter", "defaultrouters"),
]
STAFF = {"noc": 5, "design": 3, "contractors": 2, "help-desk": 1}


def start(scratch: Path, stack: ExitStack) -> ConsoleSite:
    (scratch / "directory").mkdir()
    directory = stack.enter_context(Directory(scratch / "directory"))
    trusted = scratch / "keycloak" / "conf" / "truststores"
    trusted.mkdir(parents=True)
    (trusted / "directory.pem").write_bytes(directory.ca.pem)
    keycloak = KeycloakServer(scratch / "keycloak", database=new_database(scratch / "database"))
    stack.callback(keycloak.kill)
    cluster = stack.enter_context(closing(Cluster(stack.enter_context(ControlPlane(scratch)))))
    cluster.install()
    cluster.apply(*(crd(f"{group}.eda.nokia.com", kind, plural) for group, kind, plural in KINDS))
    keycloak.wait_ready()
    site = ConsoleSite(cluster, Realm(stack.enter_context(Front(lambda: keycloak.port)), REALM))
    site.open(keycloak={"manageWorkload": False})
    fill(site, directory)
    return site


def fill(site: ConsoleSite, directory: Directory) -> None:
    cluster, on_call = site.cluster, [f"on-call-{number}" for number in (1, 2, 3)]
    directory.add_users(on_call, PASSWORD)
    directory.add_group("on-call", *on_call)
    cluster.ensure_namespace("lab")
    federation = directory.federation("corp", url=directory.ldaps_url)
    cluster.apply(secret(CA_SECRET, ca=directory.ca.pem.decode()), directory.bind_secret(), federation)
    cluster.kubectl("apply", "-f", "scripts/demo-console.yaml")
    for group, size in STAFF.items():
        groups = [eventually(lambda group=group: site.group(f"/{group}"))["id"]]
        for number in range(1, size + 1):
            profile = {"firstName": "Sample", "lastName": f"User {number}", "groups": groups}
            site.root("POST", "users", user_body(f"{group}-{number}", **profile))
    site.state("Federation", "corp", "Connected")
    for name in ("noc-1", "design-2", "on-call-1"):
        site.log_in(name)
    site.keycloak.lock_out("noc-3")


def screenshot(site: ConsoleSite, file: Path) -> None:
    from testbed.chromium import chromium, log_in

    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1180, "height": 800})
        page.goto(f"{site.console.url}/cluster-roles/observer/edit")
        log_in(page, "admin", site.admin_password())
        page.locator("[data-rule=resourceRules]").get_by_label("API groups").fill("fabrics.eda.nokia.com/*")
        page.locator("[data-rule=urlRules]").get_by_label("Permission").select_option("readWrite")
        page.get_by_role("button", name="Commit").click()
        page.get_by_role("button", name="Confirm").wait_for()
        page.screenshot(path=file, full_page=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--screenshot", type=Path, metavar="FILE", help="write the README's picture, and exit"
    )
    options = parser.parse_args()
    with scratch_folder() as scratch, ExitStack() as stack:
        heading("Start OpenLDAP, Kubernetes, Keycloak, the operator and the console (about a minute)")
        site = start(scratch, stack)
        if options.screenshot:
            screenshot(site, options.screenshot)
            return
        with suppress(KeyboardInterrupt):
            heading("Left running: Ctrl-C stops it, and deletes all of it")
            echo(f"Address:  {site.console.url}\nLogin:    admin\nPassword: {site.admin_password()}")
            echo(f"To see less, log in as help-desk-1, noc-1 or the directory's on-call-1, with {PASSWORD}")
            site.console.process.wait()
            sys.exit(f"The console stopped:\n{site.console.log()[-4000:]}")


if __name__ == "__main__":
    try:
        main()
    except MissingPackage as missing:
        sys.exit(f"The demo {missing}.")
    except KeyboardInterrupt:
        sys.exit("Interrupted.")
