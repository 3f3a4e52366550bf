name: short-term
version: 1.0.0
description: >-
  The short-term model-free formula with a Student t spot. Stressed historical VaR, with full revaluation, has a
  quarter of the weight where it is higher, and the short option minimum is the floor.
confidence: 0.99
horizon: 2
groups:
  - name: all
    margin:
      max:
        - {model: {use: short-term, dof: 5}, measure: var}
        - blend:
            - {weight: 0.75, model: {use: short-term, dof: 5}, measure: var}
            - {weight: 0.25, scenarios: stress-periods, measure: var}
    floor: {use: short-option-minimum, rate: 0.002}
