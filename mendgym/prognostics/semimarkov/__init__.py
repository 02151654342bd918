"""The left-to-right hidden semi-Markov chain under hsmm, nhhsmm, slhsmm, sbsm and dsmc."""
