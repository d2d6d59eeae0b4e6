"""What to cite for each built-in method."""

from collections.abc import Mapping
from typing import Any

from phaselab.methods.lifted.spectral import BUILT_IN

_PAPER = "Yin and Xin, arXiv:1406.6761"
_TONG = "Tong, Ma and Chi, arXiv:2005.08898"

SOURCES = {
    "rrr": "Elser, Lan and Bendory, Benchmark problems for phase retrieval (2018)",
    "vamp": "Schniter, Rangan and Fletcher, Vector approximate message passing for the generalized "
    "linear model (2016)",
    "fienup": "Fienup, Phase retrieval algorithms: a comparison (1982)",
    "raar": "Luke, Relaxed averaged alternating reflections for diffraction imaging (2005)",
    "phaseliftoff": _PAPER,
    "dca": _PAPER,
    "sparse_phaseliftoff": "Xia and Xu, arXiv:2008.09032",
    "logdet": "Candès, Eldar, Strohmer and Voroninski, Phase retrieval via matrix completion "
    "(2013)",
    "phaselift": "Candès, Strohmer and Voroninski, PhaseLift (2013)",
    "phaselift_feasibility": "Demanet and Hand, Stable optimizationless recovery from phaseless "
    "linear measurements (2014)",
    "phasecut": "Waldspurger, d'Aspremont and Mallat, Phase recovery, MaxCut and complex "
    "semidefinite programming (2015)",
    "phasemax": "Goldstein and Studer, PhaseMax (2018); Bahmani and Romberg (2017)",
    "phaselamp": "Dhifallah, Thrampoulidis and Lu, Phase retrieval via polytope "
    "optimization (2018)",
    "wirtinger_flow": "Candès, Li and Soltanolkotabi, arXiv:1407.1065",
    "amplitude_flow": "Gao, Sun, Wang and Xu, Perturbed amplitude flow for phase retrieval (2020)",
    "gerchberg_saxton": "Gerchberg and Saxton (1972)",
    "kaczmarz": "Wei, Solving systems of phaseless equations via Kaczmarz methods (2015)",
    "rpie": "Maiden, Johnson and Li, Further improvements to the ptychographical iterative engine "
    "(2017)",
    "gamp": "Schniter and Rangan, arXiv:1405.5618",
    "sparta": "Wang, Zhang, Giannakis, Akçakaya and Chen, Sparse phase retrieval via truncated "
    "amplitude flow (2018)",
    "htp": "Cai, Li, Lu and You, Sparse signal recovery from phaseless measurements via hard "
    "thresholding pursuit (2022)",
    "factored_gd": _TONG,
    "scaled_gd": _TONG,
}
# Options under which a method is that of another paper.
_OF_OPTIONS = {
    ("wirtinger_flow", "variant", "truncated"): "Chen and Candès, arXiv:1505.05114",
    ("wirtinger_flow", "variant", "reweighted"): "Yuan and Wang, Phase retrieval via reweighted "
    "Wirtinger flow (2017)",
    ("wirtinger_flow", "loss", "poisson"): "Li, Lange and Fessler, arXiv:2104.00861",
    ("amplitude_flow", "variant", "truncated"): "Wang, Giannakis and Eldar, arXiv:1605.08285",
    ("amplitude_flow", "variant", "median"): "Zhang, Chi and Liang, Median-truncated nonconvex "
    "approach for phase retrieval with outliers (2018)",
    ("amplitude_flow", "variant", "reweighted"): "Wang, Giannakis, Saad and Chen, Solving almost "
    "all systems of random quadratic equations (2017)",
}


def source_of(name: str, options: Mapping[str, Any]) -> str:
    """Empty for a user's function, and for what is phaselab's own."""
    for (method, key, value), source in _OF_OPTIONS.items():
        if method == name and options.get(key) == value:
            return source
    if name == "dca" and options.get("penalty") in BUILT_IN:
        return f"{_PAPER}, with the penalty of {BUILT_IN[options['penalty']].__doc__}"
    return SOURCES.get(name, "")
