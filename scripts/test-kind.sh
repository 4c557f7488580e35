#!/bin/sh
# The demo's scenarios against the real image, on a kind cluster of its own. Run by `make test-kind`.
set -eu
scratch=$(mktemp -d)
name="rolekeeper-test-$$"
export KUBECONFIG="$scratch/kubeconfig"
trap 'kind delete cluster --name "$name"; rm -rf "$scratch"' EXIT

kind create cluster --name "$name" --wait 2m
kind load docker-image "$IMAGE" --name "$name"
PYTHONPATH=tests .venv/bin/python scripts/demo.py --kind "$KUBECONFIG" --image "$IMAGE"
