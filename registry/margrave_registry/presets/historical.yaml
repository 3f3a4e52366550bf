name: historical
version: 1.0.0
description: Textbook historical simulation, with no add-on or floor.
confidence: 0.99
horizon: 2
groups:
  - name: all
    margin: {scenarios: historical, measure: var}
