# For the simulated market that `margrave init demo` writes. SIMCO has no options there, so the contract
# on two assets is valued under a model fitted to returns, in a group of its own.
name: exotics-by-fhs
groups:
  - name: two-assets
    match: {product: payoff}
    pricing_model: {use: correlated-lognormal, calibrate: {lookback: 250}}
    margin: {scenarios: fhs, measure: es}
  - name: index
    margin: {scenarios: fhs, measure: es}
