"""What a policy can know of an asset.

Solvers and networks see an asset only through one contract: its `risk` of failing within so many
days, itself `after_job`, and itself after `take_reading`. `rul` and `std` sum a belief up.
"""

from mendgym.beliefs.resampling import resampled

__all__ = ["resampled"]
