"""The perturbed linear mixing model: endmembers refined, and perturbed in each pixel."""

from xglmm.methods.settings import INITIAL_ABUNDANCES, LOOP, Setting, positive

SETTINGS = (
    Setting("alpha", "the smoothness of the abundances.", has_units=True, spatial=True),
    Setting("beta", "how closely the refined endmembers follow the reference."),
    Setting("gamma", "the weight on the perturbation; by default 1.", 1.0, positive),
    *LOOP,
    INITIAL_ABUNDANCES,
)
