#!/usr/bin/env bash
# Train the agents that ship with mendgym: make_pretrained.sh RUNS SEED [ENV ...]
# Seed 0 is the one that ships; scripts/ship_agents.py adds its surrogates and copies it in.
set -euo pipefail
runs=$1 seed=$2
shift 2
[ $# -gt 0 ] || set -- Fleet-v0 PPDM-v0 PPDMRandom-v0 Coupons-v0 Plant-v0 KOutOfN-v0 Cracks-v0 \
  Cracks-v0-correlated Field-v0 KOutOfN-v0-blind-1 KOutOfN-v0-blind-2

for env in "$@"; do
  case $env in
    Fleet-v0) flags="--steps 12000000 --vary 0.4 --sizes 4 2 4 10 4 1 4 30 4 6 4 100 4 3 4 1000 4 4 4" ;;
    PPDM-v0) flags="--steps 1500000 --sizes 4 10 4 100 2 30 --set gae_lambda=0.8" ;;
    PPDMRandom-v0) flags="--steps 5000000 --sizes 4 1 2 3 2 1 --set gae_lambda=0.8 --set gaps=0.1" ;;
    Coupons-v0) flags="--steps 2000000 --sizes 4 2 4 10 4 100" ;;
    Plant-v0) flags="--plant random" ;;
    KOutOfN-v0) flags="--steps 5000000 --vary 1" ;;
    Cracks-v0) flags="--steps 4000000 --vary 1" ;;
    Cracks-v0-correlated) # The shipped run was set to 1,200,000 steps until step 779,100.
      mkdir -p "$runs" && echo "correlated = true" > "$runs/correlated.toml"
      flags="--scenario $runs/correlated.toml --init $runs/Cracks-v0/seed-$seed --steps 960000 --vary 1"
      flags+=" --set learning_rate=0.002 --set ent_coef=0.05" ;;
    Field-v0) flags="" ;;
    KOutOfN-v0-blind-?)
      mkdir -p "$runs" && printf 'show_belief = false\nneeded = %s\n' "${env##*-}" > "$runs/$env.toml"
      flags="--scenario $runs/$env.toml" ;;
  esac
  # shellcheck disable=SC2086
  mendgym train --env "${env%-v0*}-v0" $flags --seed "$seed" --out "$runs/$env/seed-$seed" --resume
done
