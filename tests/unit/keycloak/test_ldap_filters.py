import pytest

from rolekeeper.keycloak.ldap_config import with_pins
from rolekeeper.keycloak.ldap_filters import narrowed, own_part

OURS = narrowed("(a=1)", "(b=2)")
EDITED = [f"{OURS[:-1]}(c=3))", f"(&{OURS}(c=3))", f"(&(c=3){OURS})", f"(|{OURS[2:]}", f"(&(c=3)){OURS}"]
THEIRS = ["", "(a=1)", "(a=1)(b=2)", "(&(a=1)(b=2))", r"(cn=\28x)", "(&(a=1)", "(a=1))", *EDITED]


@pytest.mark.parametrize("own", THEIRS)
def test_only_what_we_added_is_taken_out(own):
    assert own_part(own) == own
    assert own_part(narrowed(own, "(|(!(cn=x))(d=4))(e=5)")) == own


@pytest.mark.parametrize("own", THEIRS)
def test_pins_on_an_undeclared_filter_settle_at_once_and_leave_no_trace(own):
    config = {"groups.ldap.filter": own}
    for pins in ({"a": "cn=a,ou=one"}, {"a": "cn=a,ou=two (2)", "b": "cn=b"}, {}):
        config |= with_pins({}, config, pins, "other")
        assert with_pins({}, config, pins, "other") == {}
        assert ("ou=one" in config["groups.ldap.filter"]) == (len(pins) == 1)
    assert config == {"groups.ldap.filter": own}
