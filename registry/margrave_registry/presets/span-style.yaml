name: span-style
version: 1.0.0
description: SPAN-style margin with scan ranges from history. Not certified against a clearing house.
confidence: 0.99
horizon: 2
groups:
  - name: all
    margin: {method: span}
    floor: {use: short-option-minimum, rate: 0.002}
