"""What the next run is chosen for. `suggest` and `explore` take any of these."""

from bayeskrig._analyses.sequential.accuracy import IMSE, Variance
from bayeskrig._analyses.sequential.diversity import Diversity, Tsallis
from bayeskrig._analyses.sequential.optimum import (
    ConfidenceBound,
    ExpectedImprovement,
    MinimizerEntropy,
)
from bayeskrig._analyses.sequential.threshold import SUR, U

__all__ = [
    "IMSE",
    "SUR",
    "ConfidenceBound",
    "Diversity",
    "ExpectedImprovement",
    "MinimizerEntropy",
    "Tsallis",
    "U",
    "Variance",
]
