"""The three simulated ES estimators at their defaults, over seeds, against quadrature.

python -m tests.reproductions.nested_errors
"""

import numpy as np

from tests.sold_call import CONFIDENCE, exact_es, losses

SEEDS = 60

if __name__ == "__main__":
    print(f"exact {exact_es():.4f}")
    for method in ("nested", "regression", "multilevel"):
        figures = [losses(method, seed).tail_mean(CONFIDENCE) for seed in range(SEEDS)]
        misses = np.array([each.value[0] for each in figures]) - exact_es()
        errors = np.array([each.standard_error[0] for each in figures])
        bias = np.mean([np.nan if each.bias is None else each.bias[0] for each in figures])
        print(
            f"{method:11} mean miss {misses.mean():.4f}  stated bias {bias:.4f}  spread {misses.std(ddof=1):.4f}  "
            f"stated error {np.sqrt(np.mean(errors**2)):.4f}  within three {np.sum(abs(misses) < 3 * errors)}/{SEEDS}"
        )
