# As by-fhs.yaml, with scenarios from a model.
name: exotics-by-model
groups:
  - name: two-assets
    match: {product: payoff}
    pricing_model: {use: correlated-lognormal, calibrate: {lookback: 250}}
    margin:
      measure: es
      model: {use: regression, model: {use: correlated-lognormal, calibrate: {lookback: 250}}}
  - name: index
    margin: {measure: es, model: {use: black-scholes, calibrate: {lookback: 250}}}
