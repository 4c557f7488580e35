import pytest

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.controllers.runtime.settings import Settings
from rolekeeper.controllers.truststore.rollout import progress
from rolekeeper.controllers.truststore.workload import VOLUME, CannotMount, parse_workload, patch_for
from rolekeeper.trust.bundle import EMPTY

PATH = Settings().truststore_mount_path


def pod_patch(*containers, volumes=(), digest="sha256:00", **settings):
    template = {"spec": {"containers": list(containers), "volumes": list(volumes)}}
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


def test_a_workload_that_never_trusted_a_ca_is_not_restarted_for_none():
    assert pod_patch({"name": "keycloak"}, digest=EMPTY.digest) is None


def rollout(spec=None, seconds=0, **status):
    done = {"observedGeneration": 2, "replicas": 2, "updatedReplicas": 2, "availableReplicas": 2}
    workload = {
        "metadata": {"generation": 2},
        "spec": {"replicas": 2, **(spec or {})},
        "status": done | status,
    }
    return progress(workload, seconds, timeout=600)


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
