import pytest

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import TRUSTSTORE_DIGEST
from rolekeeper.controllers.runtime.settings import Settings
from rolekeeper.controllers.truststore.rollout import progress
from rolekeeper.controllers.truststore.workload import VOLUME, CannotMount, parse_workload, patch_for
from rolekeeper.trust.bundle import EMPTY

PATH = Settings().truststore_mount_path


def pod_patch(*containers, volumes=(), digest="sha256:00", running=None, **settings):
    template = {"spec": {"containers": list(containers), "volumes": list(volumes)}}
    template["metadata"] = {"annotations": {TRUSTSTORE_DIGEST: running}}
    workload = {"metadata": {"resourceVersion": "7"}, "spec": {"template": template}}
    patch = patch_for(workload, digest, Settings(**settings))
    assert patch is None or patch["metadata"] == {"resourceVersion": "7"}
    return patch and patch["spec"]["template"]["spec"]


@pytest.mark.parametrize("text", ["keycloak", "daemonset/keycloak", "deployment/", "deployment/a/b"])
def test_a_bad_workload_setting_is_refused(text):
    with pytest.raises(RolekeeperError, match="deployment/NAME or statefulset/NAME"):
        parse_workload(text)


def test_the_container_is_found_or_asked_for():
    def chosen(*containers, **settings):
        return pod_patch(*containers, **settings)["containers"][0]["name"]

    proxy, server = {"name": "proxy", "image": "keycloak/proxy"}, {"name": "sso", "image": "x/keycloak:26"}
    assert chosen(proxy) == "proxy"
    assert chosen(proxy, server) == "sso"
    assert chosen(server, {"name": "keycloak"}) == "keycloak"
    assert chosen(proxy, server, keycloak_container="proxy") == "proxy"
    with pytest.raises(CannotMount, match=r"which of its containers \(proxy, other\)"):
        chosen(proxy, {"name": "other"})
    with pytest.raises(CannotMount, match="no container typo"):
        chosen(server, keycloak_container="typo")


def test_the_authors_own_volumes_are_respected():
    container = {"name": "keycloak", "volumeMounts": [{"name": "mine", "mountPath": PATH + "/"}]}
    assert (
        pod_patch(container, volumes=[{"name": "mine", "secret": {"secretName": "keycloak-truststore"}}])
        == {}
    )
    with pytest.raises(CannotMount, match="the volume mine is mounted at"):
        pod_patch(container, volumes=[{"name": "mine", "emptyDir": {}}])
    with pytest.raises(CannotMount, match="rename that volume"):
        pod_patch({"name": "keycloak"}, volumes=[{"name": VOLUME, "emptyDir": {}}])


BITNAMI = "/opt/bitnami/keycloak/conf/truststores/rolekeeper"
OURS = {"name": VOLUME, "secret": {"secretName": "keycloak-truststore"}}


def mounts(**paths):
    return {"volumeMounts": [{"name": name, "mountPath": path} for name, path in paths.items()]}


def mounted_at(container, **options):
    return pod_patch({"name": "keycloak", **container}, **options)["containers"][0]["volumeMounts"][-1][
        "mountPath"
    ]


@pytest.mark.parametrize(
    ("container", "path"),
    [
        ({"image": "keycloak/keycloak:26"}, PATH),
        ({"image": "mirror.example/bitnamilegacy/keycloak:26"}, BITNAMI),
        ({"image": "sso", "env": [{"name": "BITNAMI_DEBUG", "value": "false"}]}, BITNAMI),
        (mounts(scratch="/opt/bitnami/keycloak/conf"), BITNAMI),
        (mounts(scratch="/opt/bitnami/keycloak-themes"), PATH),
        ({"image": "bitnami/keycloak", "command": ["/opt/keycloak/bin/kc.sh"]}, PATH),
        ({"args": ["-c", "exec /srv/sso/bin/kc.sh start"]}, "/srv/sso/conf/truststores/rolekeeper"),
        ({"args": ["-c", "$HOME/sso/bin/kc.sh start || ./bin/kc.sh start"]}, PATH),
        (
            {"image": "bitnami/keycloak", "env": [{"name": "KC_TRUSTSTORE_PATHS", "value": f"/a,{PATH}"}]},
            PATH,
        ),
        ({"image": "bitnami/keycloak", "args": [f"--truststore-paths={PATH}/ca.pem"]}, PATH),
        ({"image": "bitnami/keycloak", "env": [{"name": "A", "value": f"--truststore-paths={PATH}"}]}, PATH),
        ({"command": ["/usr/bin/kc.sh"]}, PATH),
        ({"image": "keycloak/keycloak:26", **mounts(**{VOLUME: BITNAMI})}, PATH),
    ],
)
def test_the_default_path_follows_keycloaks_home(container, path):
    assert mounted_at(container) == path
    assert mounted_at(container, truststore_mount_path="/chosen") == "/chosen"


def test_a_home_that_is_in_doubt_is_asked_for():
    with pytest.raises(CannotMount, match="home may be /a or /b: set the mount path"):
        mounted_at({"args": ["/a/bin/kc.sh build; /b/bin/kc.sh start"]})


@pytest.mark.parametrize("name", [VOLUME, "declared-by-the-author"])
def test_a_mount_in_the_wrong_home_is_mended_only_with_a_restart_that_is_due_or_asked_for(name):
    container, volumes = {"image": "bitnami/keycloak", **mounts(**{name: PATH})}, [OURS | {"name": name}]
    with pytest.raises(CannotMount, match=f"does not look: set the mount path to {BITNAMI}"):
        mounted_at(container, volumes=volumes, running="sha256:00")
    assert (
        mounted_at(container, volumes=volumes, running="sha256:00", truststore_mount_path=BITNAMI) == BITNAMI
    )
    assert mounted_at(container, volumes=volumes, running="sha256:01") == BITNAMI


def test_a_guess_at_the_home_removes_no_mount_that_keycloak_may_be_told_to_read():
    container = {"name": "keycloak", "image": "bitnami/keycloak", **mounts(**{VOLUME: PATH})}
    added = {"name": VOLUME, "mountPath": BITNAMI, "readOnly": True}
    assert pod_patch(container, volumes=[OURS])["containers"][0]["volumeMounts"] == [added]
    container["volumeMounts"].append(added)
    assert pod_patch(container, volumes=[OURS], running="sha256:00") is None


@pytest.mark.parametrize("folder", ["/opt/keycloak/conf/truststores/", "/opt/keycloak/conf"])
@pytest.mark.parametrize(
    ("volume", "read_only"),
    [
        ({"secret": {"secretName": "cas"}}, False),
        ({"configMap": {}}, False),
        ({"projected": {}}, False),
        ({"persistentVolumeClaim": {"readOnly": True}}, False),
        ({"emptyDir": {}}, True),
    ],
)
def test_nothing_is_nested_in_a_read_only_volume(folder, volume, read_only):
    theirs, volumes = {"name": "cas", "mountPath": folder, "readOnly": read_only}, [{"name": "cas", **volume}]
    with pytest.raises(CannotMount, match="inside the read-only volume cas"):
        mounted_at({"volumeMounts": [theirs]}, volumes=volumes)
    already = {"name": "keycloak", "volumeMounts": [theirs, {"name": VOLUME, "mountPath": PATH}]}
    assert pod_patch(already, volumes=[*volumes, OURS]) == {}


def test_only_the_innermost_volume_counts():
    volumes = [{"name": "conf", "configMap": {}}, {"name": "scratch", "emptyDir": {}}]
    container = mounts(scratch="/opt/keycloak/conf/truststores", conf="/opt/keycloak/conf")
    assert mounted_at(container, volumes=volumes) == PATH
    whole = {"name": "keycloak", **mounts(mine="/opt/keycloak/conf/truststores")}
    assert pod_patch(whole, volumes=[OURS | {"name": "mine"}]) == {}


def test_a_workload_that_never_trusted_a_ca_is_not_restarted_for_none():
    assert pod_patch({"name": "keycloak"}, digest=EMPTY.digest) is None


def rollout(spec=None, seconds=0, last_stall=None, **status):
    done = {"observedGeneration": 2, "replicas": 2, "updatedReplicas": 2, "availableReplicas": 2}
    workload = {
        "metadata": {"generation": 2},
        "spec": {"replicas": 2, **(spec or {})},
        "status": done | status,
    }
    return progress(workload, seconds, timeout=600, last_stall=last_stall)


def test_a_rollout_is_done_only_when_no_old_pod_is_left():
    assert rollout(seconds=9999).done
    assert rollout({"replicas": 0}, replicas=0, updatedReplicas=0, availableReplicas=0).done
    for status in (
        {"observedGeneration": 1},
        {"replicas": 3},
        {"updatedReplicas": 1},
        {"availableReplicas": 1},
    ):
        assert (rollout(**status).done, rollout(**status).stall) == (False, None)
        assert "within 600 s" in rollout(seconds=600, **status).stall


def test_the_stall_of_an_earlier_template_is_not_ours():
    conditions = [{"reason": "ProgressDeadlineExceeded"}]
    assert "progress deadline" in rollout(updatedReplicas=1, conditions=conditions).stall
    assert rollout(updatedReplicas=1, conditions=conditions, observedGeneration=1).stall is None


def test_a_stall_lasts_until_kubernetes_has_seen_an_edit():
    for seconds in (0, 600):
        assert rollout(seconds=seconds, last_stall="held", observedGeneration=1).stall == "held"
    assert rollout(last_stall="held", updatedReplicas=1).stall is None
