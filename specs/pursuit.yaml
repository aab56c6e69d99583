# Pursuit and evasion: a zero-sum game over the miss distance, after four seconds.
name: pursuit
parameters:
  miss: 100                   # what the pursuer pays, and the evader gains, per square metre
  stamina: 4                  # the evader's effort costs this much more; at 1 or less it escapes
system:
  states: [gap, closing]      # sideways, from pursuer to evader
  inputs: [chase, dodge]
  A: [[0, 1], [0, 0]]
  B: [[0, 0], [-1, 1]]
objectives:                   # each one's cost is minus the other's
  - {name: pursuer, Q: 0, R: 1, R_others: {evader: -stamina}, Qf: {diag: [miss, 0]}}
  - {name: evader, Q: 0, R: stamina, R_others: {pursuer: -1}, Qf: {diag: [-miss, 0]}}
horizon: 4
solver: {allow_indefinite: true}
simulation: {x0: [10, 2]}
