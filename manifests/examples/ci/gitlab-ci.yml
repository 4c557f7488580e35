# Untried on GitLab. Include it from .gitlab-ci.yml.
# It expects the policy in access/ and the expectations in expectations.yaml.
# With Kustomize, name the overlay that you deploy, and use an image that has kustomize or kubectl.
# Set the variable ROLEKEEPER_SOURCE to what pip should install, such as git+https://HOST/rolekeeper.git@TAG.
.rolekeeper:
  image: python:3.12
  rules:
    - if: $CI_PIPELINE_SOURCE == "merge_request_event"
  before_script:
    - pip install "$ROLEKEEPER_SOURCE"

access-lint:
  extends: .rolekeeper
  script:
    - rolekeeper lint access -o sarif --fail-on never > lint.sarif
    - rolekeeper lint access # for the log, and the verdict
  artifacts:
    when: always
    paths: [lint.sarif]

access-diff:
  extends: .rolekeeper
  variables:
    GIT_DEPTH: "0" # the diff needs the merge base
  script:
    - git fetch origin "+refs/heads/$CI_MERGE_REQUEST_TARGET_BRANCH_NAME:refs/remotes/origin/target"
    - rolekeeper diff origin/target... access -o markdown --fail-on widening > diff.md
  after_script:
    - cat diff.md
  artifacts:
    when: always
    expose_as: access diff
    paths: [diff.md]

access-test:
  extends: .rolekeeper
  script:
    - rolekeeper test expectations.yaml -f access --junit junit.xml
  artifacts:
    when: always
    reports:
      junit: junit.xml
