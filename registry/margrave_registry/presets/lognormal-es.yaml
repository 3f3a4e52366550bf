name: lognormal-es
version: 1.0.0
description: Expected shortfall of a lognormal price with no drift, fitted to 1,000 returns. Options are fully revalued.
confidence: 0.99
horizon: 2
groups:
  - name: all
    margin: {model: {use: black-scholes, mu: 0, calibrate: {lookback: 1000}}, measure: es}
