# A starter spec. `margrave spec show` prints it with every default filled in.
name: starter
version: 1.0.0
confidence: 0.99
horizon: 2                  # business days
groups:
  - name: all
    margin:
      max:
        - {scenarios: {use: fhs, decay: 0.97, returns: {vol: log}}, measure: es}
        - {scenarios: historical, measure: var}
    floor: {use: short-option-minimum, rate: 0.002}
