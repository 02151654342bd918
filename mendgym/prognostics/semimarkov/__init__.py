"""The semi-Markov models hsmm, nhhsmm, slhsmm, sbsm and dsmc, and the chain under them."""
