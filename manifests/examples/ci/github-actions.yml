# Untried on GitHub. Copy it to .github/workflows/access.yml.
# It expects the policy in access/ and the expectations in expectations.yaml.
# With Kustomize, name the overlay that you deploy. The runner must have kustomize or kubectl.
# Set the variable ROLEKEEPER_SOURCE to what pip should install, such as git+https://HOST/rolekeeper.git@TAG.
name: access
on: pull_request
permissions:
  contents: read
  security-events: write
jobs:
  review:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # the diff needs the merge base
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: pip install "$SOURCE"
        env:
          SOURCE: ${{ vars.ROLEKEEPER_SOURCE }}
      - name: Lint
        run: rolekeeper lint access -o sarif > lint.sarif
      - if: ${{ !cancelled() }}
        uses: github/codeql-action/upload-sarif@v4
        with:
          sarif_file: lint.sarif
      - name: Who gains and who loses
        if: ${{ !cancelled() }}
        run: rolekeeper diff "origin/$GITHUB_BASE_REF..." access -o markdown --fail-on widening >> "$GITHUB_STEP_SUMMARY"
      - name: Expectations
        if: ${{ !cancelled() }}
        run: rolekeeper test expectations.yaml -f access --junit junit.xml
      - if: ${{ !cancelled() }}
        uses: actions/upload-artifact@v4
        with:
          name: expectations
          path: junit.xml
