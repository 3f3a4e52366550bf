name: garch
version: 1.0.0
groups:
  - margin: {scenarios: garch-fhs@1, measure: es}
