version: 1
name: cascade
system:
  states: [angle, rate]
  inputs: [torque]
  dynamics: {angle: rate, rate: torque - sin(angle)}
  limits: {torque: [-5, 6]}
  disturbances: {torque: 0.1 * t}
signals:
  smooth: {lowpass: angle, cutoff: 30}
  slope: {derivative: angle, cutoff: 30}
  total: {integrate: angle, initial: 1}
  near: abs(angle - 1) < 0.9
games:
  - name: outer
    system: {states: [smooth], inputs: [wanted], A: 0, B: 1, mixing: [1, 1]}
    objectives: [{name: aim, Q: 4 if near else 2, R: 1}, {name: help, Q: 1, R: 2}]
    target: [1]
    update: {period: 0.25, hold_input: true, on_failure: hold}
  - name: inner
    system: {states: [rate], inputs: [torque], A: 0, B: 1}
    objectives: [{name: follow, Q: 100, R: 1}]
    target: [wanted]
    tracking: error
simulation: {x0: [0, 0], duration: 1, samples: 5}
figures:
  speeds: {panels: [[rate, slope]], marks: near}
animation:
  - line: [[0, 0], [sin(angle), -cos(angle)]]
