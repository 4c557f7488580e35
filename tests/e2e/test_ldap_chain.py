"""`make demo-ldap`, whose story checks each step: see scripts/demo_ldap_story.py."""

import sys

from testbed import ROOT
from testbed.keycloak_server import template
from testbed.packages import program
from testbed.processes import Server
from testbed.tools import environment


def test_each_new_ca_rolls_keycloak_once_and_lets_users_in_over_ldaps_and_starttls(tmp_path):
    # Here a missing package is a skip.
    program("slapd")
    program("ldapmodify")
    template()

    command = [sys.executable, ROOT / "scripts/demo_ldap.py"]
    demo = Server(command, tmp_path / "demo.log", environment(PYTHONPATH=ROOT / "tests"))
    try:
        demo.process.wait(600)
    finally:
        code = demo.stop(60)
        print(story := demo.log())

    assert code == 0
    for user in ("alice", "bob"):
        assert story.count(f"{user} cannot log in") == story.count(f"{user} logs in") == 2
    assert '-> {"access": "readWrite"}' in story
