"""Draw the README's figure."""

from pathlib import Path

import bayes_cens as bc

priors = {"shape": bc.BetaGamma(3.5, 1, 1, 1.3), "rate": bc.Gamma(2, 1)}
post = bc.fit_bayes(bc.Model("genexp", ["rate"], priors=priors), bc.load_dataset("jute_scheme2"), seed=1)
bc.plots.survival(post).savefig(Path(__file__).parent.parent / "docs" / "survival.png", dpi=110)
