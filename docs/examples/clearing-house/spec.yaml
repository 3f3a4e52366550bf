name: clearing-house
description: Five markets, each by its own method. For the simulated example data.
currency: USD
groups:
  - name: spread options
    match: {type: spread}
    margin: {model: {use: correlated-lognormal, calibrate: {lookback: 500}}, measure: es}
  - name: index options
    match: {underlying: SIMIDX}
    margin:
      scenarios: {use: fhs, returns: {vol: log}}
      measure: es
      controls: [stress-weight]
    add_ons: [liquidity]
    floor: {use: short-option-minimum, rate: 0.002}
  - name: stocks
    match: {type: stock}
    margin: {scenarios: {use: historical, lookback: 1250}, measure: var, controls: [buffer]}
    offset_cap: 0.8
    add_ons: [concentration, {use: wrong-way, links: {West: [SIMPEER]}}]
  - name: energy
    match: {underlying: SIMOIL}
    margin:
      method:
        use: span
        commodities:
          SIMOIL:
            tiers: {all: {}}
            spreads: [{legs: [{of: all, side: A}, {of: all, side: B}], charge: 400}]
  - name: crypto
    match: {underlying: SIMCOIN}
    confidence: 0.995
    margin: {model: {use: kou, calibrate: {lookback: 500}}, measure: intra-horizon-var}
collateral:
  haircuts: {SIMCO: 0.25}
