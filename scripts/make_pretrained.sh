#!/usr/bin/env bash
# Train the agents that ship with mendgym: make_pretrained.sh RUNS SEED [ENV ...]
# Seed 0 is the one that ships; scripts/ship_agents.py adds its surrogates and copies it in.
set -euo pipefail
runs=$1 seed=$2
shift 2
[ $# -gt 0 ] || set -- Fleet-v0 PPDM-v0 PPDMRandom-v0 Coupons-v0 Plant-v0 KOutOfN-v0 Cracks-v0

for env in "$@"; do
  case $env in
    Fleet-v0) flags="--steps 12000000 --vary 0.4 --sizes 4 2 4 10 4 1 4 30 4 6 4 100 4 3 4 1000 4 4 4" ;;
    PPDM-v0) flags="--steps 1500000 --sizes 4 10 4 100 2 30 --set gae_lambda=0.8" ;;
    PPDMRandom-v0) flags="--steps 5000000 --sizes 4 1 2 3 2 1 --set gae_lambda=0.8 --set gaps=0.1" ;;
    Coupons-v0) flags="--steps 2000000 --sizes 4 2 4 10 4 100" ;;
    Plant-v0) flags="--plant random" ;;
    KOutOfN-v0) flags="--steps 5000000 --vary 1" ;;
    Cracks-v0) flags="--steps 4000000 --vary 1" ;;
  esac
  # shellcheck disable=SC2086
  mendgym train --env "$env" $flags --seed "$seed" --out "$runs/$env/seed-$seed" --resume
done
