"""Section 5: exact curves for an orthogonal design, under the three priors."""

import numpy as np
from common import make_parser, panels, save
from scipy.special import expit

from sklearn_bvgm import theory

STYLES = {"horseshoe": "-", "cauchy": "--", "laplace": ":"}


def main() -> None:
    args = make_parser(__doc__).parse_args()
    size = 10 if args.quick else 300
    b, a = np.geomspace(1e-3, 1e5, size), np.linspace(0, 10, size)
    beta, kappa = np.linspace(0.02, 5, size), np.linspace(0.005, 0.995, size)
    by_kappa, by_b, lifted, slab, shrinkage, slope = panels(2, 3, (4.6, 3.6)).flat

    for colour, signal in enumerate((0, 2, 3, 4)):
        log_odds = np.log(kappa) / 2 + signal**2 * (1 - kappa) / 2
        by_kappa.plot(kappa, expit(log_odds), f"C{colour}", label=f"a = {signal}")
        for prior, style in STYLES.items():
            proba, baseline = expit(theory.orthogonal_log_odds([[signal], [0]], b, prior))
            by_b.semilogx(b, proba, f"C{colour}{style}", label=None if signal else prior)
            lifted.semilogx(b, proba - baseline, f"C{colour}{style}")
    for colour, scale in enumerate((0.1, 1, 10), start=4):
        for prior, style in STYLES.items():
            line, label = f"C{colour}{style}", f"b = {scale}" if style == "-" else None
            slab.semilogy(beta, theory.beta_density(beta, scale, prior), line, label=label)
            shrinkage.semilogy(kappa, theory.kappa_density(kappa, scale, prior), line)
            slope.plot(a, theory.orthogonal_posterior_mean(a, scale, prior), line)

    by_kappa.set(xlabel="kappa", ylabel="Selection probability given kappa")
    by_b.set(xlabel="b", ylabel="Selection probability")
    lifted.set(xlabel="b", ylabel="The same, less that at a = 0")
    slab.set(xlabel="|beta|", ylabel="Prior density", ylim=(1e-4, 10))
    shrinkage.set(xlabel="kappa", ylabel="Prior density", ylim=(1e-3, 100))
    slope.set(xlabel="a", ylabel="Posterior mean: the slope of the log odds")
    for ax in (by_kappa, by_b, slab):
        ax.legend()
    save("theory_curves", args)
    for prior in STYLES:
        proba, baseline = expit(theory.orthogonal_log_odds([[4], [0]], b, prior))
        apart = b[proba - baseline > 0.25]
        print(f"{prior}: a = 4 is 0.25 above a = 0 for b from {apart[0]:.2g} to {apart[-1]:.3g}")


if __name__ == "__main__":
    main()
