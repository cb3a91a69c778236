#!/bin/bash
# Compare results on emulated ARM64 and Windows with this machine's, and run the tests under Wine:
#     platforms/check.sh WORKDIR
# `python` must have the checkout installed. arm.sh and wine.sh say what else they need.
set -euo pipefail
work=$(realpath -m "${1:?usage: check.sh WORKDIR}")
cd "$(dirname "$0")/.."
mkdir -p "$work"

python platforms/compare.py save "$work/scores.json"
platforms/arm.sh "$work/arm" platforms/compare.py compare "$work/scores.json"
platforms/wine.sh "$work/wine" platforms/compare.py compare "Z:$work/scores.json"
platforms/wine.sh "$work/wine" -m pytest -q -n 2 -k "not cluster"
