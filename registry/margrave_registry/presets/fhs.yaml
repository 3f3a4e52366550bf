name: fhs
version: 1.0.0
description: Textbook filtered historical simulation, with no add-on or floor.
confidence: 0.99
horizon: 2
groups:
  - name: all
    margin: {scenarios: fhs, measure: var}
